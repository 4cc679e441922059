//! The map's iterators.

use std::fmt;
use std::iter::FusedIterator;

use crate::maps::raw::{Drain, Entries, Entry};

/// Defines an iterator over one part of each entry.
macro_rules! borrowing_iterator {
    ($(#[$doc:meta])* $name:ident, $item:ty, $part:expr) => {
        $(#[$doc])*
        #[must_use = "iterators are lazy"]
        pub struct $name<'g, K, V>(pub(super) Entries<'g, K, V>);

        impl<'g, K, V> Iterator for $name<'g, K, V> {
            type Item = $item;

            #[inline]
            fn next(&mut self) -> Option<$item> {
                self.0.next().map($part)
            }
        }

        impl<K, V> FusedIterator for $name<'_, K, V> {}

        impl<K, V> Clone for $name<'_, K, V> {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        impl<'g, K, V> fmt::Debug for $name<'g, K, V>
        where
            $item: fmt::Debug,
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_list().entries(self.clone()).finish()
            }
        }
    };
}

borrowing_iterator! {
    /// The entries of a map, from [`RcuHashMap::iter`](crate::RcuHashMap::iter).
    Iter, (&'g K, &'g V), Entry::pair
}

borrowing_iterator! {
    /// The keys of a map, from [`RcuHashMap::keys`](crate::RcuHashMap::keys).
    Keys, &'g K, |entry| &entry.key
}

borrowing_iterator! {
    /// The values of a map, from [`RcuHashMap::values`](crate::RcuHashMap::values).
    Values, &'g V, |entry| &entry.value
}

/// The entries of a consumed [`RcuHashMap`](crate::RcuHashMap), by value.
#[must_use = "iterators are lazy"]
pub struct IntoIter<K, V> {
    pub(super) entries: Drain<K, V>,
    pub(super) remaining: usize,
}

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        let entry = self.entries.next()?;
        self.remaining -= 1;
        Some((entry.key, entry.value))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl<K, V> ExactSizeIterator for IntoIter<K, V> {}
impl<K, V> FusedIterator for IntoIter<K, V> {}

impl<K, V> fmt::Debug for IntoIter<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IntoIter")
            .field("remaining", &self.remaining)
            .finish_non_exhaustive()
    }
}
