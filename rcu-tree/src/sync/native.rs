//! The shim's real back end.

use std::cell::UnsafeCell;
use std::sync::PoisonError;
use std::time::Duration;

pub(crate) use std::cell::Cell;
pub(crate) use std::hint::spin_loop;
pub(crate) use std::sync::MutexGuard;
pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, fence};

pub(crate) use super::light::{LightGuard, LightMutex};
pub(crate) use crate::os::atomic64::AtomicU64;
pub(crate) use crate::os::{
    Instant, LocalKey, Thread, WaitQueue, has_process_barrier, process_barrier, sleep, spawn,
    visit_every_cpu,
};
use crate::tally::{self, Event};

/// The reader's half of the asymmetric fence.
#[inline(always)]
pub(crate) fn light_fence() {
    std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
}

/// How many times to spin where the engine would like `rounds`.
pub(crate) const fn spin_limit(rounds: usize) -> usize {
    rounds
}

pub(crate) fn now() -> Instant {
    Instant::now()
}

pub(crate) fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

/// std's futex lock, without poisoning, and replaceable in a forked child.
///
/// `parking_lot` will not do: it keeps waiters in a process-wide table, which a child inherits
/// stale.
#[derive(Debug)]
pub(crate) struct Mutex<T>(UnsafeCell<std::sync::Mutex<T>>);

// SAFETY: the cell is written only by `reset`, whose caller has the process to itself.
unsafe impl<T: Send> Sync for Mutex<T> {}

// Like std's lock. No engine state is left half-changed by a panic.
impl<T> std::panic::RefUnwindSafe for Mutex<T> {}

impl<T> Mutex<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(UnsafeCell::new(std::sync::Mutex::new(value)))
    }

    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        tally::count(Event::Lock);
        // SAFETY: only `reset` writes the cell, and never while this reference is in use.
        let inner = unsafe { &*self.0.get() };
        inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Unlocks the mutex and replaces its value, leaking the old one, which may be torn.
    ///
    /// # Safety
    /// No other thread exists, and this one does not hold the lock.
    pub(crate) unsafe fn reset(&self, value: T) {
        // SAFETY: by the contract nothing else refers to the inner lock.
        unsafe { self.0.get().write(std::sync::Mutex::new(value)) }
    }
}

/// On Linux this is a bare futex counter, so it needs no reset after a fork.
#[derive(Debug)]
pub(crate) struct Condvar(std::sync::Condvar);

impl Condvar {
    pub(crate) const fn new() -> Self {
        Self(std::sync::Condvar::new())
    }

    /// Sleeps until notified, until `limit` has passed, or for no reason.
    pub(crate) fn wait<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        limit: Option<Duration>,
    ) -> MutexGuard<'a, T> {
        super::assert_may_sleep();
        match limit {
            None => self.0.wait(guard).unwrap_or_else(PoisonError::into_inner),
            Some(limit) => {
                let woken = self.0.wait_timeout(guard, limit);
                woken.unwrap_or_else(PoisonError::into_inner).0
            }
        }
    }

    pub(crate) fn notify_one(&self) {
        self.0.notify_one();
    }

    pub(crate) fn notify_all(&self) {
        self.0.notify_all();
    }
}
