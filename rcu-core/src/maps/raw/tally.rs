//! The number of entries in a table, spread over cache lines so that writers do not share one.
//!
//! # Protocol
//! Insertions and removals are counted apart, and both counts only rise. An insertion is counted
//! before it takes effect, and a removal after. A sum reads the removals first, and so finds the
//! insertion of each among the others. It is therefore never less than the table had at some
//! moment of the call, and it is exact for a thread that all changes happen before.
//!
//! A change is counted by the table whose chain it changed, perhaps after that chain has moved.
//! So a successor counts for itself the entries that move in, and then needs no earlier tally.

use std::cell::Cell;
use std::iter;

use crossbeam_utils::CachePadded;

use super::size::Size;
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const MAX_STRIPES: usize = 64;
const MAX_REVIEW_INTERVAL: usize = 1024;
/// How often a sum starts again because its thread was held up in the middle.
const RECOUNTS: usize = 2;

/// The counts wrap.
struct Stripe {
    insertions: AtomicUsize,
    removals: AtomicUsize,
    review_interval: usize,
    /// A small table is reviewed at nearly every change, and a removal gives it nothing to do.
    reviews_removals: bool,
    /// Only a hint, so loom need not see it.
    changes_since_review: std::sync::atomic::AtomicUsize,
}

impl Stripe {
    #[inline]
    fn is_review_due(&self) -> bool {
        // Threads that share a stripe may lose a step here, which only delays a review.
        let changes = self.changes_since_review.load(Relaxed) + 1;
        let is_due = changes >= self.review_interval;
        self.changes_since_review
            .store(if is_due { 0 } else { changes }, Relaxed);
        is_due
    }

    #[inline]
    fn removals(&self) -> usize {
        // ORDERING: pairs with `count_removal`. Without it, a sum may take off an entry that it
        // has not added. Model: `len_counts_a_key_that_stays`.
        self.removals.load(Acquire)
    }
}

pub(super) struct Tally {
    /// A power of two of them.
    stripes: Box<[CachePadded<Stripe>]>,
    /// The entries that have moved in from the table before. The root's store of the table
    /// publishes it.
    inherited: AtomicUsize,
}

impl Tally {
    /// A tally that asks for a review at least once in `buckets / 4` changes, whichever threads
    /// make them. Stripes and interval both grow as the square root of that, so a review reads at
    /// most one stripe for each change.
    pub(super) fn new(buckets: usize) -> Self {
        let slack = (buckets / 4).max(1);
        let stripes = (1 << (slack.ilog2() / 2)).min(MAX_STRIPES);
        let stripe = |_| Stripe {
            insertions: AtomicUsize::new(0),
            removals: AtomicUsize::new(0),
            review_interval: (slack / stripes).min(MAX_REVIEW_INTERVAL),
            reviews_removals: Size(buckets).shrinks_by_itself(),
            changes_since_review: 0.into(),
        };
        Self {
            stripes: (0..stripes).map(stripe).map(CachePadded::new).collect(),
            inherited: AtomicUsize::new(0),
        }
    }

    /// Counts entries that have moved in. Only the holder of the resize lock calls it.
    pub(super) fn inherit(&self, entries: usize) {
        let inherited = self.inherited.load(Relaxed);
        self.inherited.store(inherited + entries, Relaxed);
    }

    /// Counts an entry that is about to be linked. Returns whether it is time to compare the sum
    /// with the table's size.
    #[inline]
    #[must_use]
    pub(super) fn count_insertion(&self) -> bool {
        let stripe = self.own_stripe();
        // ORDERING: the store of the entry publishes it. Model: `insert_against_clear_of_an_empty_map`.
        stripe.insertions.fetch_add(1, Relaxed);
        stripe.is_review_due()
    }

    /// Like [`count_insertion`](Self::count_insertion), for an entry that has been unlinked.
    #[inline]
    #[must_use]
    pub(super) fn count_removal(&self) -> bool {
        let stripe = self.own_stripe();
        // ORDERING: pairs with `Stripe::removals`. Model: `len_counts_a_key_that_stays`.
        stripe.removals.fetch_add(1, Release);
        stripe.reviews_removals && stripe.is_review_due()
    }

    #[inline]
    fn own_stripe(&self) -> &Stripe {
        &self.stripes[thread_number() & (self.stripes.len() - 1)]
    }

    /// About the [`sum`](Self::sum), in one reading. Beside writers it may err either way.
    #[inline]
    pub(super) fn estimate(&self, successor: Option<&Self>) -> usize {
        // ORDERING: none, as only the table's size depends on it.
        let net =
            |it: &Stripe| (it.insertions.load(Relaxed)).wrapping_sub(it.removals.load(Relaxed));
        let own = self.total(net).wrapping_add(self.inherited.load(Relaxed));
        let both = own.wrapping_add(successor.map_or(0, |it| it.total(net)));
        // Negative if we saw a removal but not the insertion before it.
        (both as isize).max(0) as usize
    }

    /// The entries of a table and of the `successors` that inherit what is counted here. It asks
    /// for them afresh at each reading, since an insertion may have gone to a new one.
    pub(super) fn sum<'a, I>(&'a self, successors: impl Fn() -> I) -> usize
    where
        I: Iterator<Item = &'a Self>,
    {
        let tallies = || iter::once(self).chain(successors());
        let inherited = self.inherited.load(Relaxed);
        let insertions = || {
            let totals = tallies().map(|it| it.total(|it| it.insertions.load(Relaxed)));
            totals.fold(inherited, usize::wrapping_add)
        };
        let removals = || {
            let totals = tallies().map(|it| it.total(Stripe::removals));
            totals.fold(0, usize::wrapping_add)
        };
        difference(insertions, removals)
    }

    #[inline]
    fn total(&self, count: impl Fn(&Stripe) -> usize) -> usize {
        let counts = self.stripes.iter().map(|stripe| count(stripe));
        counts.fold(0, usize::wrapping_add)
    }
}

/// Insertions less removals. Entries that come and go between the two readings count too, so it
/// reads again if they may be a large part of the result.
fn difference(insertions: impl Fn() -> usize, removals: impl Fn() -> usize) -> usize {
    let mut removed = removals();
    // Each result is as safe as the last, so the models need only one.
    let recounts = if cfg!(rcu_loom) { 0 } else { RECOUNTS };
    for _ in 0..recounts {
        let len = insertions().wrapping_sub(removed);
        let removed_before = std::mem::replace(&mut removed, removals());
        if removed.wrapping_sub(removed_before) <= len / 8 {
            return len;
        }
    }
    insertions().wrapping_sub(removed)
}

/// Threads are numbered in turn, so those that start together use different stripes.
#[inline]
fn thread_number() -> usize {
    // Only a hint, so loom need not see it.
    static NEXT: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(1);
    thread_local!(static NUMBER: Cell<usize> = const { Cell::new(0) });

    if NUMBER.get() == 0 {
        NUMBER.set(NEXT.fetch_add(1, Relaxed));
    }
    NUMBER.get()
}

#[cfg(all(test, not(rcu_loom)))]
mod tests {
    use super::*;

    #[test]
    fn unreviewed_changes_stay_within_a_quarter_of_the_buckets() {
        for buckets in (2..40)
            .map(|shift| 1_u64 << shift)
            .flat_map(usize::try_from)
        {
            let tally = Tally::new(buckets);
            assert!(tally.stripes.len().is_power_of_two());
            assert!(tally.stripes.len() * tally.stripes[0].review_interval <= buckets / 4);
        }
    }

    #[test]
    fn removals_call_for_a_review_only_where_the_table_can_shrink() {
        for (buckets, is_reviewed) in [(8, false), (16, true)] {
            let tally = Tally::new(buckets);
            assert_eq!((0..4).any(|_| tally.count_removal()), is_reviewed);
            assert!((0..4).any(|_| tally.count_insertion()));
        }
    }

    #[test]
    fn an_estimate_that_sees_a_removal_before_its_insertion_is_zero() {
        let tally = Tally::new(1);
        _ = tally.count_removal();
        assert_eq!(tally.estimate(None), 0);
        assert!(tally.count_insertion() && tally.count_insertion());
        assert_eq!(tally.estimate(None), 1);
    }

    /// The sum of a table in which 100 entries stay, and `churn[n]` others come and go just before
    /// the `n`th reading of either count.
    fn sum_beside(start: usize, churn: &[usize]) -> usize {
        let (readings, removed) = (Cell::new(0), Cell::new(start));
        let removals = || {
            let passed = churn.get(readings.replace(readings.get() + 1));
            removed.set(removed.get().wrapping_add(*passed.unwrap_or(&0)));
            removed.get()
        };
        difference(|| removals().wrapping_add(100), removals)
    }

    #[test]
    fn a_sum_that_is_held_up_once_is_still_exact() {
        for start in [0, usize::MAX - 150] {
            for reading in 0..6 {
                let mut churn = [0; 6];
                churn[reading] = 50_000;
                assert_eq!(sum_beside(start, &churn), 100);
            }
        }
    }

    #[test]
    fn a_sum_that_is_always_held_up_ends_and_errs_upward() {
        assert_eq!(sum_beside(0, &[50_000; 100]), 50_100);
    }
}
