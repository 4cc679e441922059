//! The locks that this thread holds, so that waiting for one of them panics instead of hanging.
//!
//! A list's one-word head has no room for its lock's owner, and a lock map's entry may have many
//! owners. So each owner keeps the record, as an address on the heap: that of the entry, or of the
//! list's first node. The head's would not do, since a cursor may be leaked and the list then moved.
//! An empty list has room, and holds the owner's [`thread_id`] itself.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::mem::ManuallyDrop;

/// How many times each address is recorded.
type Counts = HashMap<usize, usize, BuildHasherDefault<DefaultHasher>>;

const EMPTY: Counts = Counts::with_hasher(BuildHasherDefault::new());
const UNUSED: usize = 0;

#[repr(align(8))]
struct HeldLocks {
    /// Spares a search in the usual case of one lock at a time.
    first: Cell<usize>,
    /// Spares an allocation for a few more.
    others: [Cell<usize>; 7],
    /// Freed whenever it empties. Without a destructor, the record also works while the thread's
    /// other locals are being destroyed.
    overflow: RefCell<ManuallyDrop<Counts>>,
}

rcu_tree::__lasting_local! {
    static HELD: HeldLocks = HeldLocks {
        first: Cell::new(UNUSED),
        others: [const { Cell::new(UNUSED) }; 7],
        overflow: RefCell::new(ManuallyDrop::new(EMPTY)),
    };
}

/// A multiple of eight, above zero, that no other live thread has.
#[inline]
pub(crate) fn thread_id() -> usize {
    HELD.with(|held| std::ptr::from_ref(held).addr())
}

/// Records `address`, which is not zero, once more.
#[inline]
pub(crate) fn insert(address: usize) {
    HELD.with(|held| match held.first.get() {
        UNUSED => held.first.set(address),
        _ => held.spill(address),
    });
}

/// Withdraws one record of `address`. Returns whether this thread had any.
#[inline]
pub(crate) fn remove(address: usize) -> bool {
    HELD.with(|held| {
        let is_first = held.first.get() == address;
        if is_first {
            held.first.set(UNUSED);
        }
        is_first || held.remove_spilled(address)
    })
}

// Loom's threads share one real thread, and so one record.
#[cfg(not(rcu_loom))]
pub(crate) fn contains(address: usize) -> bool {
    HELD.with(|held| {
        held.first.get() == address
            || held.other(address).is_some()
            || held.overflow.borrow().contains_key(&address)
    })
}

impl HeldLocks {
    fn other(&self, address: usize) -> Option<&Cell<usize>> {
        self.others.iter().find(|place| place.get() == address)
    }

    #[cold]
    fn spill(&self, address: usize) {
        match self.other(UNUSED) {
            Some(place) => place.set(address),
            None => *self.overflow.borrow_mut().entry(address).or_default() += 1,
        }
    }

    #[cold]
    fn remove_spilled(&self, address: usize) -> bool {
        if let Some(place) = self.other(address) {
            place.set(UNUSED);
            return true;
        }
        let mut overflow = self.overflow.borrow_mut();
        let Some(count) = overflow.get_mut(&address) else {
            return false;
        };
        *count -= 1;
        if *count == 0 {
            overflow.remove(&address);
        }
        if overflow.is_empty() {
            **overflow = EMPTY;
        }
        true
    }
}
