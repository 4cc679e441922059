//! Holds: one value kept alive outside any read section.
//!
//! A hold is a hazard pointer that leaves all its fences to grace periods.
//!
//! # Protocol
//! 1. Inside the section in which it found a value, a reader writes the value's address to a
//!    [`record`]. It takes that from its own [`cache`], which a shared [`pool`] refills.
//! 2. After the value's grace period, its free is checked against a [`scan`] of the records.
//! 3. If any shows the address, the [`keeper`] flags those records, and keeps the free back.
//! 4. A release clears the address. If it then finds the flag it tells the keeper, and
//!    the last to do so sends the free to a callback thread.
//! 5. A release may just miss its flag. So one grace period after flagging, the keeper looks at the
//!    records once more.
//!
//! # Invariants
//! - **H1.** An address is written only inside a section that could reach the value. So after the
//!   value's grace period all its holds are visible, and no new one can begin.
//! - **H2.** A hold never moves to another record, which a scan might have passed. Clones share one.
//! - **H3.** Between clearing the address and looking for the flag, a release orders itself with
//!   grace periods. So it sees the flag, or is visible after one that began when the flag was set.
//! - **H4.** Records are never freed, so a scan may look at one that has changed hands.

mod cache;
mod keeper;
mod pool;
mod record;
mod scan;
#[cfg(all(test, not(rcu_loom)))]
mod tests;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) use cache::Cache;
pub(crate) use keeper::Keeper;
use keeper::Kept;
use pool::RecordPool;
pub use record::Hold;
pub(crate) use record::Record;
use scan::HeldAddresses;

use crate::queue::{Address, Nocb};
use crate::stats::Stats;
use crate::sync::{AtomicBool, Counter, Mutex, const_fn};

/// What a domain knows of its holds.
#[derive(Debug)]
pub(crate) struct Holds {
    pub(crate) records: RecordPool,
    latest_scan: Mutex<Option<Arc<HeldAddresses>>>,
    kept: Mutex<Kept>,
    /// Whether `kept` has flags to confirm. Written under its lock.
    has_unconfirmed: AtomicBool,
    /// The keeper's own work and the released frees, in order. Made when it is first needed.
    list: Mutex<Option<&'static Nocb>>,
    /// Frees that have been taken off their queues, and have not finished.
    kept_back: Counter,
}

impl Holds {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                records: RecordPool::new(),
                latest_scan: Mutex::new(None),
                kept: Mutex::new(Kept::NEW),
                has_unconfirmed: AtomicBool::new(false),
                list: Mutex::new(None),
                kept_back: Counter::new(),
            }
        }
    }

    pub(crate) fn fill(&self, stats: &mut Stats) {
        stats.values_kept_back = self.kept_back.get();
    }

    /// Every hold goes on protecting its value. What was kept back is the parent's to free.
    ///
    /// # Safety
    /// No other thread exists, and this one holds none of these locks.
    pub(crate) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe {
            self.records.reset_after_fork();
            self.latest_scan.reset(None);
            self.kept.reset(Kept::NEW);
            self.list.reset(None);
        }
        self.has_unconfirmed.store(false, Relaxed);
        self.kept_back.set(0);
    }
}
