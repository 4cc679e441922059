//! Readers that have no slot, for signal handlers and allocators: two shared counts of guards.
//!
//! # Protocol
//! A guard adds itself to the *active* count, runs a fence, and later subtracts itself from the same
//! count. A grace period that finds both at zero is done with them. Otherwise it must see each at
//! zero once, since a reader may be stopped for any time between choosing a count and adding to it.
//! It drains the idle count first, makes that the active one, and then drains the other. So new guards
//! never keep a count from draining.
//!
//! The driver does not stay for this. It marks the count that it waits for, and whoever finds that
//! count at zero takes the mark off and makes the next move.
//!
//! # Invariants
//! - **S1.** A mark is taken off only by an exchange that finds no guard beside it. So each is taken
//!   once, and however late the exchange comes, it is true of the grace period that set the mark.
//! - **S2.** Nothing here loops, locks, allocates or reaches a thread-local, and nothing needs the
//!   domain to have started.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crate::sync::{AtomicBool, AtomicU64, const_fn, fence};
use crate::tree::Progress;

/// A grace period waits for this count, and then for the other.
const DRAIN_FIRST: u64 = 1;
/// It waits only for this one.
const DRAIN_LAST: u64 = 1 << 1;
const MARKS: u64 = DRAIN_FIRST | DRAIN_LAST;
/// The other bits count guards.
const GUARD: u64 = 1 << 2;

/// One of the two counts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Side(bool);

impl Side {
    fn other(self) -> Self {
        Self(!self.0)
    }
}

#[derive(Debug)]
pub(crate) struct SignalSafeReaders {
    counts: [AtomicU64; 2],
    /// A reader may see an old value. That costs time, and never safety.
    active: AtomicBool,
}

impl SignalSafeReaders {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self { counts: [AtomicU64::new(0), AtomicU64::new(0)], active: AtomicBool::new(false) }
        }
    }

    #[inline]
    fn count(&self, side: Side) -> &AtomicU64 {
        &self.counts[usize::from(side.0)]
    }

    #[inline]
    pub(crate) fn enter(&self) -> Side {
        let side = Side(self.active.load(Relaxed));
        self.count(side).fetch_add(GUARD, Relaxed);
        // ORDERING: pairs with the fence in `GracePeriods::start`. Either that grace period finds us
        // counted, or we see all that was unlinked before it. Model: `signal_safe_guard_is_awaited`.
        fence(SeqCst);
        side
    }

    #[inline]
    pub(crate) fn exit(&self, side: Side) -> Progress {
        // ORDERING: pairs with the loads in `begin` and the exchange in `move_on`, so the section
        // comes before the grace period's end. Model: `signal_safe_guard_is_awaited`.
        let left = self.count(side).fetch_sub(GUARD, Release) - GUARD;
        self.move_on_if_drained(side, left)
    }

    /// Makes a grace period wait for the guards that there are. The caller has run its fence.
    pub(crate) fn begin(&self) -> Progress {
        // ORDERING: pairs with `exit`. Model: `signal_safe_guard_is_awaited`.
        if self.counts.iter().all(|count| count.load(Acquire) == 0) {
            return Progress::Cleared;
        }
        self.drain(Side(self.active.load(Relaxed)).other(), DRAIN_FIRST)
    }

    fn drain(&self, side: Side, mark: u64) -> Progress {
        // ORDERING: pairs with the exchange in `move_on`. Whoever takes the mark off comes after the
        // grace period's start, and after the sections of a count that has drained already.
        // Model: `signal_safe_count_hands_its_sections_on`.
        let marked = self.count(side).fetch_add(mark, Release) + mark;
        self.move_on_if_drained(side, marked)
    }

    #[inline]
    fn move_on_if_drained(&self, side: Side, count: u64) -> Progress {
        match count {
            DRAIN_FIRST | DRAIN_LAST => self.move_on(side, count),
            _ => Progress::Owed,
        }
    }

    #[cold]
    fn move_on(&self, side: Side, mark: u64) -> Progress {
        // ORDERING: pairs with `exit` and `drain`. If it fails, a new guard's exit will try (S1).
        // Model: `signal_safe_guards_drain_in_turn`.
        let taken = self.count(side).compare_exchange(mark, 0, Acquire, Relaxed);
        match taken {
            Err(_) => Progress::Owed,
            Ok(DRAIN_LAST) => Progress::Cleared,
            Ok(_) => {
                self.active.store(side.0, Relaxed);
                self.drain(side.other(), DRAIN_LAST)
            }
        }
    }

    /// Whether the running grace period waits for a guard.
    pub(crate) fn are_awaited(&self) -> bool {
        let mut counts = self.counts.iter().map(|count| count.load(Relaxed));
        counts.any(|count| count & MARKS != 0)
    }

    /// Forgets the grace period, in a forked child. The guards stay: nothing says whose they are.
    pub(super) fn reset_after_fork(&self) {
        for count in &self.counts {
            count.fetch_and(!MARKS, Relaxed);
        }
    }
}
