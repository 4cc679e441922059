//! A walk over a table's entries, beside writers and resizes.

use std::iter::StepBy;
use std::mem;
use std::ops::Range;

use super::bucket::{Bucket, Entry};
use super::table::{Successor, Table};
use super::tags::{SLOTS, SlotSet};

/// The entries that `fold` gathers before it hands them on.
const BATCH: usize = 128;

/// The entries of a map. It meets each key that is not removed exactly once.
///
/// The chains of the table that it starts on divide the keys among them. It reads each chain in
/// one place: where it is, or in the successor if it had moved by then. In either, a key keeps its
/// slot (M2), and a chain that moves while it is being read stays as it was (M6).
pub(in crate::maps) struct Entries<'a, K, V> {
    table: Option<&'a Table<K, V>>,
    indexes: Range<usize>,
    moved: Option<MovedChain<'a, K, V>>,
    bucket: Option<&'a Bucket<K, V>>,
    slots: SlotSet,
}

/// A chain that is being read in the successor.
struct MovedChain<'a, K, V> {
    from: &'a Table<K, V>,
    index: usize,
    to: Successor<'a, K, V>,
    /// The successor's chains that took its entries, and that are still to be read.
    parts: StepBy<Range<usize>>,
}

impl<'a, K, V> Entries<'a, K, V> {
    pub(super) fn new(table: Option<&'a Table<K, V>>) -> Self {
        Self {
            table,
            indexes: 0..table.map_or(0, |table| table.size().0),
            moved: None,
            bucket: None,
            slots: SlotSet::NONE,
        }
    }

    #[inline]
    fn next_in_bucket(&mut self) -> Option<&'a Entry<K, V>> {
        let (bucket, moved) = (self.bucket?, self.moved.as_ref());
        let mut entries = self.slots.by_ref().filter_map(|slot| bucket.entry(slot));
        entries.find(|entry| moved.is_none_or(|it| it.covers(entry)))
    }

    #[inline]
    fn next_bucket(&mut self) -> Option<&'a Bucket<K, V>> {
        let overflow = self.bucket.and_then(Bucket::next);
        self.bucket = overflow.or_else(|| self.next_head());
        self.bucket
    }

    #[inline]
    fn next_head(&mut self) -> Option<&'a Bucket<K, V>> {
        if let Some(head) = self.moved.as_mut().and_then(MovedChain::next_head) {
            return Some(head);
        }
        let (table, index) = (self.table?, self.indexes.next()?);
        let head = table.head(index);
        let successor = head.tags().is_moved().then(|| table.successor()).flatten();
        self.moved = successor.map(|to| MovedChain {
            from: table,
            index,
            to,
            parts: (index % to.size().0..to.size().0).step_by(table.size().0),
        });
        self.moved
            .as_mut()
            .map_or(Some(head), MovedChain::next_head)
    }
}

impl<'a, K, V> MovedChain<'a, K, V> {
    fn next_head(&mut self) -> Option<&'a Bucket<K, V>> {
        // SAFETY: we saw that chain `index` has moved, and each part is congruent to it.
        self.parts.next().map(|part| unsafe { self.to.head(part) })
    }

    /// A shrink merges chains, so the successor's has the entries of others too.
    fn covers(&self, entry: &Entry<K, V>) -> bool {
        self.from.index(entry.hash) == self.index
    }
}

impl<'a, K, V> Iterator for Entries<'a, K, V> {
    type Item = &'a Entry<K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(entry) = self.next_in_bucket() {
                return Some(entry);
            }
            self.slots = self.next_bucket()?.tags().occupied();
        }
    }

    /// Reads ahead, so that no branch depends on how full a bucket is. Those are mispredicted, and
    /// take most of the time in a loop of `next`.
    #[inline]
    fn fold<B, F: FnMut(B, Self::Item) -> B>(mut self, mut result: B, mut add: F) -> B {
        while let Some(entry) = self.next_in_bucket() {
            result = add(result, entry);
        }
        let (mut batch, mut len) = ([None; BATCH + SLOTS], 0);
        while let Some(bucket) = self.next_bucket() {
            let mut gather = |entry: Option<Self::Item>| {
                batch[len] = entry;
                len += usize::from(entry.is_some());
            };
            match &self.moved {
                None => bucket.entries().for_each(gather),
                Some(moved) => (bucket.entries())
                    .for_each(|entry| gather(entry.filter(|entry| moved.covers(entry)))),
            }
            if len >= BATCH {
                let full = &batch[..mem::take(&mut len)];
                result = full.iter().flatten().copied().fold(result, &mut add);
            }
        }
        batch[..len].iter().flatten().copied().fold(result, add)
    }
}

impl<K, V> Clone for Entries<'_, K, V> {
    fn clone(&self) -> Self {
        Self {
            indexes: self.indexes.clone(),
            moved: self.moved.as_ref().map(|moved| MovedChain {
                parts: moved.parts.clone(),
                ..*moved
            }),
            ..*self
        }
    }
}
