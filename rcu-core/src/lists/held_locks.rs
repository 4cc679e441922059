//! The list locks that this thread holds, so that taking one twice panics instead of hanging.
//!
//! A one-word head has no room for both a pointer and its lock's owner, so the owner keeps the
//! record. It knows a list by its first node, and not by the head's address: a cursor may be leaked,
//! and the list then moved. An empty list has room, and holds the owner's [`thread_id`] itself.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::mem::ManuallyDrop;

type Set = HashSet<usize, BuildHasherDefault<DefaultHasher>>;

const EMPTY: Set = Set::with_hasher(BuildHasherDefault::new());

#[repr(align(8))]
struct HeldLocks {
    /// Spares an allocation in the usual case of one lock at a time.
    inline: Cell<Option<usize>>,
    /// Freed whenever it empties. Without a destructor, the record also works while the thread's
    /// other locals are being destroyed.
    overflow: RefCell<ManuallyDrop<Set>>,
}

rcu_tree::__lasting_local! {
    static HELD: HeldLocks = HeldLocks {
        inline: Cell::new(None),
        overflow: RefCell::new(ManuallyDrop::new(EMPTY)),
    };
}

/// A multiple of eight, above zero, that no other live thread has.
#[inline]
pub(super) fn thread_id() -> usize {
    HELD.with(|held| std::ptr::from_ref(held).addr())
}

#[inline]
pub(super) fn insert(first_node: usize) {
    HELD.with(|held| match held.inline.get() {
        None => held.inline.set(Some(first_node)),
        Some(_) => held.spill(first_node),
    });
}

/// Returns whether this thread had the record.
#[inline]
pub(super) fn remove(first_node: usize) -> bool {
    HELD.with(|held| {
        let is_inline = held.inline.get() == Some(first_node);
        if is_inline {
            held.inline.set(None);
        }
        is_inline || held.remove_spilled(first_node)
    })
}

// Loom's threads share one real thread, and so one record.
#[cfg(not(rcu_loom))]
pub(super) fn contains(first_node: usize) -> bool {
    HELD.with(|held| {
        held.inline.get() == Some(first_node) || held.overflow.borrow().contains(&first_node)
    })
}

impl HeldLocks {
    #[cold]
    fn spill(&self, first_node: usize) {
        self.overflow.borrow_mut().insert(first_node);
    }

    #[cold]
    fn remove_spilled(&self, first_node: usize) -> bool {
        let mut overflow = self.overflow.borrow_mut();
        let was_there = overflow.remove(&first_node);
        if overflow.is_empty() {
            **overflow = EMPTY;
        }
        was_there
    }
}
