//! `membarrier`, which has the same commands on Linux, Android and FreeBSD.

use std::ffi::{c_int, c_long};
use std::time::Duration;
use std::{io, thread};

// Commands of membarrier(2).
const QUERY: c_int = 0;
const PRIVATE_EXPEDITED: c_int = 1 << 3;
const REGISTER_PRIVATE_EXPEDITED: c_int = 1 << 4;

/// While the kernel lacks memory, the naps double from this. All of them take 1.6 s.
const FIRST_NAP: Duration = Duration::from_micros(100);
const NAPS: u32 = 14;
/// The substitute rests on more assumptions, so the real call gets a few more chances first.
const NAPS_BEFORE_SUBSTITUTE: u32 = 3;

#[derive(PartialEq, Eq)]
enum Failure {
    /// It may work the next time.
    OutOfMemory,
    Refused,
}

/// The system's call. It takes a command, and sets `errno` if its result is negative.
pub(super) struct Membarrier<F: Fn(c_int) -> c_long>(pub(super) F);

#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) const LINUX: Membarrier<fn(c_int) -> c_long> = Membarrier(|command| {
    // SAFETY: the call takes only integers.
    unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) }
});

impl<F: Fn(c_int) -> c_long> Membarrier<F> {
    fn call(&self, command: c_int) -> Result<c_long, Failure> {
        match self.0(command) {
            result @ 0.. => Ok(result),
            _ if io::Error::last_os_error().raw_os_error() == Some(libc::ENOMEM) => {
                Err(Failure::OutOfMemory)
            }
            _ => Err(Failure::Refused),
        }
    }

    pub(super) fn is_offered(&self) -> bool {
        match self.call(QUERY) {
            Ok(commands) => commands & c_long::from(PRIVATE_EXPEDITED) != 0,
            Err(failure) => failure == Failure::OutOfMemory,
        }
    }

    /// Registers on first need: that takes tens of milliseconds once a process has threads, which
    /// no reader should pay.
    fn try_run(&self) -> Result<c_long, Failure> {
        match self.call(PRIVATE_EXPEDITED) {
            Err(Failure::Refused) => {
                self.call(REGISTER_PRIVATE_EXPEDITED)?;
                self.call(PRIVATE_EXPEDITED)
            }
            outcome => outcome,
        }
    }

    /// A want of memory is no refusal. Only if it lasts through every nap, with no `substitute`
    /// either, is it taken for one: a filter can give any error, and no grace period would ever end.
    pub(super) fn run(&self, substitute: fn() -> bool) -> bool {
        for naps in 0..NAPS {
            match self.try_run() {
                Ok(_) => return true,
                Err(Failure::Refused) => return false,
                Err(_) if naps >= NAPS_BEFORE_SUBSTITUTE && substitute() => return true,
                Err(_) => thread::sleep(FIRST_NAP * (1 << naps)),
            }
        }
        false
    }
}
