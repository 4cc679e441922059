//! Moving a new thread to where and how the process's main thread runs.
//!
//! A sandbox may kill for any call that it has not seen before. So a thread that the main one starts
//! costs only `getpid`, any other adds `sched_getaffinity` and `sched_getattr`, and nothing is set
//! unless it differs. A call that fails leaves that part as it was inherited.

use std::ffi::c_int;

use super::THIS_THREAD;
use super::cpu_set::CpuSet;

/// The first version of the kernel's `struct sched_attr`, as sched_getattr(2) gives it.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Scheduling {
    size: u32,
    policy: c_int,
    flags: u64,
    /// Not reported under a real-time policy.
    nice: c_int,
    priority: c_int,
    deadline_parameters: [u64; 3],
}

impl Scheduling {
    const RESET_ON_FORK: u64 = 1;

    fn of(thread: libc::pid_t) -> Option<Self> {
        let (mut it, size) = (Self::default(), size_of::<Self>());
        // SAFETY: the buffer is writable for the size given.
        let failed =
            unsafe { libc::syscall(libc::SYS_sched_getattr, thread, &raw mut it, size, 0) };
        (failed == 0).then_some(it)
    }

    /// What a thread that `thread` starts is given.
    fn inherited_from(thread: libc::pid_t) -> Option<Self> {
        let mut it = Self::of(thread)?;
        if it.flags & Self::RESET_ON_FORK != 0 {
            it.nice = it.nice.max(0);
            if !it.has_nice() {
                it = Self::default();
            }
        }
        Some(it)
    }

    fn has_nice(self) -> bool {
        [libc::SCHED_OTHER, libc::SCHED_BATCH, libc::SCHED_IDLE].contains(&self.policy)
    }
}

/// What differs between the main thread and one that this thread starts.
pub(super) struct Placement {
    cpus: Option<CpuSet>,
    policy_and_priority: Option<(c_int, c_int)>,
    pub(super) nice: Option<Nice>,
}

impl Placement {
    /// `None` if nothing does.
    pub(super) fn like_main_thread() -> Option<Self> {
        let main = std::process::id();
        if super::thread_id() == Some(main.into()) {
            return None;
        }
        let main = libc::pid_t::try_from(main).ok()?;
        let mut it = Self {
            cpus: CpuSet::of(main).filter(|cpus| CpuSet::of(THIS_THREAD).as_ref() != Some(cpus)),
            policy_and_priority: None,
            nice: None,
        };
        if let [Some(own), Some(main)] = [THIS_THREAD, main].map(Scheduling::inherited_from) {
            let wanted = (main.policy, main.priority);
            it.policy_and_priority = (wanted != (own.policy, own.priority)).then_some(wanted);
            let may_differ = !own.has_nice() || own.nice != main.nice;
            it.nice = (main.has_nice() && may_differ).then_some(Nice(main.nice));
        }
        (it.cpus.is_some() || it.policy_and_priority.is_some() || it.nice.is_some()).then_some(it)
    }

    /// The starter does this part: behind a real-time thread on one CPU, the new one would never
    /// get to do it.
    ///
    /// # Safety
    /// `thread` is running.
    pub(super) unsafe fn apply_to(&self, thread: libc::pthread_t) {
        if let Some(cpus) = &self.cpus {
            // SAFETY: the caller's contract.
            unsafe { cpus.confine(thread) };
        }
        if let Some((policy, priority)) = self.policy_and_priority {
            // SAFETY: the caller's contract. All-zero bytes are valid parameters, which the call
            // only reads.
            unsafe {
                let mut parameters: libc::sched_param = std::mem::zeroed();
                parameters.sched_priority = priority;
                libc::pthread_setschedparam(thread, policy, &raw const parameters);
            }
        }
    }
}

/// A nice value. The new thread sets it, since the call needs an id that the starter does not know.
#[derive(Clone, Copy)]
pub(super) struct Nice(c_int);

impl Nice {
    pub(super) fn apply_to_this_thread(self) {
        if Scheduling::of(THIS_THREAD).is_some_and(|own| own.nice != self.0) {
            // SAFETY: the call takes only integers. On Linux it changes the calling thread alone.
            unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, self.0) };
        }
    }
}
