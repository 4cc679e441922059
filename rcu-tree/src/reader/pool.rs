//! The slots that nobody is using.
//!
//! A lease takes a lock, and may allocate. A return does neither, since a guard's drop may make one:
//! it swaps itself in as the head of a stack, and then links to the head before it. A lease moves the
//! stack's slots to a heap. If it meets one that is not linked yet, it leaves the rest for next time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::slot::{Slot, SlotState};
use crate::sync::{AtomicU64, Counter, Mutex, MutexGuard, const_fn};
use crate::tally::{self, Event};
use crate::tree::Tree;

/// In place of a slot's index: the bottom of the stack.
const END: u64 = u64::MAX;
/// In place of a slot's index: its return is under way.
const UNLINKED: u64 = u64::MAX - 1;

#[derive(Debug)]
pub(super) struct SlotPool {
    free: Mutex<Free>,
    /// The index of the slot that was returned last.
    returned: AtomicU64,
    leases: Counter,
    returns: Counter,
}

#[derive(Debug)]
pub(super) struct Free {
    /// Lowest first, which keeps the readers under few leaves.
    slots: BinaryHeap<Reverse<usize>>,
    /// Where earlier walks of the stack had to stop.
    unlinked: Vec<u64>,
}

impl Free {
    const EMPTY: Self = Self {
        slots: BinaryHeap::new(),
        unlinked: Vec::new(),
    };
}

impl SlotPool {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self {
                free: Mutex::new(Free::EMPTY),
                returned: AtomicU64::new(END),
                leases: Counter::new(),
                returns: Counter::new(),
            }
        }
    }

    /// Keeps leases out.
    pub(super) fn lock(&self) -> MutexGuard<'_, Free> {
        self.free.lock()
    }

    /// The lowest free slot of `tree`, or else the one that `add` makes.
    pub(super) fn lease<'a>(
        &self,
        tree: &'a Tree<SlotState>,
        add: impl FnOnce(&Free) -> &'a Slot,
    ) -> &'a Slot {
        let slot_at = |index| tree.member(index).expect("a returned slot is in the tree");
        let mut free = self.lock();
        let Free { slots, unlinked } = &mut *free;
        // ORDERING: pairs with the swap in `give_back`, so a slot's next owner comes after its last.
        // Model: `slot_is_returned_as_another_is_leased`.
        unlinked.push(self.returned.swap(END, Acquire));
        unlinked.retain_mut(|index| {
            while *index != END {
                let next = slot_at(*index as usize).next_returned.load(Relaxed);
                if next == UNLINKED {
                    return true;
                }
                slots.push(Reverse(std::mem::replace(index, next) as usize));
            }
            false
        });
        self.leases.add(1);
        match slots.pop() {
            Some(Reverse(index)) => slot_at(index),
            None => add(&free),
        }
    }

    /// It never waits.
    pub(super) fn give_back(&self, slot: &Slot) {
        (0..2).for_each(|_| tally::count(Event::SharedWrite));
        self.returns.add(1);
        slot.next_returned.store(UNLINKED, Relaxed);
        // ORDERING: pairs with the swap in `lease`. Model: `slot_is_returned_as_another_is_leased`.
        let earlier = self.returned.swap(slot.index() as u64, Release);
        slot.next_returned.store(earlier, Relaxed);
    }

    pub(super) fn leased(&self) -> u64 {
        self.leases.get().saturating_sub(self.returns.get())
    }

    /// Abandons the free slots.
    ///
    /// # Safety
    /// No other thread exists, and this one is in no other call on the pool.
    pub(super) unsafe fn reset_after_fork(&self, leased: u64) {
        // SAFETY: the caller's contract.
        unsafe { self.free.reset(Free::EMPTY) };
        self.returned.store(END, Relaxed);
        self.leases.set(leased);
        self.returns.set(0);
    }
}
