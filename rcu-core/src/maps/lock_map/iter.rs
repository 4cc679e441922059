//! The lock map's iterators.

use std::fmt;
use std::iter::FusedIterator;

use super::raw::{Pairs, Walk};
use super::{Ref, RefMut};
use crate::{Domain, Global};

/// Defines an iterator that locks each entry as it yields it.
macro_rules! locking_iterator {
    ($(#[$doc:meta])* $name:ident, $item:ident) => {
        $(#[$doc])*
        #[must_use = "iterators are lazy"]
        pub struct $name<'a, K, V, D: Domain = Global>(pub(super) Walk<'a, K, V, D>);

        impl<'a, K, V, D: Domain> Iterator for $name<'a, K, V, D> {
            type Item = $item<'a, K, V, D>;

            #[inline]
            #[track_caller]
            fn next(&mut self) -> Option<Self::Item> {
                loop {
                    if let Some(locked) = self.0.next()?.lock() {
                        return Some($item(locked));
                    }
                }
            }
        }

        impl<K, V, D: Domain> FusedIterator for $name<'_, K, V, D> {}

        impl<K, V, D: Domain> fmt::Debug for $name<'_, K, V, D> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

locking_iterator! {
    /// The entries of a map, from [`RcuLockMap::iter`](crate::RcuLockMap::iter).
    Iter, Ref
}

locking_iterator! {
    /// The entries of a map, from [`RcuLockMap::iter_mut`](crate::RcuLockMap::iter_mut).
    IterMut, RefMut
}

/// The entries of a consumed [`RcuLockMap`](crate::RcuLockMap), by value.
#[must_use = "iterators are lazy"]
pub struct OwningIter<K, V> {
    pub(super) pairs: Pairs<K, V>,
    pub(super) remaining: usize,
}

impl<K, V> Iterator for OwningIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.pairs.next().inspect(|_| self.remaining -= 1)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl<K, V> ExactSizeIterator for OwningIter<K, V> {}
impl<K, V> FusedIterator for OwningIter<K, V> {}

impl<K, V> fmt::Debug for OwningIter<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwningIter").finish_non_exhaustive()
    }
}
