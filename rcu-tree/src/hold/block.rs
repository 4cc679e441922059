//! Compact records for many holds that are taken at once and released one by one.
//!
//! # Invariants
//! - **B1.** A block's owners are its holds that have not been released, and each [`BlockRef`]. The
//!   last frees the records. A block that has no owner never gets one again.
//! - **B2.** The header stays on the domain's list for longer, and is freed under the list's lock.
//! - **B3.** The list is whole after each store, wherever a fork catches it. Only a push changes its
//!   head, so the first header stays until there is a newer one.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::record::{Hold, Record};
use crate::sync::{AtomicPtr, AtomicU64, Counter, Mutex, MutexGuard, const_fn};

/// Blocks grow from one size to the other, so that little of the last is wasted.
const FIRST_LEN: usize = 16;
pub(super) const MAX_LEN: usize = {
    let len = 1024;
    assert!(len <= Record::MAX_PLACE);
    len
};
/// The fewest blocks that are added between two sweeps of the list.
const MIN_SWEEP_INTERVAL: u64 = 64;

#[derive(Debug)]
struct Header {
    owners: AtomicU64,
    /// A box. The first is no hold's: it shows the header's address.
    records: NonNull<[Record]>,
    older: AtomicPtr<Header>,
}

/// An owner of a block that holds nothing.
#[derive(Debug)]
pub(super) struct BlockRef(NonNull<Header>);

// SAFETY: a block is all atomics, and its owners are counted.
unsafe impl Send for BlockRef {}
// SAFETY: as above.
unsafe impl Sync for BlockRef {}

impl BlockRef {
    fn header(&self) -> &Header {
        // SAFETY: the block has an owner (B2).
        unsafe { self.0.as_ref() }
    }

    pub(super) fn records(&self) -> &[Record] {
        // SAFETY: the block has an owner (B1).
        unsafe { &self.header().records.as_ref()[1..] }
    }
}

impl Clone for BlockRef {
    fn clone(&self) -> Self {
        self.header().owners.fetch_add(1, Relaxed);
        Self(self.0)
    }
}

impl Drop for BlockRef {
    #[inline]
    fn drop(&mut self) {
        #[cfg(rcu_loom)]
        if crate::sync::model::is_cleaning_up() {
            return;
        }
        let Header {
            owners, records, ..
        } = self.header();
        // A sweep may free the header as soon as the count is zero.
        let records = *records;
        // ORDERING: pairs with itself and with the exchange in `sweep`, which takes a block with no
        // owner to hold nothing. Model: `block_outlives_unlink_and_scan`.
        if owners.fetch_sub(1, AcqRel) == 1 {
            // SAFETY: this was the last owner (B1).
            drop(unsafe { Box::from_raw(records.as_ptr()) });
        }
    }
}

/// Ends a released hold's ownership of its block.
///
/// # Safety
/// The hold's record is at `place` in a block, and has no other owner. It is not used again.
#[inline]
pub(crate) unsafe fn leave_block(hold: &Hold, place: usize) {
    // SAFETY: the hold's pointer is good for the whole block, whose first record shows the header.
    drop(BlockRef(unsafe {
        NonNull::new_unchecked(hold.0.sub(place).as_ref().pointer())
    }));
}

/// The record for a block's header, with room for `len` holds after it.
fn open_block(len: usize) -> Vec<Record> {
    let mut records = Vec::with_capacity(len + 1);
    records.push(Record::new(0, 0));
    records
}

/// A domain's blocks, newest first.
#[derive(Debug)]
pub(crate) struct BlockList {
    newest: AtomicPtr<Header>,
    /// How many more may be added before the next sweep.
    until_sweep: Counter,
    /// Held to walk the list (B2).
    walking: Mutex<()>,
}

impl BlockList {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self {
                newest: AtomicPtr::new(ptr::null_mut()),
                until_sweep: Counter::new(),
                walking: Mutex::new(()),
            }
        }
    }

    /// Takes a hold on each address.
    pub(crate) fn hold_each(&self, addresses: impl Iterator<Item = NonNull<()>>) -> HoldBatch {
        let mut batch = HoldBatch {
            blocks: Vec::new(),
            len: 0,
        };
        let (mut records, mut limit) = (open_block(FIRST_LEN), FIRST_LEN);
        addresses.for_each(|address| {
            if records.len() > limit {
                self.next_block(&mut batch, &mut records, &mut limit);
            }
            let address = address.as_ptr().expose_provenance();
            records.push(Record::new(address, records.len()));
        });
        self.add_block(&mut batch, records);
        batch.blocks.reverse();
        batch
    }

    /// Out of line, so that the rest of the loop above can be part of the container's walk.
    #[cold]
    #[inline(never)]
    fn next_block(&self, batch: &mut HoldBatch, records: &mut Vec<Record>, limit: &mut usize) {
        *limit = (*limit * 4).min(MAX_LEN);
        self.add_block(batch, std::mem::replace(records, open_block(*limit)));
    }

    fn add_block(&self, batch: &mut HoldBatch, records: Vec<Record>) {
        if records.len() > 1 {
            batch.len += records.len() - 1;
            batch.blocks.push(self.push(records));
        }
    }

    /// Lists a block, and returns the records of its holds.
    fn push(&self, records: Vec<Record>) -> Unyielded {
        let records = NonNull::from(Box::leak(records.into_boxed_slice()));
        let (first, len) = (records.cast::<Record>(), records.len() - 1);
        let header = NonNull::from(Box::leak(Box::new(Header {
            owners: AtomicU64::new(len as u64),
            records,
            older: AtomicPtr::new(ptr::null_mut()),
        })));
        header.as_ptr().expose_provenance();
        // SAFETY: the holds own the block, and none can be released yet.
        let (own, older) = unsafe { (first.as_ref(), &header.as_ref().older) };
        own.show(header.addr());
        // ORDERING: pairs with the load in `sweep`, which follows the pointer. That it sees the
        // block at all is up to H1. Model: `scan_meets_a_new_block`.
        let _always_ok = self.newest.fetch_update(Release, Relaxed, |newest| {
            older.store(newest, Relaxed);
            Some(header.as_ptr())
        });
        match self.until_sweep.get().checked_sub(1) {
            // Racing threads may lose counts, which only puts the sweep off a little.
            Some(left) => self.until_sweep.set(left),
            None => {
                self.until_sweep.set(MIN_SWEEP_INTERVAL);
                self.sweep(self.walking.lock(), drop);
            }
        }
        // SAFETY: the block has `len` more records.
        Unyielded(unsafe { first.add(1) }, len)
    }

    /// The blocks that have owners.
    pub(super) fn live(&self) -> Vec<BlockRef> {
        let mut live = Vec::new();
        self.sweep(self.walking.lock(), |block| live.push(block));
        live
    }

    /// Gives `visit` the blocks that have owners, and frees the headers of the rest.
    fn sweep(&self, _walking: MutexGuard<'_, ()>, mut visit: impl FnMut(BlockRef)) {
        let (mut newer, mut listed) = (None::<&Header>, 0);
        // ORDERING: pairs with the exchange in `push`. Model: `scan_meets_a_new_block`.
        let mut next = NonNull::new(self.newest.load(Acquire));
        while let Some(this) = next {
            // SAFETY: it is on the list, whose lock we have (B2).
            let header = unsafe { this.as_ref() };
            // A push may have stored a pointer to an earlier header at the same address.
            let older = ptr::with_exposed_provenance_mut(header.older.load(Relaxed).addr());
            next = NonNull::new(older);
            let one_more = |owners: u64| (owners > 0).then_some(owners + 1);
            // ORDERING: a failure pairs with the subtraction in `BlockRef::drop`.
            // Model: `block_outlives_unlink_and_scan`.
            if header
                .owners
                .fetch_update(Relaxed, Acquire, one_more)
                .is_ok()
            {
                visit(BlockRef(this));
            } else if let Some(newer) = newer {
                // ORDERING: the lock orders it, but for a fork, which must not see the free first.
                newer.older.swap(older, AcqRel);
                // SAFETY: it has no owner (B1), and is off the list.
                drop(unsafe { Box::from_raw(this.as_ptr()) });
                continue;
            }
            (newer, listed) = (Some(header), listed + 1);
        }
        self.until_sweep.set(MIN_SWEEP_INTERVAL.max(listed));
    }

    #[cfg(all(test, not(rcu_loom)))]
    pub(super) fn headers(&self) -> usize {
        let _walking = self.walking.lock();
        // SAFETY: it is on the list, whose lock we have (B2).
        let header = |link: &AtomicPtr<Header>| unsafe { link.load(Acquire).as_ref::<'_>() };
        std::iter::successors(header(&self.newest), |it| header(&it.older)).count()
    }

    /// # Safety
    /// No other thread exists, and this one is in no other call on the list.
    pub(super) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.walking.reset(()) };
    }
}

/// The first of a block's records that are yet to be handed out, and their number. Never zero.
#[derive(Debug)]
struct Unyielded(NonNull<Record>, usize);

/// The holds that [`Handle::hold_each`](crate::Handle::hold_each) took, each with its address. Those
/// that it does not yield are never released.
#[doc(hidden)]
#[derive(Debug)]
pub struct HoldBatch {
    /// The last comes first.
    blocks: Vec<Unyielded>,
    len: usize,
}

// SAFETY: it stands for so many `Hold`s.
unsafe impl Send for HoldBatch {}
// SAFETY: as above.
unsafe impl Sync for HoldBatch {}

impl HoldBatch {
    /// The addresses that it has yet to yield.
    pub fn addresses(&self) -> impl Iterator<Item = *const ()> {
        let records = |&Unyielded(first, len): &Unyielded| {
            // SAFETY: each of these holds owns its block.
            unsafe { NonNull::slice_from_raw_parts(first, len).as_ref() }
        };
        let records = self.blocks.iter().rev().flat_map(records);
        records.map(|record| record.pointer::<()>().cast_const())
    }
}

impl Iterator for HoldBatch {
    type Item = (Hold, *const ());

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let Unyielded(first, len) = self.blocks.last_mut()?;
        let hold = Hold(*first);
        // SAFETY: this is the next record of the block, or its end.
        (*first, *len) = (unsafe { first.add(1) }, *len - 1);
        if *len == 0 {
            self.blocks.pop();
        }
        self.len -= 1;
        let address = hold.record().pointer::<()>().cast_const();
        Some((hold, address))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}
