//! The map's standard traits.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::RcuHashMap;
use super::iter::IntoIter;
use crate::Domain;

impl<K, V, S: Default, D: Domain> Default for RcuHashMap<K, V, S, D> {
    fn default() -> Self {
        Self::with_hasher_in(S::default(), D::default())
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S, D: Domain> fmt::Debug for RcuHashMap<K, V, S, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pin().fmt(f)
    }
}

/// Meaningful only while neither map is being written.
impl<K: Hash + Eq, V: PartialEq, S: BuildHasher, D: Domain> PartialEq for RcuHashMap<K, V, S, D> {
    fn eq(&self, other: &Self) -> bool {
        let guard = self.guard();
        self.len() == other.len()
            && self
                .iter(&guard)
                .all(|(key, value)| other.get(key, &guard) == Some(value))
    }
}

impl<K: Hash + Eq, V: Eq, S: BuildHasher, D: Domain> Eq for RcuHashMap<K, V, S, D> {}

impl<K, V, S, D: Domain> IntoIterator for RcuHashMap<K, V, S, D> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    /// Moves the entries out, with no wait: nobody can be reading a map that is owned.
    fn into_iter(mut self) -> IntoIter<K, V> {
        IntoIter {
            remaining: self.len(),
            entries: self.raw.drain(),
        }
    }
}

/// Copies the entries that an [iteration](RcuHashMap::iter) meets.
impl<K, V, S, D: Domain> Clone for RcuHashMap<K, V, S, D>
where
    K: Clone + Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: Clone + BuildHasher,
{
    fn clone(&self) -> Self {
        let view = self.pin();
        let copies = view.iter().map(|(key, value)| (key.clone(), value.clone()));
        Self::filled(view.len(), self.hasher.clone(), copies)
    }
}

/// To extend a shared map from references, [pin](RcuHashMap::pin) it: `map.pin().extend(&other)`.
// This must stay the only `Extend` on a reference. Callers infer their item's type from that, as in
// `(&map).extend([(1, text.parse()?)])`.
impl<K, V, S, D: Domain> Extend<(K, V)> for &RcuHashMap<K, V, S, D>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher,
{
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        // A section for each entry, as the iterator may be slow or wait for a grace period.
        for (key, value) in entries {
            self.pin().insert(key, value);
        }
    }
}

impl<K, V, S, D: Domain> Extend<(K, V)> for RcuHashMap<K, V, S, D>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher,
{
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&*self).extend(entries);
    }
}

impl<'a, K, V, S, D: Domain> Extend<(&'a K, &'a V)> for RcuHashMap<K, V, S, D>
where
    K: Copy + Hash + Eq + Send + Sync + 'static,
    V: Copy + Send + Sync + 'static,
    S: BuildHasher,
{
    fn extend<I: IntoIterator<Item = (&'a K, &'a V)>>(&mut self, entries: I) {
        self.extend(entries.into_iter().map(|(key, value)| (*key, *value)));
    }
}

impl<K, V, S, D: Domain> FromIterator<(K, V)> for RcuHashMap<K, V, S, D>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Default,
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let entries = entries.into_iter();
        Self::filled(entries.size_hint().0, S::default(), entries)
    }
}

impl<K, V, const N: usize> From<[(K, V); N]> for RcuHashMap<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    fn from(entries: [(K, V); N]) -> Self {
        Self::from_iter(entries)
    }
}

impl<K, V, S> From<std::collections::HashMap<K, V, S>> for RcuHashMap<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Clone,
{
    fn from(map: std::collections::HashMap<K, V, S>) -> Self {
        Self::filled(map.len(), map.hasher().clone(), map)
    }
}

impl<K, V, S: BuildHasher, D: Domain> RcuHashMap<K, V, S, D>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// A map of `entries`, sized for `expected` of them but free to shrink later.
    pub(in crate::maps) fn filled(
        expected: usize,
        hasher: S,
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> Self {
        let mut map = Self::with_capacity_and_hasher_in(expected, hasher, D::default());
        map.extend(entries);
        map.raw.release_reservation();
        map
    }
}
