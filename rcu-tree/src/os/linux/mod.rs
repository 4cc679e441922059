//! The Linux back end.

mod barrier;
mod cpu_set;
mod fork;
mod futex;
mod placement;
mod signals;
mod thread;
mod thread_exit;

use std::fs::File;
use std::io::{self, Read};

pub(crate) use barrier::{has_process_barrier, process_barrier, visit_every_cpu};
pub(crate) use fork::on_fork;
pub(crate) use futex::WaitQueue;
pub(crate) use thread::{Thread, spawn};
pub(crate) use thread_exit::{cancel_on_thread_exit, on_thread_exit};

/// The id by which the scheduler's calls know their caller.
const THIS_THREAD: libc::pid_t = 0;

pub(crate) fn thread_id() -> Option<u64> {
    // SAFETY: the call takes no arguments.
    u64::try_from(unsafe { libc::syscall(libc::SYS_gettid) }).ok()
}

/// The file is opened each time: a descriptor that was kept could be closed by the program, or
/// describe the parent in a forked child.
pub(crate) fn resident_bytes() -> Option<u64> {
    let mut line = [0; 128];
    let length = File::open("/proc/self/statm").ok()?.read(&mut line).ok()?;
    let mut fields = std::str::from_utf8(&line[..length]).ok()?.split(' ');
    // Resident pages, less those that files and shared memory account for.
    let resident: u64 = fields.nth(1)?.parse().ok()?;
    let shared: u64 = fields.next()?.parse().ok()?;
    // SAFETY: the call takes only an integer.
    let page_size = u64::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).ok()?;
    Some(resident.saturating_sub(shared) * page_size)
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
