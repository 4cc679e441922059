//! Every entry of a map under one hold, as pairs.

use std::fmt;
use std::iter::FusedIterator;

use crate::maps::raw::Entry;
use crate::{Domain, Global};

/// Every entry that one walk of a map saw, from
/// [`RcuHashMap::hold_entries`](crate::RcuHashMap::hold_entries).
///
/// It is a [`HeldEntries`](crate::HeldEntries) that yields `(&K, &V)`. It goes on showing entries
/// that are replaced or removed meanwhile, and a clone copies none of them.
#[must_use = "the entries are held only until this is dropped"]
pub struct HeldEntries<'a, K, V, D: Domain = Global>(
    pub(super) crate::HeldEntries<'a, Entry<K, V>, D>,
);

impl<K, V, D: Domain> HeldEntries<'_, K, V, D> {
    /// Returns how many entries it holds.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Returns whether it holds no entries.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Visits the entries, in an order that is arbitrary but the same each time.
    #[inline]
    pub fn iter(&self) -> HeldEntriesIter<'_, K, V> {
        HeldEntriesIter(self.0.iter())
    }
}

impl<'e, K, V, D: Domain> IntoIterator for &'e HeldEntries<'_, K, V, D> {
    type Item = (&'e K, &'e V);
    type IntoIter = HeldEntriesIter<'e, K, V>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<K, V, D: Domain> Clone for HeldEntries<'_, K, V, D> {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K: fmt::Debug, V: fmt::Debug, D: Domain> fmt::Debug for HeldEntries<'_, K, V, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

/// The pairs of a map's [`HeldEntries`]. Skipping any number of them is O(1).
#[must_use = "iterators are lazy"]
pub struct HeldEntriesIter<'e, K, V>(crate::HeldEntriesIter<'e, Entry<K, V>>);

impl<'e, K, V> Iterator for HeldEntriesIter<'e, K, V> {
    type Item = (&'e K, &'e V);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(Entry::pair)
    }

    #[inline]
    fn nth(&mut self, n: usize) -> Option<Self::Item> {
        self.0.nth(n).map(Entry::pair)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K, V> DoubleEndedIterator for HeldEntriesIter<'_, K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_back().map(Entry::pair)
    }

    #[inline]
    fn nth_back(&mut self, n: usize) -> Option<Self::Item> {
        self.0.nth_back(n).map(Entry::pair)
    }
}

impl<K, V> ExactSizeIterator for HeldEntriesIter<'_, K, V> {}
impl<K, V> FusedIterator for HeldEntriesIter<'_, K, V> {}

impl<K, V> Clone for HeldEntriesIter<'_, K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for HeldEntriesIter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}
