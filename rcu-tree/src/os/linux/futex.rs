//! Sleeping on a word, through the kernel's futex.

use std::ptr;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

/// The threads that sleep on one word. The kernel keeps the list, so a forked child's is empty.
#[derive(Debug)]
pub(crate) struct WaitQueue;

impl WaitQueue {
    pub(crate) const fn new() -> Self {
        Self
    }

    pub(crate) fn wait(&self, word: &AtomicU32, expected: u32, limit: Option<Duration>) {
        // SAFETY: it is made of integers, and some targets pad it with private ones.
        let mut timeout: libc::timespec = unsafe { std::mem::zeroed() };
        let timeout = limit.map_or(ptr::null(), |limit| {
            timeout.tv_sec = i32::try_from(limit.as_secs()).unwrap_or(i32::MAX).into();
            timeout.tv_nsec = limit.subsec_nanos() as _;
            &raw const timeout
        });
        let wait = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the word, and the timeout if there is one, outlive the call. Every error means
        // that the caller should look again.
        unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), wait, expected, timeout) };
    }

    /// It cannot fail, and so leaves `errno` alone.
    pub(crate) fn wake_all(&self, word: &AtomicU32) {
        let wake = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the kernel only uses the word's address.
        unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), wake, i32::MAX) };
    }
}
