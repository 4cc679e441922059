//! A thread's CPUs and scheduling, for a test's own child process.

use std::ffi::c_int;

/// The id by which the scheduler's calls know their caller.
pub const THIS_THREAD: libc::pid_t = 0;

#[derive(Debug, PartialEq, Eq)]
pub struct Scheduling {
    pub cpus: Vec<usize>,
    pub policy: c_int,
    pub nice: c_int,
}

impl Scheduling {
    pub fn of(thread: libc::pid_t) -> Self {
        // SAFETY: all-zero bytes are an empty set, which is writable for the size given.
        unsafe {
            let mut set = std::mem::zeroed();
            assert_eq!(
                libc::sched_getaffinity(thread, size_of_val(&set), &mut set),
                0
            );
            let cpus = (0..size_of_val(&set) * 8).filter(|&cpu| libc::CPU_ISSET(cpu, &set));
            Self {
                cpus: cpus.collect(),
                // musl has no function for it.
                policy: libc::syscall(libc::SYS_sched_getscheduler, thread) as c_int,
                nice: libc::getpriority(libc::PRIO_PROCESS, thread as _),
            }
        }
    }
}

pub fn pin_to_one_cpu() {
    // SAFETY: all-zero bytes are an empty set, which the last call only reads.
    unsafe {
        let mut cpus = std::mem::zeroed();
        libc::CPU_SET(libc::sched_getcpu() as usize, &mut cpus);
        assert_eq!(libc::sched_setaffinity(0, size_of_val(&cpus), &cpus), 0);
    }
}

/// False without the privilege.
pub fn set_policy(policy: c_int, priority: c_int) -> bool {
    // SAFETY: all-zero bytes are valid parameters, which the call only reads.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = priority;
        libc::pthread_setschedparam(libc::pthread_self(), policy, &parameters) == 0
    }
}
