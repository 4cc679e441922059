//! The list locks that this thread holds, so that taking one twice panics instead of hanging.
//!
//! A one-word head has no room to name its lock's owner, so the owner keeps the record.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;

struct HeldLocks {
    /// Spares an allocation in the usual case of one lock at a time.
    inline: Cell<Option<usize>>,
    /// Freed whenever it empties. Without a destructor, the record also works while the thread's
    /// other locals are being destroyed.
    overflow: RefCell<ManuallyDrop<Vec<usize>>>,
}

thread_local! {
    static HELD: HeldLocks = const {
        HeldLocks {
            inline: Cell::new(None),
            overflow: RefCell::new(ManuallyDrop::new(Vec::new())),
        }
    };
}

#[inline]
pub(super) fn insert(address: usize) {
    HELD.with(|held| match held.inline.get() {
        None => held.inline.set(Some(address)),
        Some(_) => held.overflow.borrow_mut().push(address),
    });
}

#[inline]
pub(super) fn remove(address: usize) {
    HELD.with(|held| {
        if held.inline.get() == Some(address) {
            held.inline.set(None);
            return;
        }
        let mut overflow = held.overflow.borrow_mut();
        if let Some(index) = overflow.iter().rposition(|&other| other == address) {
            overflow.swap_remove(index);
        }
        if overflow.is_empty() {
            **overflow = Vec::new();
        }
    });
}

// Loom's threads share one real thread, and so one record.
#[cfg(not(rcu_loom))]
pub(super) fn contains(address: usize) -> bool {
    HELD.with(|held| {
        held.inline.get() == Some(address) || held.overflow.borrow().contains(&address)
    })
}
