//! Checking frees against the holds, and sending them back to their lists.

use std::sync::Arc;

use rcu_segcblist::GpSeq;

use super::Holds;
use super::kept::{Kept, KeptFree};
use super::scan::HeldAddresses;
use crate::context;
use crate::grace::GracePeriods;
use crate::invoke::Pool;
use crate::queue::{Address, Amount, Block, Deferred, Nocb};
use crate::request::Requests;

/// The most records that a writer scans for each free that it has queued, up to a block of them:
/// about half a microsecond's work.
pub(super) const RECORDS_PER_FREE: usize = 64;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Reclaimer {
    pub(crate) holds: &'static Holds,
    pub(crate) grace: &'static GracePeriods,
    pub(crate) requests: &'static Requests,
    pub(crate) pool: &'static Pool,
}

impl Reclaimer {
    /// A scan for the values whose grace period the caller knows to be over. `None` if there is
    /// none yet, and one would read more than `limit()` records.
    fn scan(self, limit: impl FnOnce() -> usize) -> Option<Arc<HeldAddresses>> {
        let now = self.grace.current();
        let latest = self.holds.latest_scan.lock().clone();
        if let Some(latest) = latest.filter(|it| it.covers(now)) {
            return Some(latest);
        }
        let scan = Arc::new(HeldAddresses::scan(self.holds, now, limit())?);
        let _freed_unlocked = self.holds.latest_scan.lock().replace(Arc::clone(&scan));
        if !scan.is_small() {
            // So that `after_grace_period` lets it go.
            self.requests.request(None, self.grace.snapshot());
        }
        Some(scan)
    }

    /// What is held, of the values whose grace period the caller knows to be over, if anything is.
    pub(crate) fn held_addresses(self) -> Option<Arc<HeldAddresses>> {
        let scan = self.holds.is_used().then(|| self.scan(|| usize::MAX));
        scan.flatten().filter(|scan| !scan.is_empty())
    }

    /// Takes the frees of held values out of a ready block of `list`, and returns how many.
    ///
    /// A writer in the middle of its plain frees gets `None` instead of a long scan, and must leave
    /// the block to a callback thread.
    pub(crate) fn take_held(self, block: &mut Block, list: &'static Nocb) -> Option<usize> {
        if !self.holds.is_used() || block.addresses().next().is_none() {
            return Some(0);
        }
        let len = block.len();
        let scan = self.scan(|| {
            let may_decline = !context::is_in_callback() && self.pool.has_spare_thread();
            if may_decline {
                // Not this block's alone, since a busy writer's blocks are cut short now and then.
                let queued = list.counts.position().backlog().min(Block::LEN as u64);
                len.max(queued as usize) * RECORDS_PER_FREE
            } else {
                usize::MAX
            }
        })?;
        if !scan.is_empty() && block.addresses().any(|address| scan.shows(address)) {
            let amount = block.amount.for_each_call();
            self.with_kept(|kept| {
                block.filter_values(
                    |address| scan.shows(address),
                    |address, free| kept.keep(address, KeptFree { free, list, amount }, &scan),
                );
            });
        }
        Some(len - block.len())
    }

    /// Keeps one free on behalf of `list`, or gives it back if its value is no longer held.
    pub(crate) fn keep(
        self,
        (address, free): (Address, Deferred),
        list: &'static Nocb,
        scan: &Arc<HeldAddresses>,
    ) -> Option<Deferred> {
        let amount = Amount::UNKNOWN_CALL;
        self.with_kept(|kept| kept.keep(address, KeptFree { free, list, amount }, scan))
    }

    fn with_kept<R>(self, work: impl FnOnce(&mut Kept) -> R) -> R {
        let mut kept = self.holds.kept.lock();
        let result = work(&mut kept);
        // ORDERING: the snapshot's fence puts the new flags before that grace period, so later
        // releases see them. Model: `release_races_with_its_flag`.
        let (target, jobs) = kept.finish(|| self.grace.snapshot());
        drop(kept);
        jobs.into_iter()
            .for_each(|list| self.pool.submit([Some(list), None]));
        if let Some(target) = target {
            self.requests.request(None, target);
        }
        result
    }

    /// Sends back the frees whose last release has told of itself, and then does `more`.
    fn collect_and(self, more: impl FnOnce(&mut Kept)) {
        if self.holds.is_used() {
            self.with_kept(|kept| {
                self.holds
                    .released
                    .take()
                    .for_each(|keys| kept.look_at_group(keys));
                more(kept);
            });
        }
    }

    /// For `rcu_gp`, when a release has woken it.
    pub(crate) fn collect(self) {
        self.collect_and(|_| ());
    }

    /// For a barrier: sends back every free whose last release happened before this call.
    pub(crate) fn collect_all(self) {
        self.collect_and(Kept::look_at_unconfirmed);
    }

    /// For `rcu_gp`, which has seen `gp_seq` at `now`.
    pub(crate) fn after_grace_period(self, now: GpSeq) {
        if self.holds.is_used() {
            let outdated = self.holds.latest_scan.lock().take_if(|it| !it.covers(now));
            drop(outdated);
        }
        self.collect_and(|kept| kept.confirm(now));
    }
}
