//! The number of entries in a table, spread over cache lines so that writers do not share one.
//!
//! ORDERING: all `Relaxed`, with no partner. The sum is exact for a thread that all changes
//! happen before. Otherwise it only prompts a resize, which counts for itself.

use std::cell::Cell;

use crossbeam_utils::CachePadded;

use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::Relaxed;

const MAX_STRIPES: usize = 64;
const MAX_REVIEW_INTERVAL: usize = 1024;

struct Stripe {
    /// Insertions less removals, wrapping.
    net: AtomicUsize,
    changes_since_review: AtomicUsize,
}

pub(super) struct Tally {
    /// A power of two of them.
    stripes: Box<[CachePadded<Stripe>]>,
    review_interval: usize,
}

impl Tally {
    /// A tally that asks for a review at least once in `buckets / 4` changes, whichever threads
    /// make them. Stripes and interval both grow as the square root of that, so a review's loads
    /// come to at most one a change.
    pub(super) fn new(buckets: usize, len: usize) -> Self {
        let slack = (buckets / 4).max(1);
        let stripes = (1 << (slack.ilog2() / 2)).min(MAX_STRIPES);
        let stripe = |index| Stripe {
            net: AtomicUsize::new(if index == 0 { len } else { 0 }),
            changes_since_review: AtomicUsize::new(0),
        };
        Self {
            stripes: (0..stripes).map(stripe).map(CachePadded::new).collect(),
            review_interval: (slack / stripes).min(MAX_REVIEW_INTERVAL),
        }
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

    pub(super) fn sum(&self) -> usize {
        let nets = self.stripes.iter().map(|stripe| stripe.net.load(Relaxed));
        // Negative if we saw a removal but not the insertion before it.
        (nets.fold(0, usize::wrapping_add) as isize).max(0) as usize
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
            let tally = Tally::new(buckets, 0);
            assert!(tally.stripes.len().is_power_of_two());
            assert!(tally.stripes.len() * tally.review_interval <= buckets / 4);
        }
    }

    #[test]
    fn a_removal_seen_before_its_insertion_counts_as_empty() {
        let tally = Tally::new(1, 0);
        assert!(tally.add(-1));
        assert_eq!(tally.sum(), 0);
        assert!(tally.add(1) && tally.add(1));
        assert_eq!(tally.sum(), 1);
    }
}
