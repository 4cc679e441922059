//! A map bundled with a guard.

use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::ops::Index;

use equivalent::Equivalent;

use super::RcuHashMap;
use super::iter::{Iter, Keys, Values};
use super::outcome::{Compute, OccupiedError, Operation};
use crate::{Domain, Global, Guard, ReadGuard};

/// A map and a guard, from [`RcuHashMap::pin`] or [`RcuHashMap::pin_owned`].
///
/// It has the map's methods without their guard argument. What they return borrows the view.
///
/// # Examples
/// ```
/// let map = rcu_core::RcuHashMap::new();
/// let view = map.pin();
/// view.insert("one", 1);
/// assert_eq!(view["one"], 1);
/// for (name, number) in &view {
///     assert_eq!((*name, *number), ("one", 1));
/// }
/// ```
#[must_use = "the read-side section ends when the view is dropped"]
pub struct HashMapRef<'m, K, V, S = RandomState, G = ReadGuard, D: Domain = Global> {
    map: &'m RcuHashMap<K, V, S, D>,
    guard: G,
}

impl<'m, K, V, S, G: Guard<D>, D: Domain> HashMapRef<'m, K, V, S, G, D> {
    #[inline]
    pub(super) fn new(map: &'m RcuHashMap<K, V, S, D>, guard: G) -> Self {
        Self { map, guard }
    }

    /// Returns the map that this is a view of.
    pub fn map(&self) -> &'m RcuHashMap<K, V, S, D> {
        self.map
    }

    /// Returns the number of entries. See [`RcuHashMap::len`].
    pub fn len(&self) -> usize {
        self.map.raw.len(&self.guard)
    }

    /// Returns whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    forward_with_guard! {
        map: RcuHashMap;
        /// Iterates over the entries.
        fn iter(&self) -> Iter<'_, K, V>;
        /// Iterates over the keys.
        fn keys(&self) -> Keys<'_, K, V>;
        /// Iterates over the values.
        fn values(&self) -> Values<'_, K, V>;
    }
}

impl<K, V, S: BuildHasher, G: Guard<D>, D: Domain> HashMapRef<'_, K, V, S, G, D> {
    forward_with_guard! {
        map: RcuHashMap;
        /// Returns the value for `key`.
        fn get<Q>(&self, key: &Q) -> Option<&V> where { Q: Equivalent<K> + Hash + ?Sized };
        /// Returns the stored key and the value for `key`.
        fn get_key_value<Q>(&self, key: &Q) -> Option<(&K, &V)>
            where { Q: Equivalent<K> + Hash + ?Sized };
        /// Returns whether `key` is present.
        fn contains_key<Q>(&self, key: &Q) -> bool where { Q: Equivalent<K> + Hash + ?Sized };
        /// Returns the value for each of `keys`, in their order.
        fn get_many<'g, 'k, Q>(
            &'g self, keys: impl IntoIterator<Item = &'k Q>
        ) -> impl Iterator<Item = Option<&'g V>> where { Q: Equivalent<K> + Hash + ?Sized + 'k };
    }
}

impl<K, V, S, G: Guard<D>, D: Domain> HashMapRef<'_, K, V, S, G, D>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher,
{
    forward_with_guard! {
        map: RcuHashMap;
        /// Inserts an entry, and returns the value that it replaced.
        fn insert(&self, key: K, value: V) -> Option<&V>;
        /// Inserts an entry if `key` is absent.
        fn try_insert(&self, key: K, value: V) -> Result<&V, OccupiedError<'_, V>>;
        /// Inserts the result of `make` if `key` is absent.
        fn try_insert_with(&self, key: K, make: impl FnOnce() -> V) -> Result<&V, &V>;
        /// Returns the value for `key`, inserting `value` first if there is none.
        fn get_or_insert(&self, key: K, value: V) -> &V;
        /// Returns the value for `key`, inserting the result of `make` first if there is none.
        fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> &V;
        /// Replaces the value for `key` with `update` of it, and returns the new value.
        fn update(&self, key: K, update: impl FnMut(&V) -> V) -> Option<&V>;
        /// Updates the value for `key`, or inserts `value`.
        fn update_or_insert(&self, key: K, update: impl FnMut(&V) -> V, value: V) -> &V;
        /// Updates the value for `key`, or inserts the result of `make`.
        fn update_or_insert_with(
            &self, key: K, update: impl FnMut(&V) -> V, make: impl FnOnce() -> V
        ) -> &V;
        /// Shows `decide` the entry for `key`, if any, and does what it says.
        fn compute<'g, T>(
            &'g self, key: K, decide: impl FnMut(Option<(&'g K, &'g V)>) -> Operation<V, T>
        ) -> Compute<'g, K, V, T>;
        /// Removes `key`, and returns its value.
        fn remove<Q>(&self, key: &Q) -> Option<&V> where { Q: Equivalent<K> + Hash + ?Sized };
        /// Removes `key`, and returns the stored key and its value.
        fn remove_entry<Q>(&self, key: &Q) -> Option<(&K, &V)>
            where { Q: Equivalent<K> + Hash + ?Sized };
        /// Removes `key` if `should_remove` accepts its entry.
        fn remove_if<Q>(
            &self, key: &Q, should_remove: impl FnMut(&K, &V) -> bool
        ) -> Result<Option<(&K, &V)>, (&K, &V)> where { Q: Equivalent<K> + Hash + ?Sized };
        /// Removes the entries that `keep` refuses.
        fn retain(&self, keep: impl FnMut(&K, &V) -> bool);
        /// Removes every entry.
        fn clear(&self);
        /// Makes room for `additional` more entries.
        fn reserve(&self, additional: usize);
        /// Moves to the smallest table that holds the entries.
        fn shrink_to_fit(&self);
    }
}

impl<K, V, S, G, D, Q> Index<&Q> for HashMapRef<'_, K, V, S, G, D>
where
    S: BuildHasher,
    G: Guard<D>,
    D: Domain,
    Q: Equivalent<K> + Hash + ?Sized,
{
    type Output = V;

    /// # Panics
    /// Panics if `key` is absent.
    #[track_caller]
    fn index(&self, key: &Q) -> &V {
        self.get(key).expect("the key is not in the map")
    }
}

impl<'g, K, V, S, G: Guard<D>, D: Domain> IntoIterator for &'g HashMapRef<'_, K, V, S, G, D> {
    type Item = (&'g K, &'g V);
    type IntoIter = Iter<'g, K, V>;

    fn into_iter(self) -> Iter<'g, K, V> {
        self.iter()
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S, G: Guard<D>, D: Domain> fmt::Debug
    for HashMapRef<'_, K, V, S, G, D>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

/// Compares the maps. Meaningful only while neither is being written.
impl<K: Hash + Eq, V: PartialEq, S: BuildHasher, G, D: Domain> PartialEq
    for HashMapRef<'_, K, V, S, G, D>
{
    fn eq(&self, other: &Self) -> bool {
        self.map == other.map
    }
}

impl<K: Hash + Eq, V: Eq, S: BuildHasher, G, D: Domain> Eq for HashMapRef<'_, K, V, S, G, D> {}

/// Inserts every entry within the view's one read section. For an iterator that is long or slow,
/// extend `&RcuHashMap`, which takes a section for each entry.
impl<K, V, S, G: Guard<D>, D: Domain> Extend<(K, V)> for HashMapRef<'_, K, V, S, G, D>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher,
{
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

/// Copies entries into a shared map.
///
/// # Examples
/// ```
/// let defaults = std::collections::HashMap::from([("http", 80)]);
/// let ports = rcu_core::RcuHashMap::<&str, u16>::new();
/// ports.pin().extend(&defaults);
/// assert_eq!(ports.get_cloned("http"), Some(80));
/// ```
impl<'a, K, V, S, G: Guard<D>, D: Domain> Extend<(&'a K, &'a V)> for HashMapRef<'_, K, V, S, G, D>
where
    K: Copy + Hash + Eq + Send + Sync + 'static,
    V: Copy + Send + Sync + 'static,
    S: BuildHasher,
{
    fn extend<I: IntoIterator<Item = (&'a K, &'a V)>>(&mut self, entries: I) {
        self.extend(entries.into_iter().map(|(key, value)| (*key, *value)));
    }
}
