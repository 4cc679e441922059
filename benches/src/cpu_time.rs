//! The processor time that this process has used, and how often a thread has given it up.

/// Over all its threads, those that have exited included. NaN where the system does not say.
pub(crate) fn nanoseconds() -> f64 {
    #[cfg(target_os = "linux")]
    {
        let mut now = std::mem::MaybeUninit::uninit();
        // SAFETY: the pointer has room for a `timespec`.
        if unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, now.as_mut_ptr()) } == 0 {
            // SAFETY: the call succeeded, so it filled it in.
            let now = unsafe { now.assume_init() };
            return now.tv_sec as f64 * 1e9 + now.tv_nsec as f64;
        }
    }
    f64::NAN
}

/// How often this thread has gone to sleep. NaN where the system does not say.
pub(crate) fn voluntary_switches() -> f64 {
    #[cfg(target_os = "linux")]
    {
        let mut usage = std::mem::MaybeUninit::uninit();
        // SAFETY: the pointer has room for an `rusage`.
        if unsafe { libc::getrusage(libc::RUSAGE_THREAD, usage.as_mut_ptr()) } == 0 {
            // SAFETY: the call succeeded, so it filled it in.
            return unsafe { usage.assume_init() }.ru_nvcsw as f64;
        }
    }
    f64::NAN
}
