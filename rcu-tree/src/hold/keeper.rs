//! Keeping a held value's free back, and letting it go.
//!
//! A writer only looks its frees up in a scan, and makes one only if that is cheap for their number.
//! The rest is done on a list of the keeper's own, which the callback threads run like any other.
//!
//! # Invariants
//! - **K1.** A kept free counts the records that are flagged for its address, and goes when none is.
//! - **K2.** A free leaves [`Kept`] and joins the list under one lock, so a barrier misses none.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rcu_segcblist::GpSeq;

use super::record::Record;
use super::{Address, HeldAddresses, Holds};
use crate::context;
use crate::grace::GracePeriods;
use crate::invoke::Pool;
use crate::queue::{Amount, Backlog, Block, Deferred, Nocb};
use crate::request::Requests;
use crate::sync;

/// The most records that a writer scans for each free in its block: about half a microsecond's work.
const RECORDS_PER_FREE: usize = 64;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Keeper {
    pub(crate) holds: &'static Holds,
    pub(crate) grace: &'static GracePeriods,
    pub(crate) requests: &'static Requests,
    pub(crate) pool: &'static Pool,
    /// A free counts toward it while it waits for a callback thread, but not for a hold.
    pub(crate) backlog: &'static Backlog,
}

#[derive(Debug)]
pub(super) struct Kept {
    frees: BTreeMap<Address, KeptFree>,
    /// What each flagged record, by its own address, was flagged for.
    flags: BTreeMap<usize, Address>,
    /// Records whose release may have missed its flag, and when that will show (H3).
    unconfirmed: VecDeque<(GpSeq, Vec<&'static Record>)>,
}

#[derive(Debug)]
struct KeptFree {
    free: Deferred,
    holders: usize,
}

impl Kept {
    pub(super) const NEW: Self = Self {
        frees: BTreeMap::new(),
        flags: BTreeMap::new(),
        unconfirmed: VecDeque::new(),
    };

    /// What `record` shows. If it is flagged for anything else, that hold is over, and its free is
    /// added to `released` if the hold was the last (K1).
    fn look_at(&mut self, record: &Record, released: &mut Vec<Deferred>) -> Option<Address> {
        let shown = record.address();
        match self.flags.entry(key(record)) {
            Entry::Occupied(flag) if Some(*flag.get()) != shown => {
                record.unflag();
                if let Entry::Occupied(mut kept) = self.frees.entry(flag.remove()) {
                    kept.get_mut().holders -= 1;
                    if kept.get().holders == 0 {
                        released.push(kept.remove().free);
                    }
                }
            }
            _ => {}
        }
        shown
    }
}

fn amount(frees: usize) -> Amount {
    Amount {
        len: frees as u64,
        bytes: (frees * size_of::<Deferred>()) as u64,
        unweighed: frees as u64,
    }
}

fn key(record: &Record) -> usize {
    std::ptr::from_ref(record).addr()
}

impl Keeper {
    #[inline]
    pub(crate) fn has_had_holds(self) -> bool {
        self.holds.records.is_used()
    }

    /// A scan for the values whose grace period the caller knows to be over, if it found any hold.
    pub(crate) fn scan(self) -> Option<Arc<HeldAddresses>> {
        if !self.has_had_holds() {
            return None;
        }
        let scan = self.recent_scan().unwrap_or_else(|| self.new_scan());
        (!scan.is_empty()).then_some(scan)
    }

    fn recent_scan(self) -> Option<Arc<HeldAddresses>> {
        let now = self.grace.current();
        let latest = self.holds.latest_scan.lock().clone();
        latest.filter(|it| it.covers(now))
    }

    fn new_scan(self) -> Arc<HeldAddresses> {
        let now = self.grace.current();
        let scan = Arc::new(HeldAddresses::new(now, &self.holds.records.leased()));
        let _freed_unlocked = self.holds.latest_scan.lock().replace(Arc::clone(&scan));
        scan
    }

    /// Takes the frees of held values out of a ready block. Returns how many it took.
    pub(crate) fn take_held(self, block: &mut Block) -> usize {
        if !self.has_had_holds() || !block.has_values() {
            return 0;
        }
        let scan = match self.recent_scan() {
            Some(scan) => scan,
            None if self.would_delay_writer(block) => return self.check_later(block),
            None => self.new_scan(),
        };
        if scan.is_empty() {
            return 0;
        }
        let frees = block.take_values(|address| scan.shows(address));
        let count = frees.len();
        if count > 0 {
            self.keep_later(frees, scan);
        }
        count
    }

    /// Outside a callback, this is a writer in the middle of its plain frees. It makes the scan
    /// after all if the callback threads are not keeping up.
    fn would_delay_writer(self, block: &Block) -> bool {
        const MOST_BYTES_WAITING: u64 = 4 << 20;
        !context::is_in_callback()
            && self.holds.records.leased_len() > block.len() * RECORDS_PER_FREE
            && self.backlog.get().bytes < MOST_BYTES_WAITING
    }

    /// Leaves all of a block's plain frees of values, and the scan, to a callback thread.
    fn check_later(self, block: &mut Block) -> usize {
        let frees = block.take_values(|_| true);
        let (count, amount) = (frees.len(), block.amount);
        self.backlog.add(amount);
        self.run_later([Deferred::new(move || {
            let scan = self.recent_scan().unwrap_or_else(|| self.new_scan());
            let (held, unheld): (Vec<_>, _) = frees.into_iter().partition(|it| scan.shows(it.0));
            unheld.into_iter().for_each(|(_, free)| free.call());
            self.holds.kept_back.add(held.len() as u64);
            self.keep(held, &scan);
            self.backlog.remove(amount);
        })]);
        count
    }

    /// Takes over frees whose addresses `scan` shows.
    pub(crate) fn keep_later(self, frees: Vec<(Address, Deferred)>, scan: Arc<HeldAddresses>) {
        let amount = amount(frees.len());
        self.holds.kept_back.add(amount.len);
        self.backlog.add(amount);
        self.run_later([Deferred::new(move || {
            self.keep(frees, &scan);
            self.backlog.remove(amount);
        })]);
    }

    fn keep(self, frees: Vec<(Address, Deferred)>, scan: &HeldAddresses) {
        let (mut flagged, mut released) = (Vec::new(), Vec::new());
        let mut kept = self.holds.kept.lock();
        for (address, free) in frees {
            let before = flagged.len();
            for record in scan.holders(address) {
                let still_holds = kept.look_at(record, &mut released) == Some(address);
                if still_holds && kept.flags.insert(key(record), address).is_none() {
                    record.flag();
                    flagged.push(record);
                }
            }
            let holders = flagged.len() - before;
            match kept.frees.entry(address) {
                // Another count of one `Arc`. The first is enough to keep it alive.
                Entry::Occupied(first) => {
                    first.into_mut().holders += holders;
                    released.push(free);
                }
                Entry::Vacant(place) if holders > 0 => _ = place.insert(KeptFree { free, holders }),
                Entry::Vacant(_) => released.push(free),
            }
        }
        self.free_later(released);
        if flagged.is_empty() {
            return;
        }
        // ORDERING: the snapshot's fence puts this and the flags before that grace period, so
        // `confirm` and later releases see them. Model: `release_races_with_its_flag`.
        self.holds.has_unconfirmed.store(true, Relaxed);
        let target = self.grace.snapshot();
        kept.unconfirmed.push_back((target, flagged));
        drop(kept);
        self.requests.request(None, target);
    }

    /// For `rcu_gp`, which has seen `gp_seq` at `now`: finds the releases that missed their flags.
    pub(crate) fn confirm(self, now: GpSeq) {
        let holds = self.holds;
        if !holds.has_unconfirmed.load(Relaxed) {
            return;
        }
        let (mut kept, mut released) = (holds.kept.lock(), Vec::new());
        let due = kept.unconfirmed.partition_point(|it| now.has_reached(it.0));
        let due = Vec::from_iter(kept.unconfirmed.drain(..due));
        for record in due.into_iter().flat_map(|it| it.1) {
            kept.look_at(record, &mut released);
        }
        let has_more = !kept.unconfirmed.is_empty();
        holds.has_unconfirmed.store(has_more, Relaxed);
        self.free_later(released);
    }

    /// Ends the hold of a record that may be flagged.
    pub(crate) fn release(self, record: &Record) {
        let (mut kept, mut released) = (self.holds.kept.lock(), Vec::new());
        record.clear();
        // A forked child may have a flag that it knows nothing of.
        record.unflag();
        kept.look_at(record, &mut released);
        self.free_later(released);
    }

    /// For a barrier whose markers have all run: calls `finish` once the values whose holds were
    /// released before it have been freed too.
    pub(crate) fn after_released(self, finish: impl FnOnce() + Send + 'static) {
        if self.is_idle() {
            return finish();
        }
        // Behind the frees that are yet to be kept or let go.
        self.run_later([Deferred::new(move || {
            let (mut kept, mut released) = (self.holds.kept.lock(), Vec::new());
            for record in Vec::from_iter(kept.unconfirmed.iter().flat_map(|it| it.1.clone())) {
                kept.look_at(record, &mut released);
            }
            self.free_later(released);
            self.run_later([Deferred::new(finish)]);
        })]);
    }

    fn is_idle(self) -> bool {
        let kept = self.holds.kept.lock();
        let list = *self.holds.list.lock();
        kept.unconfirmed.is_empty() && !list.is_some_and(Nocb::is_scheduled)
    }

    /// Called with `kept` locked (K2).
    fn free_later(self, released: Vec<Deferred>) {
        let (holds, backlog, count) = (self.holds, self.backlog, released.len());
        if count > 0 {
            backlog.add(amount(count));
            let uncount = Deferred::new(move || {
                backlog.remove(amount(count));
                holds.kept_back.subtract(count as u64);
            });
            self.run_later(released.into_iter().chain([uncount]));
        }
    }

    fn run_later(self, calls: impl IntoIterator<Item = Deferred>) {
        let new = || sync::leak(Nocb::new(self.backlog));
        let list = *self.holds.list.lock().get_or_insert_with(new);
        self.pool.submit([list.push(calls).then_some(list), None]);
    }
}
