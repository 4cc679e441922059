//! Sets of CPUs, and the threads that they confine.

use std::ffi::c_ulong;

/// An affinity mask wide enough for the largest kernel configuration, 8,192 CPUs.
#[derive(PartialEq, Eq)]
pub(super) struct CpuSet([c_ulong; Self::CPUS / Self::WORD]);

impl CpuSet {
    const CPUS: usize = 8192;
    const WORD: usize = c_ulong::BITS as usize;

    pub(super) const ALL: Self = Self([!0; Self::CPUS / Self::WORD]);
    pub(super) const NONE: Self = Self([0; Self::CPUS / Self::WORD]);

    pub(super) fn only(cpu: usize) -> Self {
        let mut set = Self::NONE;
        set.0[cpu / Self::WORD] = 1 << (cpu % Self::WORD);
        set
    }

    pub(super) fn cpus(&self) -> impl Iterator<Item = usize> {
        (0..Self::CPUS).filter(|cpu| self.0[cpu / Self::WORD] >> (cpu % Self::WORD) & 1 == 1)
    }

    pub(super) fn of(thread: libc::pid_t) -> Option<Self> {
        let mut set = Self::NONE;
        let buffer = set.0.as_mut_ptr().cast();
        // SAFETY: the buffer is writable for the size given.
        let failed = unsafe { libc::sched_getaffinity(thread, size_of::<Self>(), buffer) };
        (failed == 0).then_some(set)
    }

    pub(super) fn confine_this_thread(&self) -> bool {
        // SAFETY: the buffer is readable for the size given.
        unsafe { libc::sched_setaffinity(0, size_of::<Self>(), self.0.as_ptr().cast()) == 0 }
    }

    /// # Safety
    /// `thread` is running.
    pub(super) unsafe fn confine(&self, thread: libc::pthread_t) {
        // SAFETY: the caller's contract, and the buffer is readable for the size given.
        unsafe { libc::pthread_setaffinity_np(thread, size_of::<Self>(), self.0.as_ptr().cast()) };
    }
}
