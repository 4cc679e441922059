//! The process-wide barrier: `membarrier`, and its substitute.

use super::THIS_THREAD;
use super::cpu_set::CpuSet;
use crate::os::membarrier;

pub(crate) fn has_process_barrier() -> bool {
    membarrier::LINUX.is_offered()
}

pub(crate) fn process_barrier() -> bool {
    membarrier::LINUX.run(visit_every_cpu)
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
