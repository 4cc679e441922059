//! The number of entries in a table, spread over cache lines so that writers do not share one.
//!
//! ORDERING: all `Relaxed`, with no partner. The sum is exact for a thread that all changes
//! happen before. Otherwise it is an estimate, on which only the table's size depends.
//!
//! A change is counted by the table whose chain it changed, perhaps after that chain has moved.
//! So a successor counts for itself the entries that move in, and then needs no earlier tally.

use std::cell::Cell;
use std::iter;

use crossbeam_utils::CachePadded;

use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::Relaxed;

const MAX_STRIPES: usize = 64;
const MAX_REVIEW_INTERVAL: usize = 1024;

struct Stripe {
    /// Insertions less removals, wrapping.
    net: AtomicUsize,
    /// Only a hint, so loom need not see it.
    changes_since_review: std::sync::atomic::AtomicUsize,
}

pub(super) struct Tally {
    /// A power of two of them.
    stripes: Box<[CachePadded<Stripe>]>,
    review_interval: usize,
    /// The entries that have moved in from the table before.
    inherited: AtomicUsize,
}

impl Tally {
    /// A tally that asks for a review at least once in `buckets / 4` changes, whichever threads
    /// make them. Stripes and interval both grow as the square root of that, so a review's loads
    /// come to at most one a change.
    pub(super) fn new(buckets: usize) -> Self {
        let slack = (buckets / 4).max(1);
        let stripes = (1 << (slack.ilog2() / 2)).min(MAX_STRIPES);
        let stripe = |_| Stripe {
            net: AtomicUsize::new(0),
            changes_since_review: 0.into(),
        };
        Self {
            stripes: (0..stripes).map(stripe).map(CachePadded::new).collect(),
            review_interval: (slack / stripes).min(MAX_REVIEW_INTERVAL),
            inherited: AtomicUsize::new(0),
        }
    }

    /// Counts entries that have moved in. Only the holder of the resize lock calls it.
    pub(super) fn inherit(&self, entries: usize) {
        let inherited = self.inherited.load(Relaxed);
        self.inherited.store(inherited + entries, Relaxed);
    }

    /// Counts a change. Returns whether it is time to compare the sum with the table's size.
    #[inline]
    #[must_use]
    pub(super) fn add(&self, change: isize) -> bool {
        let stripe = &self.stripes[thread_number() & (self.stripes.len() - 1)];
        stripe.net.fetch_add(change as usize, Relaxed);
        // Threads that share a stripe may lose a step here, which only delays a review.
        let changes = stripe.changes_since_review.load(Relaxed) + 1;
        let due = changes >= self.review_interval;
        stripe
            .changes_since_review
            .store(if due { 0 } else { changes }, Relaxed);
        due
    }

    /// The entries of a table and of its `successor`, which inherits what is counted here.
    pub(super) fn sum(&self, successor: Option<&Self>) -> usize {
        let stripes = iter::once(self).chain(successor).flat_map(|it| &it.stripes);
        let nets = stripes.map(|stripe| stripe.net.load(Relaxed));
        let sum = nets.fold(self.inherited.load(Relaxed), usize::wrapping_add);
        // Negative if we saw a removal but not the insertion before it.
        (sum as isize).max(0) as usize
    }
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
            assert!(tally.stripes.len() * tally.review_interval <= buckets / 4);
        }
    }

    #[test]
    fn a_removal_seen_before_its_insertion_counts_as_empty() {
        let tally = Tally::new(1);
        assert!(tally.add(-1));
        assert_eq!(tally.sum(None), 0);
        assert!(tally.add(1) && tally.add(1));
        assert_eq!(tally.sum(None), 1);
    }
}
