//! The process-wide barrier: `membarrier`, and its substitute.

use std::ffi::{c_int, c_long};
use std::time::Duration;
use std::{io, thread};

use super::THIS_THREAD;
use super::cpu_set::CpuSet;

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

fn membarrier(command: c_int) -> Result<c_long, Failure> {
    // SAFETY: the call takes only integers.
    match unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) } {
        result @ 0.. => Ok(result),
        _ if io::Error::last_os_error().raw_os_error() == Some(libc::ENOMEM) => {
            Err(Failure::OutOfMemory)
        }
        _ => Err(Failure::Refused),
    }
}

pub(crate) fn has_process_barrier() -> bool {
    match membarrier(QUERY) {
        Ok(commands) => commands & c_long::from(PRIVATE_EXPEDITED) != 0,
        Err(failure) => failure == Failure::OutOfMemory,
    }
}

/// Registers on first need: that takes tens of milliseconds once a process has threads, which no
/// reader should pay.
fn try_process_barrier() -> Result<c_long, Failure> {
    match membarrier(PRIVATE_EXPEDITED) {
        Err(Failure::Refused) => {
            membarrier(REGISTER_PRIVATE_EXPEDITED).and_then(|_| membarrier(PRIVATE_EXPEDITED))
        }
        outcome => outcome,
    }
}

/// A want of memory is no refusal. Only if it lasts through every nap, with no substitute either,
/// is it taken for one: a filter can give any error, and no grace period would ever end.
pub(crate) fn process_barrier() -> bool {
    for naps in 0..NAPS {
        match try_process_barrier() {
            Ok(_) => return true,
            Err(Failure::Refused) => return false,
            Err(_) if naps >= NAPS_BEFORE_SUBSTITUTE && visit_every_cpu() => return true,
            Err(_) => thread::sleep(FIRST_NAP * (1 << naps)),
        }
    }
    false
}

/// Runs this thread on each CPU in turn, which switches out whatever ran there.
///
/// This assumes that the kernel really moves the thread, that a context switch is a full fence, as
/// `membarrier` itself does, and that all threads of the process share one cpuset.
pub(crate) fn visit_every_cpu() -> bool {
    let Some(original) = CpuSet::of(THIS_THREAD) else {
        return false;
    };
    // Other threads may run where this one does not, so ask for everything and see what is given.
    let visited = CpuSet::ALL.confine_this_thread()
        && CpuSet::of(THIS_THREAD).is_some_and(|allowed| {
            let visit = |cpu| CpuSet::only(cpu).confine_this_thread();
            allowed != CpuSet::NONE && allowed.cpus().all(visit)
        });
    original.confine_this_thread();
    visited
}
