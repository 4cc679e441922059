//! Sets of a node's children.

use std::ops::{BitOr, BitOrAssign};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use crate::sync::AtomicU64;
use crate::tally::{self, Event};

/// One bit for each child of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mask(u64);

impl Mask {
    pub(super) const EMPTY: Self = Self(0);

    pub(super) const fn of(child: usize) -> Self {
        Self(1 << child)
    }

    pub(super) fn is_empty(self) -> bool {
        self == Self::EMPTY
    }

    pub(super) fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub(super) fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(super) fn among(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub(super) fn only_child(self) -> Option<usize> {
        self.0
            .is_power_of_two()
            .then(|| self.0.trailing_zeros() as usize)
    }

    pub(super) fn children(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let lowest = (!self.is_empty()).then(|| self.0.trailing_zeros() as usize)?;
            self.0 &= self.0 - 1;
            Some(lowest)
        })
    }
}

impl BitOr for Mask {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Mask {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

/// A shared mask. On x86 each change is one instruction, with no loop.
#[derive(Debug)]
pub(super) struct AtomicMask(AtomicU64);

impl AtomicMask {
    pub(super) fn empty() -> Self {
        Self(AtomicU64::new(0))
    }

    pub(super) fn get(&self) -> Mask {
        // ORDERING: pairs with `remove`. A grace period that skips a subtree because its readers
        // have left comes after their last sections. Model: `reader_exits_during_grace_period`.
        Mask(self.0.load(Acquire))
    }

    /// For a mask that nobody else is changing.
    pub(super) fn set(&self, mask: Mask) {
        self.0.store(mask.0, Release);
    }

    pub(super) fn insert(&self, mask: Mask) {
        tally::count(Event::SharedWrite);
        // ORDERING: pairs with `remove`. A driver that undoes a join sees that there was one.
        // Model: `reader_goes_dormant_while_entering`.
        self.0.fetch_or(mask.0, Release);
    }

    pub(super) fn remove(&self, mask: Mask) {
        tally::count(Event::SharedWrite);
        // ORDERING: pairs with `get` and `insert`. Models: `reader_exits_during_grace_period`,
        // `reader_goes_dormant_while_entering`.
        self.0.fetch_and(!mask.0, AcqRel);
    }

    /// Clears bits that are set, and that nobody else will clear. Returns whether they were the last.
    pub(super) fn take(&self, mask: Mask) -> bool {
        tally::count(Event::SharedWrite);
        // ORDERING: pairs with itself: whoever empties the mask comes after all who cleared a bit.
        // Model: `two_leaves_report_to_root`.
        let before = Mask(self.0.fetch_sub(mask.0, AcqRel));
        debug_assert_eq!(before.among(mask), mask, "a report was made twice");
        before == mask
    }
}
