//! Holds: values kept alive outside any read section.
//!
//! A hold is a hazard pointer that leaves all its fences to grace periods.
//!
//! # Protocol
//! 1. Inside the section in which it found a value, a reader writes the value's address to a
//!    [`record`]. It takes that from its own [`cache`], which a shared [`pool`] refills. Such a record
//!    may show a whole [`array`](mod@array) instead. Many holds at once get a [`block`] of records.
//! 2. After the value's grace period, its free is checked against a [`scan`] of the records.
//! 3. If any shows the address, those are flagged, and the free is [`kept`].
//! 4. A release clears the address. If it then finds the flag, it marks the record as [`released`]
//!    and wakes `rcu_gp`. That sends a free with no holder left back to the list that it came from.
//! 5. A release may just miss its flag. So one grace period after flagging, `rcu_gp` looks at the
//!    records once more.
//!
//! # Invariants
//! - **H1.** An address is written only inside a section that could reach the value. So after the
//!   value's grace period all its holds are visible, and no new one can begin.
//! - **H2.** A hold never moves to another record, which a scan might have passed. Clones share one.
//! - **H3.** Between clearing the address and looking for the flag, a release orders itself with
//!   grace periods. So it sees the flag, or is visible after one that began when the flag was set.
//! - **H4.** The pool's records are never freed, and a scan is one of a block's owners. So a scan may
//!   look at a record whose hold has ended.

mod array;
mod block;
mod cache;
mod index;
mod kept;
mod owned;
mod pool;
mod reclaim;
mod record;
mod released;
mod scan;
#[cfg(all(test, not(rcu_loom)))]
mod tests;

use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub use array::HoldArray;
use block::BlockList;
pub use block::HoldBatch;
pub(crate) use block::leave_block;
pub(crate) use cache::Cache;
use kept::Kept;
use owned::OwnedIndex;
pub(crate) use pool::PooledRecord;
use pool::RecordPool;
pub(crate) use reclaim::Reclaimer;
pub use record::Hold;
pub(crate) use record::{Kind, Record};
use released::ReleasedGroups;
use scan::HeldAddresses;

use crate::queue::Address;
use crate::sync::{self, AtomicBool, Link, Mutex, const_fn};

/// What a domain knows of its holds.
#[derive(Debug)]
pub(crate) struct Holds {
    is_used: AtomicBool,
    pub(crate) records: RecordPool,
    blocks: BlockList,
    /// Made for the first owned hold, under `making_owned`.
    owned: Link<OwnedIndex>,
    making_owned: Mutex<()>,
    /// Held while a scan copies the count of an array out of a record.
    copying: Mutex<()>,
    latest_scan: Mutex<Option<Arc<HeldAddresses>>>,
    kept: Mutex<Kept>,
    released: ReleasedGroups,
}

impl Holds {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                is_used: AtomicBool::new(false),
                records: RecordPool::new(),
                blocks: BlockList::new(),
                owned: Link::empty(),
                making_owned: Mutex::new(()),
                copying: Mutex::new(()),
                latest_scan: Mutex::new(None),
                kept: Mutex::new(Kept::NEW),
                released: ReleasedGroups::new(),
            }
        }
    }

    /// Whether there has been a hold. A value's grace period orders this after its holds (H1).
    #[inline]
    pub(crate) fn is_used(&self) -> bool {
        self.is_used.load(Relaxed)
    }

    /// Called before a record is leased or made.
    pub(crate) fn begin_use(&self) {
        if !self.is_used() {
            self.is_used.store(true, Relaxed);
        }
    }

    pub(crate) fn hold_each(&self, addresses: impl Iterator<Item = NonNull<()>>) -> HoldBatch {
        self.begin_use();
        self.blocks.hold_each(addresses)
    }

    /// For the last owner of a flagged record that has been cleared. It must then wake `rcu_gp`.
    pub(crate) fn note_release(&self, record: &Record) {
        record.unflag();
        self.released.insert(record);
    }

    /// Lets [`has_owned_hold`](Self::has_owned_hold) find `record` while it shows `address`.
    #[inline(always)]
    pub(crate) fn bind(&'static self, record: &'static PooledRecord, address: Address) {
        if !record.bindings.include(address) {
            self.bind_anew(record, address);
        }
    }

    #[cold]
    #[inline(never)]
    fn bind_anew(&'static self, record: &'static PooledRecord, address: Address) {
        let make = || {
            let _making = self.making_owned.lock();
            self.owned.get().unwrap_or_else(|| {
                let index = sync::leak(OwnedIndex::new());
                self.owned.set_static(index);
                index
            })
        };
        self.owned
            .get()
            .unwrap_or_else(make)
            .bind(&self.records, record, address);
    }

    /// Whether an owned hold that was taken before this call is still on `address`.
    #[inline]
    pub(crate) fn has_owned_hold(
        &'static self,
        address: Address,
        is_unreachable: impl FnOnce() -> bool,
    ) -> bool {
        let owned = self.owned.get();
        owned.is_some_and(|index| index.is_held(&self.records, address, is_unreachable))
    }

    /// Every hold goes on protecting its value. What was kept back is the parent's to free.
    ///
    /// # Safety
    /// No other thread exists, and this one holds none of these locks.
    pub(crate) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe {
            self.records.reset_after_fork();
            self.blocks.reset_after_fork();
            self.owned.get().inspect(|index| index.reset_after_fork());
            self.making_owned.reset(());
            self.copying.reset(());
            self.latest_scan.reset(None);
            self.kept.reset(Kept::NEW);
        }
    }
}
