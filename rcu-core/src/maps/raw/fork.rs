//! Keeps `fork` from copying a map while a callback thread holds its locks.
//!
//! The child would find them locked for ever. A program can keep its own threads from writing
//! while it forks, but it knows nothing of ours.

#[cfg(all(target_os = "linux", not(rcu_loom), not(miri)))]
pub(super) use linux::delay_during;

/// Runs `step`. Only Linux has the library's handling of `fork`.
#[cfg(not(all(target_os = "linux", not(rcu_loom), not(miri))))]
pub(super) fn delay_during<R>(step: impl FnOnce() -> R) -> R {
    step()
}

/// ORDERING: the counters are `SeqCst`. A step and a fork each announce themselves and then look
/// for the other, so at least one sees the other. Loom has no `fork`; the test is
/// `a_child_can_write_a_map_that_a_callback_was_resizing`.
#[cfg(all(target_os = "linux", not(rcu_loom), not(miri)))]
mod linux {
    use std::ffi::c_int;
    use std::sync::atomic::Ordering::SeqCst;
    use std::sync::atomic::{AtomicBool, AtomicUsize};
    use std::thread;
    use std::time::Duration;

    /// A sleep, since yielding never lets a thread of lower real-time priority run.
    const NAP: Duration = Duration::from_micros(50);

    static STEPS: AtomicUsize = AtomicUsize::new(0);
    static FORKS: AtomicUsize = AtomicUsize::new(0);
    static HAS_HANDLERS: AtomicBool = AtomicBool::new(false);

    unsafe extern "C" {
        fn pthread_atfork(
            prepare: extern "C" fn(),
            parent: extern "C" fn(),
            child: extern "C" fn(),
        ) -> c_int;
    }

    /// Runs `step`, which must be short, at a time when no thread is forking.
    pub(in crate::maps::raw) fn delay_during<R>(step: impl FnOnce() -> R) -> R {
        // Not a `Once`, which a child could inherit half run. Registering twice does no harm.
        if !HAS_HANDLERS.load(SeqCst) {
            // SAFETY: the handlers only use atomics and sleep.
            let error = unsafe { pthread_atfork(before_fork, in_parent, in_child) };
            HAS_HANDLERS.store(error == 0, SeqCst);
        }
        loop {
            let running = RunningStep::announce();
            if FORKS.load(SeqCst) == 0 {
                return step();
            }
            drop(running);
            thread::sleep(NAP);
        }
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

    extern "C" fn before_fork() {
        FORKS.fetch_add(1, SeqCst);
        while STEPS.load(SeqCst) != 0 {
            thread::sleep(NAP);
        }
    }

    extern "C" fn in_parent() {
        FORKS.fetch_sub(1, SeqCst);
    }

    extern "C" fn in_child() {
        FORKS.store(0, SeqCst);
        STEPS.store(0, SeqCst);
    }
}
