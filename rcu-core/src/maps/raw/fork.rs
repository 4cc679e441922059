//! Keeps `fork` from copying a map while a callback thread holds its locks.
//!
//! The child would find them locked for ever. A program can keep its own threads from writing
//! while it forks, but it knows nothing of ours.

#[cfg(all(target_os = "linux", not(rcu_loom), not(miri)))]
pub(super) use linux::delay_during;

/// Runs `step`. Only Linux has the library's handling of `fork`.
#[cfg(not(all(target_os = "linux", not(rcu_loom), not(miri))))]
pub(super) fn delay_during<R>(step: impl FnOnce() -> Option<R>) -> Option<R> {
    step()
}

/// ORDERING: the counters are `SeqCst`. A step and a fork each announce themselves and then look
/// for the other, so at least one sees the other. Loom has no `fork`; the test is
/// `a_child_can_write_a_map_that_a_callback_was_resizing`.
#[cfg(all(target_os = "linux", not(rcu_loom), not(miri)))]
mod linux {
    use std::cell::Cell;
    use std::ffi::c_int;
    use std::sync::atomic::Ordering::SeqCst;
    use std::sync::atomic::{AtomicBool, AtomicUsize};
    use std::thread;
    use std::time::{Duration, Instant};

    /// A sleep, since yielding never lets a thread of lower real-time priority run.
    const NAP: Duration = Duration::from_micros(50);
    /// How long a fork waits for a step. One that takes longer is probably waiting
    /// for an allocator that the program has locked for this fork.
    const LONGEST_WAIT: Duration = Duration::from_secs(2);
    /// How long a fork waits for a step that began too late for the usual handler to see it.
    const LATE_WAIT: Duration = Duration::from_millis(200);

    static STEPS: AtomicUsize = AtomicUsize::new(0);
    static FORKS: AtomicUsize = AtomicUsize::new(0);
    static HAS_HANDLERS: AtomicBool = AtomicBool::new(false);

    thread_local!(static IS_FORKING: Cell<bool> = const { Cell::new(false) });

    /// The handlers are registered twice. This set, from the program's loading, is the first to run
    /// after a fork, and covers one that began before the first step did.
    #[used]
    // SAFETY: the section holds pointers to C functions, and this one needs nothing of Rust's runtime.
    #[unsafe(link_section = ".init_array.00100")]
    static REGISTER_AT_LOAD: extern "C" fn() = {
        extern "C" fn register() {
            // SAFETY: the handlers only use atomics and sleep.
            unsafe { pthread_atfork(just_before_fork, in_parent, in_child) };
        }
        register
    };

    unsafe extern "C" {
        fn pthread_atfork(
            prepare: extern "C" fn(),
            parent: extern "C" fn(),
            child: extern "C" fn(),
        ) -> c_int;
    }

    /// Runs `step`, which must be short, unless a thread is forking. Then the caller must try again
    /// later: the program's own fork handler may be waiting for this callback.
    pub(in crate::maps::raw) fn delay_during<R>(step: impl FnOnce() -> Option<R>) -> Option<R> {
        // A step allocates, so it must end before the allocator's handler takes its locks. That one
        // is older by now, and so runs later. Not a `Once`, which a child could inherit half run.
        if !HAS_HANDLERS.load(SeqCst) {
            // SAFETY: the handlers only use atomics and sleep.
            let error = unsafe { pthread_atfork(before_fork, in_parent, in_child) };
            HAS_HANDLERS.store(error == 0, SeqCst);
        }
        let _running = RunningStep::announce();
        (FORKS.load(SeqCst) == 0).then(step)?
    }

    struct RunningStep;

    impl RunningStep {
        fn announce() -> Self {
            STEPS.fetch_add(1, SeqCst);
            Self
        }
    }

    impl Drop for RunningStep {
        fn drop(&mut self) {
            STEPS.fetch_sub(1, SeqCst);
        }
    }

    fn announce_fork_and_wait(limit: Duration) {
        if !IS_FORKING.replace(true) {
            FORKS.fetch_add(1, SeqCst);
            let began = Instant::now();
            while STEPS.load(SeqCst) != 0 && began.elapsed() < limit {
                thread::sleep(NAP);
            }
        }
    }

    extern "C" fn before_fork() {
        announce_fork_and_wait(LONGEST_WAIT);
    }

    /// The allocator may be locked by now, and the step waiting for it.
    extern "C" fn just_before_fork() {
        announce_fork_and_wait(LATE_WAIT);
    }

    extern "C" fn in_parent() {
        if IS_FORKING.replace(false) {
            FORKS.fetch_sub(1, SeqCst);
        }
    }

    extern "C" fn in_child() {
        if IS_FORKING.replace(false) {
            FORKS.store(0, SeqCst);
            STEPS.store(0, SeqCst);
        }
    }
}
