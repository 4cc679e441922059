//! The size of a table, and the rules for choosing it.

use super::bucket::Bucket;

/// The mean entries a bucket past which a table grows. At this load one entry in twenty is in
/// an overflow bucket.
const MAX_LOAD: usize = 4;
/// A table this small does not shrink by itself, lest a few keys resize it again and again.
const SMALL_TABLE: usize = 8;
const MAX_CHAINS_PER_STEP: usize = 64;

/// The size of a table in buckets: a power of two, or zero for no table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Size(pub(super) usize);

impl Size {
    pub(super) const NONE: Self = Self(0);
    pub(super) const ONE: Self = Self(1);
    /// The largest that fits in `isize::MAX` bytes.
    const MAX: Self = Self(1 << (isize::MAX as usize / size_of::<Bucket<(), ()>>()).ilog2());

    /// The smallest size that holds `entries`, or else the largest.
    pub(super) fn holding(entries: usize) -> Self {
        if entries == 0 {
            return Self::NONE;
        }
        Self(entries.div_ceil(MAX_LOAD).next_power_of_two()).min(Self::MAX)
    }

    /// The size for a capacity that the user asked for.
    #[track_caller]
    pub(super) fn requested(entries: usize) -> Self {
        assert!(
            entries <= Self::MAX.capacity(),
            "capacity overflow: no hash table can hold that many entries"
        );
        Self::holding(entries)
    }

    pub(super) fn capacity(self) -> usize {
        self.0 * MAX_LOAD
    }

    /// The chains that a writer moves at a time, out of a table of this size. The smallest tables
    /// move at once. Longer steps suit the processor's prefetcher, and take a few microseconds.
    pub(super) fn chains_per_step(self) -> usize {
        if cfg!(rcu_loom) {
            // So that two buckets make a half-moved table.
            return 1;
        }
        (self.0 / 16).clamp(16, MAX_CHAINS_PER_STEP)
    }

    pub(super) fn shrinks_by_itself(self) -> bool {
        self.0 > SMALL_TABLE
    }

    /// The least to which a table of this size may move in one resize. Each write takes a step, so
    /// a resize lasts for about as many insertions as this has buckets.
    pub(super) fn smallest_successor(self) -> Self {
        Self((self.0 / MAX_CHAINS_PER_STEP).max(1))
    }

    /// The size to which a table of this size should move by itself, if it should.
    ///
    /// It changes by a fixed factor, whatever `len` is. That bounds the work of moving one chain,
    /// and the harm of a `len` that was summed beside writers and is far off.
    #[inline]
    pub(super) fn refit(self, len: usize, reserved: Self) -> Option<Self> {
        let smallest = reserved.max(Self(SMALL_TABLE));
        if len > self.capacity() && self < Self::MAX {
            Some(Self(self.0 * 2))
        } else if len < self.capacity() / 8 && self > smallest {
            Some(Self(self.0 / 4).max(smallest))
        } else {
            None
        }
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use super::*;

    #[test]
    fn refitting_goes_one_way_and_ends_at_a_size_that_fits() {
        for size in (0..12).map(|shift| Size(1 << shift)) {
            for len in 0..10_000 {
                let refit = |size: &Size| size.refit(len, Size::NONE);
                let sizes = Vec::from_iter(iter::successors(Some(size), refit).take(20));
                assert!(sizes.is_sorted() || sizes.iter().rev().is_sorted());
                let fitted = sizes.last().unwrap();
                assert!(fitted.capacity() >= len);
                assert_eq!(refit(fitted), None, "{size:?}, {len}");
            }
        }
    }

    #[test]
    fn a_table_shrinks_no_further_than_its_reservation() {
        assert_eq!(Size(128).refit(0, Size(64)), Some(Size(64)));
        assert_eq!(Size(64).refit(0, Size(64)), None);
    }
}
