//! macOS: the memory footprint. No call is promised to fence other threads, so readers run real ones.

use std::mem::MaybeUninit;

pub(crate) use super::plain::{has_process_barrier, is_process_ending, process_barrier};

/// What Activity Monitor calls "Memory". Unlike the resident size, it counts compressed pages.
pub(crate) fn resident_bytes() -> Option<u64> {
    let mut usage = MaybeUninit::<libc::rusage_info_v0>::uninit();
    // SAFETY: the buffer is of the version that is asked for, and is filled if the result is zero.
    unsafe {
        let error = libc::proc_pid_rusage(
            libc::getpid(),
            libc::RUSAGE_INFO_V0,
            usage.as_mut_ptr().cast(),
        );
        (error == 0).then(|| usage.assume_init().ri_phys_footprint)
    }
}
