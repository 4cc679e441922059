//! The Linux back end.

mod barrier;
mod cpu_set;
mod fork;
mod futex;
mod placement;
mod shared_library;
mod signals;
mod thread;
mod thread_exit;
mod thread_name;

use std::io;

pub(crate) use super::proc_status::resident_bytes;
pub(crate) use barrier::{has_process_barrier, process_barrier, visit_every_cpu};
pub use fork::unless_forking;
pub(crate) use fork::{is_resetting_child, on_fork};
pub(crate) use futex::WaitQueue;
pub(crate) use thread::{Thread, spawn};
pub(crate) use thread_exit::{
    cancel_on_thread_exit, must_use_thread_state, on_thread_exit, thread_state,
};
pub(crate) use thread_name::thread_name;

/// The id by which the scheduler's calls know their caller.
const THIS_THREAD: libc::pid_t = 0;

pub(crate) fn thread_id() -> Option<u64> {
    // SAFETY: the call takes no arguments.
    u64::try_from(unsafe { libc::syscall(libc::SYS_gettid) }).ok()
}

/// Other threads run until the very end.
pub(crate) fn is_process_ending() -> bool {
    false
}

/// Bypasses std's lock on stderr, which the stalled thread, or one lost in a fork, may hold.
pub(crate) fn write_stderr(message: &str) {
    let mut rest = message.as_bytes();
    while !rest.is_empty() {
        // SAFETY: the buffer is readable for the length given.
        let written = unsafe { libc::write(libc::STDERR_FILENO, rest.as_ptr().cast(), rest.len()) };
        match usize::try_from(written) {
            Ok(written @ 1..) => rest = &rest[written..],
            Err(_) if io::Error::last_os_error().kind() == io::ErrorKind::Interrupted => {}
            _ => return,
        }
    }
}

#[inline]
pub(crate) fn coarse_millis() -> Option<u64> {
    // SAFETY: a `timespec` is only integers.
    let mut time: libc::timespec = unsafe { std::mem::zeroed() };
    // SAFETY: it writes only to `time`.
    let result = unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC_COARSE, &mut time) };
    (result == 0).then(|| time.tv_sec as u64 * 1_000 + time.tv_nsec as u64 / 1_000_000)
}
