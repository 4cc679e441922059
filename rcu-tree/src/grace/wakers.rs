//! The tasks that await a grace period.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use rcu_segcblist::GpSeq;

use crate::sync::{AtomicU64, Mutex, const_fn};

/// Names one waiting future, and sorts by the grace period that it awaits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct WakerKey {
    /// Counted from the first `gp_seq`, so that the wrap does not disturb the order.
    target: u64,
    id: u64,
}

fn unwrapped(seq: GpSeq) -> u64 {
    seq.to_raw().wrapping_sub(GpSeq::INITIAL.to_raw())
}

/// A waker is user code, so none is cloned, woken or dropped under the lock.
#[derive(Debug)]
pub(crate) struct Wakers {
    waiting: Mutex<BTreeMap<WakerKey, Waker>>,
    next_id: AtomicU64,
}

impl Wakers {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self { waiting: Mutex::new(BTreeMap::new()), next_id: AtomicU64::new(0) }
        }
    }

    pub(crate) fn new_key(&self, target: GpSeq) -> WakerKey {
        WakerKey {
            target: unwrapped(target),
            id: self.next_id.fetch_add(1, Relaxed),
        }
    }

    /// Returns the waker that it replaces.
    pub(crate) fn insert(&self, key: WakerKey, waker: Waker) -> Option<Waker> {
        self.waiting.lock().insert(key, waker)
    }

    pub(crate) fn remove(&self, key: WakerKey) -> Option<Waker> {
        self.waiting.lock().remove(&key)
    }

    /// Takes a waker whose grace period has ended by `current`.
    pub(crate) fn pop_done(&self, current: GpSeq) -> Option<Waker> {
        let mut waiting = self.waiting.lock();
        let first = waiting
            .first_entry()
            .filter(|first| first.key().target <= unwrapped(current))?;
        Some(first.remove())
    }

    /// # Safety
    /// No other thread exists, and this one is in no other call on the wakers.
    pub(super) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.waiting.reset(BTreeMap::new()) };
    }
}
