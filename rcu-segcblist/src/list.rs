//! The four-segment list and its operations.
//!
//! # Invariants
//! - **L1.** NEXT_READY is empty whenever WAIT is.
//! - **L2.** With both occupied, WAIT's label is before NEXT_READY's.
//! - **L3.** The counts cover the segments and every batch that is not yet settled.
//!
//! The label of an empty segment is stale, and never decides anything. Memory safety rests on
//! none of this, only on the chains.

use core::mem;

use crate::chain::Chain;
use crate::{Batch, Entry, GpSeq};

/// A queue of callbacks, cut into four [segments](crate::Segment) by the grace period they wait for.
///
/// Entries join NEXT. [`accelerate`](Self::accelerate) gives them a *label*, the [`GpSeq`] at which
/// they may run, and [`advance`](Self::advance) moves them to DONE once it is reached. Entries in
/// any segment but DONE are *pending*.
///
/// Every operation that changes the list takes constant time and allocates nothing. The list may be
/// moved at any time. Dropping it leaves the heads in it claimed for ever. The
/// [crate's front page](crate) has an example.
#[doc(alias = "rcu_segcblist")]
#[derive(Debug)]
pub struct SegCbList {
    pub(crate) done: Chain,
    pub(crate) wait: Chain,
    pub(crate) next_ready: Chain,
    pub(crate) next: Chain,
    pub(crate) wait_label: GpSeq,
    pub(crate) next_ready_label: GpSeq,
    len: usize,
    lazy_len: usize,
}

impl Default for SegCbList {
    fn default() -> Self {
        Self::new()
    }
}

impl SegCbList {
    /// An empty list.
    #[must_use]
    pub const fn new() -> Self {
        Self {
            done: Chain::new(),
            wait: Chain::new(),
            next_ready: Chain::new(),
            next: Chain::new(),
            wait_label: GpSeq::INITIAL,
            next_ready_label: GpSeq::INITIAL,
            len: 0,
            lazy_len: 0,
        }
    }

    /// The number of entries, including those in batches that are not yet settled.
    #[inline]
    #[must_use]
    pub fn len(&self) -> usize {
        self.len
    }

    /// How many of the entries that [`len`](Self::len) counts are lazy.
    #[inline]
    #[must_use]
    pub fn lazy_len(&self) -> usize {
        self.lazy_len
    }

    /// Whether [`len`](Self::len) is zero: nothing is queued, and no batch is in flight.
    #[inline]
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether DONE is occupied.
    #[inline]
    #[must_use]
    pub fn has_ready(&self) -> bool {
        !self.done.is_empty()
    }

    /// Whether any entry still waits for a grace period.
    #[inline]
    #[must_use]
    pub fn has_pending(&self) -> bool {
        !self.wait.is_empty() || self.has_unlabelled() // L1
    }

    /// Whether NEXT is occupied.
    #[inline]
    #[must_use]
    pub fn has_unlabelled(&self) -> bool {
        !self.next.is_empty()
    }

    /// Appends `entry` to NEXT.
    #[inline]
    pub fn enqueue(&mut self, entry: Entry) {
        self.count(&entry);
        self.next.push(entry);
    }

    /// Puts `entry` right behind the newest entry, to share its grace period. If all entries are
    /// out in a batch, it goes to DONE.
    ///
    /// This suits a barrier's marker, which must follow the others but protects nothing itself.
    ///
    /// # Errors
    /// Hands `entry` back if the list [is empty](Self::is_empty).
    pub fn entrain(&mut self, entry: Entry) -> Result<(), Entry> {
        if self.is_empty() {
            return Err(entry);
        }
        self.count(&entry);
        [&mut self.next, &mut self.next_ready, &mut self.wait]
            .into_iter()
            .find(|segment| !segment.is_empty())
            .unwrap_or(&mut self.done)
            .push(entry);
        Ok(())
    }

    /// Labels with `target` the entries in NEXT and those with a later label. Returns whether the
    /// caller should request the grace period that ends at `target`.
    ///
    /// The list trusts `target`: it must be a [`GpSeq::snap`] taken after the newest enqueue, or
    /// callbacks become ready too soon. If WAIT and NEXT_READY both hold earlier labels there is no
    /// room for a third, and nothing changes; [`advance`](Self::advance) first to make room.
    pub fn accelerate(&mut self, target: GpSeq) -> bool {
        let keeps_label =
            |segment: &Chain, label: GpSeq| !segment.is_empty() && label.is_before(target);
        if !self.has_pending() || keeps_label(&self.next_ready, self.next_ready_label) {
            return false;
        }
        self.next_ready.append(&mut self.next);
        if keeps_label(&self.wait, self.wait_label) {
            self.next_ready_label = target;
        } else {
            self.wait.append(&mut self.next_ready);
            self.wait_label = target;
        }
        true
    }

    /// Moves to DONE the entries whose label `now` has reached.
    pub fn advance(&mut self, now: GpSeq) {
        while !self.wait.is_empty() && now.has_reached(self.wait_label) {
            // At most two rounds, since NEXT_READY is left empty.
            self.done.append(&mut self.wait);
            self.wait.append(&mut self.next_ready);
            self.wait_label = self.next_ready_label;
        }
    }

    /// Moves DONE to the end of `batch`. The counts stay.
    pub fn extract_done(&mut self, batch: &mut Batch) {
        batch.entries.append(&mut self.done);
    }

    /// Moves the pending entries to the end of `batch`, without their labels. The counts stay.
    pub fn extract_pending(&mut self, batch: &mut Batch) {
        batch.entries.append(&mut self.wait);
        batch.entries.append(&mut self.next_ready);
        batch.entries.append(&mut self.next);
    }

    /// Moves the counts into the tally of `batch`, for [`insert_count`](Self::insert_count) to give
    /// to the list that adopts the entries.
    pub fn extract_count(&mut self, batch: &mut Batch) {
        // Each head takes two words of memory, so the counts fit.
        batch.len_change += mem::take(&mut self.len) as isize;
        batch.lazy_change += mem::take(&mut self.lazy_len) as isize;
    }

    /// Moves the entries of `batch` to the front of DONE. The counts stay.
    pub fn insert_done(&mut self, batch: &mut Batch) {
        self.done.prepend(&mut batch.entries);
    }

    /// Moves the entries of `batch` to the end of NEXT. The counts stay.
    pub fn insert_pending(&mut self, batch: &mut Batch) {
        self.next.append(&mut batch.entries);
    }

    /// Settles the tally of `batch` and zeroes it: the counts lose what has been popped so far, and
    /// gain what [`extract_count`](Self::extract_count) took. The batch may still hold entries.
    ///
    /// # Panics
    /// Panics, changing nothing, if more was popped than this list counts, which means that the
    /// batch belongs to another list.
    #[track_caller]
    pub fn insert_count(&mut self, batch: &mut Batch) {
        let len = self.len.checked_add_signed(batch.len_change);
        let lazy_len = self.lazy_len.checked_add_signed(batch.lazy_change);
        (self.len, self.lazy_len) = len
            .zip(lazy_len)
            .expect("a batch was settled with a list that does not count its entries");
        (batch.len_change, batch.lazy_change) = (0, 0);
    }

    /// Adopts all of `source`, leaving it empty. Its DONE goes in front of ours, and its pending
    /// entries lose their labels and go to the end of NEXT.
    ///
    /// The counts move too, so a batch in flight from `source` must be settled with this list.
    pub fn merge(&mut self, source: &mut Self) {
        let mut batch = Batch::new();
        source.extract_count(&mut batch);
        self.insert_count(&mut batch);
        source.extract_done(&mut batch);
        self.insert_done(&mut batch);
        source.extract_pending(&mut batch);
        self.insert_pending(&mut batch);
    }

    #[inline]
    fn count(&mut self, entry: &Entry) {
        self.len += 1;
        self.lazy_len += usize::from(entry.is_lazy());
    }
}
