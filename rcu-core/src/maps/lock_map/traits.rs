//! The lock map's standard traits.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::map::RcuLockMap;
use super::raw::Walk;
use super::{Iter, OwningIter, Ref, TryResult};
use crate::Domain;

impl<K, V, S: Default, D: Domain> Default for RcuLockMap<K, V, S, D> {
    fn default() -> Self {
        Self::with_hasher_in(S::default(), D::default())
    }
}

/// Shows `<locked>` for a key that a writer keeps for long, so that it can be used at any time.
impl<K: fmt::Debug, V: fmt::Debug, S, D: Domain> fmt::Debug for RcuLockMap<K, V, S, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_map();
        for entry in Walk::new(&self.raw) {
            match entry.try_read() {
                TryResult::Present(locked) => shown.entry(locked.key(), locked.value()),
                TryResult::Locked => shown.entry(entry.key(), &format_args!("<locked>")),
                TryResult::Absent => continue,
            };
        }
        shown.finish()
    }
}

impl<K, V, S, D: Domain> IntoIterator for RcuLockMap<K, V, S, D> {
    type Item = (K, V);
    type IntoIter = OwningIter<K, V>;

    fn into_iter(mut self) -> OwningIter<K, V> {
        let remaining = self.len();
        let pairs = self.raw.drain();
        OwningIter { pairs, remaining }
    }
}

impl<'a, K, V, S, D: Domain> IntoIterator for &'a RcuLockMap<K, V, S, D> {
    type Item = Ref<'a, K, V, D>;
    type IntoIter = Iter<'a, K, V, D>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// Copies the entries that an [iteration](RcuLockMap::iter) meets.
impl<K, V, S, D: Domain> Clone for RcuLockMap<K, V, S, D>
where
    K: Clone + Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: Clone + BuildHasher,
{
    fn clone(&self) -> Self {
        let copy = |entry: Ref<K, V, D>| (entry.key().clone(), entry.value().clone());
        Self::filled(self.len(), self.hasher().clone(), self.iter().map(copy))
    }
}

impl<K, V, S: BuildHasher, D: Domain> Extend<(K, V)> for RcuLockMap<K, V, S, D>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
        for (key, value) in pairs {
            self.insert(key, value);
        }
    }
}

impl<K, V, S: BuildHasher + Default, D: Domain> FromIterator<(K, V)> for RcuLockMap<K, V, S, D>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let pairs = pairs.into_iter();
        Self::filled(pairs.size_hint().0, S::default(), pairs)
    }
}

impl<K, V, S: BuildHasher, D: Domain> RcuLockMap<K, V, S, D>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// A map of `pairs`, sized for `expected` of them but free to shrink later.
    fn filled(expected: usize, hasher: S, pairs: impl Iterator<Item = (K, V)>) -> Self {
        let mut map = Self::with_capacity_and_hasher_in(expected, hasher, D::default());
        map.extend(pairs);
        map.raw.release_reservation();
        map
    }
}
