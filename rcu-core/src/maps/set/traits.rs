//! The set's standard traits.

use std::collections::HashSet;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::RcuHashSet;
use super::iter::IntoIter;
use crate::{Domain, RcuHashMap};

impl<T, S: Default, D: Domain> Default for RcuHashSet<T, S, D> {
    fn default() -> Self {
        Self {
            map: RcuHashMap::default(),
        }
    }
}

impl<T: fmt::Debug, S, D: Domain> fmt::Debug for RcuHashSet<T, S, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pin().fmt(f)
    }
}

/// Meaningful only while neither set is being written.
impl<T: Hash + Eq, S: BuildHasher, D: Domain> PartialEq for RcuHashSet<T, S, D> {
    fn eq(&self, other: &Self) -> bool {
        self.map == other.map
    }
}

impl<T: Hash + Eq, S: BuildHasher, D: Domain> Eq for RcuHashSet<T, S, D> {}

impl<T, S, D: Domain> IntoIterator for RcuHashSet<T, S, D> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self.map.into_iter())
    }
}

/// Copies the values that an [iteration](RcuHashSet::iter) meets.
impl<T, S: BuildHasher + Clone, D: Domain> Clone for RcuHashSet<T, S, D>
where
    T: Clone + Hash + Eq + Send + Sync + 'static,
{
    fn clone(&self) -> Self {
        Self {
            map: self.map.clone(),
        }
    }
}

/// To extend a shared set from references, [pin](RcuHashSet::pin) it: `set.pin().extend(&other)`.
// As on the map, this must stay the only `Extend` on a reference.
impl<T, S: BuildHasher, D: Domain> Extend<T> for &RcuHashSet<T, S, D>
where
    T: Hash + Eq + Send + Sync + 'static,
{
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        for value in values {
            self.pin().insert(value);
        }
    }
}

impl<T, S: BuildHasher, D: Domain> Extend<T> for RcuHashSet<T, S, D>
where
    T: Hash + Eq + Send + Sync + 'static,
{
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        (&*self).extend(values);
    }
}

impl<'a, T, S: BuildHasher, D: Domain> Extend<&'a T> for RcuHashSet<T, S, D>
where
    T: Copy + Hash + Eq + Send + Sync + 'static,
{
    fn extend<I: IntoIterator<Item = &'a T>>(&mut self, values: I) {
        self.extend(values.into_iter().copied());
    }
}

impl<T, S: BuildHasher + Default, D: Domain> FromIterator<T> for RcuHashSet<T, S, D>
where
    T: Hash + Eq + Send + Sync + 'static,
{
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        // Not the map's `from_iter`: of equal values, a set keeps the first.
        let mut set = Self::default();
        set.extend(values);
        set
    }
}

impl<T: Hash + Eq + Send + Sync + 'static, const N: usize> From<[T; N]> for RcuHashSet<T> {
    fn from(values: [T; N]) -> Self {
        Self::from_iter(values)
    }
}

impl<T, S: BuildHasher + Clone> From<HashSet<T, S>> for RcuHashSet<T, S>
where
    T: Hash + Eq + Send + Sync + 'static,
{
    fn from(set: HashSet<T, S>) -> Self {
        let (len, hasher) = (set.len(), set.hasher().clone());
        Self {
            map: RcuHashMap::filled(len, hasher, set.into_iter().map(|value| (value, ()))),
        }
    }
}
