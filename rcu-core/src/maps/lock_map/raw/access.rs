//! The two ways to own an entry's lock, and how a thread waits for each.

use std::time::Duration;

#[cfg(not(rcu_loom))]
pub(super) use parking_lot::RawRwLock;
#[cfg(not(rcu_loom))]
use parking_lot::lock_api::{
    RawRwLock as _, RawRwLockDowngrade as _, RawRwLockRecursive as _, RawRwLockTimed as _,
};

#[cfg(rcu_loom)]
pub(super) use super::model_lock::RawRwLock;

/// How long a reader stands back for a writer that is itself waiting for readers. Without that a
/// stream of readers would starve the writer. Without a limit, readers could deadlock each other:
/// those whom the writer awaits may be waiting for this one.
const PATIENCE: Duration = Duration::from_millis(20);

const OWN_REFERENCE: &str = "this thread already has a reference to this key of an `RcuLockMap` \
    (a `Ref`, `RefMut` or `Entry`, or it is inside a closure that was given the key), so waiting \
    for the key would deadlock: drop that reference first, and do not keep one across an `.await`";

/// # Safety
/// A lock that a method says it took excludes every [`Exclusive`] owner.
pub(in crate::maps::lock_map) unsafe trait Access {
    /// Fails if the lock is taken, or if others should have it first.
    fn try_lock_in_turn(lock: &RawRwLock) -> bool;

    /// Fails if the lock is taken.
    fn try_lock(lock: &RawRwLock) -> bool;

    /// Takes the lock. If this thread is among its owners, it panics sooner than wait.
    #[track_caller]
    fn lock(lock: &RawRwLock, is_owner: bool);

    /// # Safety
    /// This thread owns the lock in this way.
    unsafe fn unlock(lock: &RawRwLock);
}

pub(in crate::maps::lock_map) enum Shared {}

impl Shared {
    /// Fails if a writer has the lock after a short wait.
    pub(super) fn try_lock_patiently(lock: &RawRwLock) -> bool {
        lock.try_lock_shared_for(PATIENCE) || Self::try_lock(lock)
    }

    /// # Safety
    /// This thread owns the lock exclusively.
    pub(super) unsafe fn downgrade(lock: &RawRwLock) {
        // SAFETY: the caller's contract.
        unsafe { lock.downgrade() }
    }
}

// SAFETY: each method takes the lock in shared mode.
unsafe impl Access for Shared {
    #[inline]
    fn try_lock_in_turn(lock: &RawRwLock) -> bool {
        lock.try_lock_shared()
    }

    #[inline]
    fn try_lock(lock: &RawRwLock) -> bool {
        lock.try_lock_shared_recursive()
    }

    fn lock(lock: &RawRwLock, is_owner: bool) {
        if is_owner {
            // If this thread is a reader, any writer is still waiting, and cannot stop it.
            return assert!(Self::try_lock(lock), "{OWN_REFERENCE}");
        }
        while !Self::try_lock_patiently(lock) {}
    }

    #[inline]
    unsafe fn unlock(lock: &RawRwLock) {
        // SAFETY: the caller's contract.
        unsafe { lock.unlock_shared() }
    }
}

pub(in crate::maps::lock_map) enum Exclusive {}

// SAFETY: each method takes the lock exclusively.
unsafe impl Access for Exclusive {
    #[inline]
    fn try_lock_in_turn(lock: &RawRwLock) -> bool {
        lock.try_lock_exclusive()
    }

    #[inline]
    fn try_lock(lock: &RawRwLock) -> bool {
        lock.try_lock_exclusive()
    }

    #[inline]
    fn lock(lock: &RawRwLock, is_owner: bool) {
        assert!(!is_owner, "{OWN_REFERENCE}");
        lock.lock_exclusive();
    }

    #[inline]
    unsafe fn unlock(lock: &RawRwLock) {
        // SAFETY: the caller's contract.
        unsafe { lock.unlock_exclusive() }
    }
}

#[inline]
pub(super) fn new_lock() -> RawRwLock {
    #[cfg(not(rcu_loom))]
    return RawRwLock::INIT;
    #[cfg(rcu_loom)]
    return RawRwLock::new();
}

pub(super) fn is_locked(lock: &RawRwLock) -> bool {
    lock.is_locked()
}
