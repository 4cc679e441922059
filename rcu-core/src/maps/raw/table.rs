//! An array of chains, of fixed size, and the rules for choosing that size.

use super::bucket::{Bucket, Entry};
use super::tally::Tally;
use crate::sync::atomic::Ordering::Relaxed;

/// The mean entries a bucket past which a table grows. At this load one entry in twenty is in
/// an overflow bucket.
const MAX_LOAD: usize = 4;
/// A table this small does not shrink by itself, lest a few keys resize it again and again.
const SMALL_TABLE: usize = 8;
/// The buckets whose entries a copy fetches together, so that the cache misses overlap.
const COPY_BATCH: usize = 32;

/// The size of a table in buckets: a power of two, or zero for no table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Size(pub(super) usize);

impl Size {
    pub(super) const NONE: Self = Self(0);
    /// The largest that fits in `isize::MAX` bytes.
    const MAX: Self = Self(1 << (isize::MAX as usize / size_of::<Bucket<(), ()>>()).ilog2());

    /// The smallest size that holds `entries`, or else the largest. It must not panic, since a
    /// resize calls it while the table is frozen.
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

    /// The size to which a table of this size should move by itself, if it should.
    pub(super) fn refit(self, len: usize, reserved: Self) -> Option<Self> {
        let smallest = reserved.max(Self(SMALL_TABLE));
        if len > self.capacity() && self < Self::MAX {
            Some(Self::holding(len))
        } else if len < self.capacity() / 8 && self > smallest {
            Some(Self::holding(2 * len).max(smallest))
        } else {
            None
        }
    }
}

/// Dropping a table frees its buckets but not its entries, which a newer table may share.
// Aligned so that what every reader loads shares no line with what some writer stores.
#[repr(align(64))]
pub(super) struct Table<K, V> {
    /// A power of two of them.
    pub(super) heads: Box<[Bucket<K, V>]>,
    pub(super) tally: Tally,
}

impl<K, V> Table<K, V> {
    /// A table of vacant slots, whose tally starts at `len`.
    pub(super) fn new(size: Size, len: usize) -> Box<Self> {
        assert!(size.0.is_power_of_two());
        Box::new(Self {
            heads: (0..size.0).map(|_| Bucket::new()).collect(),
            tally: Tally::new(size.0, len),
        })
    }

    pub(super) fn size(&self) -> Size {
        Size(self.heads.len())
    }

    #[inline]
    pub(super) fn head(&self, hash: u64) -> &Bucket<K, V> {
        let index = hash as usize & (self.heads.len() - 1);
        // SAFETY: `new` checked that the length is not zero, so the masked index is below it.
        unsafe { self.heads.get_unchecked(index) }
    }

    /// Shuts writers out for good, and returns the exact number of entries.
    pub(super) fn freeze(&self) -> usize {
        let freeze_and_count = |head: &Bucket<K, V>| -> usize {
            head.freeze();
            head.chain()
                .map(|bucket| bucket.tags().occupied().len())
                .sum()
        };
        self.heads.iter().map(freeze_and_count).sum()
    }

    /// Links every entry of `old` into this table too.
    ///
    /// # Safety
    /// The caller froze `old`, and this table is to take over its entries.
    pub(super) unsafe fn adopt(&mut self, old: &Self) {
        let mut entries: Vec<(u64, *mut Entry<K, V>)> = Vec::new();
        for batch in old.heads.chunks(COPY_BATCH) {
            for bucket in batch.iter().flat_map(Bucket::chain) {
                // ORDERING: freezing took the lock, after every store to these slots.
                // Model: `replace_against_resize`.
                let slots = bucket.tags().occupied();
                entries.extend(slots.map(|slot| (0, bucket.slot(slot).load(Relaxed))));
            }
            for (hash, entry) in &mut entries {
                // SAFETY: with no writer at work a tagged slot holds an entry, live by M1.
                *hash = unsafe { (**entry).hash };
            }
            for (hash, entry) in entries.drain(..) {
                // SAFETY: `&mut self` excludes other writers, and the entry is ours to take.
                unsafe { self.head(hash).append(hash, entry) };
            }
        }
    }
}

impl<K, V> Drop for Table<K, V> {
    fn drop(&mut self) {
        for head in &mut self.heads {
            while head.take_overflow().is_some() {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refitted_table_fits() {
        for size in (0..12).map(|shift| Size(1 << shift)) {
            for len in 0..10_000 {
                let fitted = size.refit(len, Size::NONE).unwrap_or(size);
                assert!(fitted.capacity() >= len);
                assert_eq!(fitted.refit(len, Size::NONE), None, "{size:?}, {len}");
            }
        }
    }

    #[test]
    fn a_table_shrinks_no_further_than_its_reservation() {
        assert_eq!(Size(1024).refit(0, Size(64)), Some(Size(64)));
        assert_eq!(Size(64).refit(0, Size(64)), None);
    }
}
