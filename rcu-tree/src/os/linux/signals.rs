//! Keeping the program's signals off the library's threads.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::ptr;

/// Blocks asynchronous signals on this thread until dropped. Holds the mask to restore.
pub(super) struct BlockedSignals(Option<libc::sigset_t>);

impl BlockedSignals {
    /// Faults go to the thread that caused them; blocking one would bypass its handler.
    const FAULTS: [c_int; 6] = [
        libc::SIGSEGV,
        libc::SIGBUS,
        libc::SIGFPE,
        libc::SIGILL,
        libc::SIGTRAP,
        libc::SIGSYS,
    ];

    /// Timers of CPU time signal the thread that is using it. If that one blocks them, a profiler
    /// charges its time to another.
    const PROFILING: [c_int; 2] = [libc::SIGPROF, libc::SIGVTALRM];

    /// Unblocks nothing, so a program that blocks every signal for `sigwait` keeps them all.
    pub(super) fn new() -> Self {
        let mut blocked = MaybeUninit::zeroed();
        let mut previous = MaybeUninit::zeroed();
        // SAFETY: both sets are writable, and all-zero bytes are a valid set.
        unsafe {
            libc::sigfillset(blocked.as_mut_ptr());
            for signal in Self::FAULTS.into_iter().chain(Self::PROFILING) {
                libc::sigdelset(blocked.as_mut_ptr(), signal);
            }
            let error =
                libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), previous.as_mut_ptr());
            Self((error == 0).then(|| previous.assume_init()))
        }
    }
}

impl Drop for BlockedSignals {
    fn drop(&mut self) {
        if let Some(previous) = &self.0 {
            // SAFETY: the set is initialised, and the old mask is not asked for.
            unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, previous, ptr::null_mut()) };
        }
    }
}
