//! The writes that add or remove entries, and those that act on the whole map.

use std::hash::{BuildHasher, Hash};
use std::mem;

use equivalent::Equivalent;

use super::Entry;
use super::map::RcuLockMap;
use super::raw::Claim;
use crate::Domain;

/// Each of these panics if it [would wait](Self#waiting) for a reference of this thread's own.
impl<K, V, S, D> RcuLockMap<K, V, S, D>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher,
    D: Domain,
{
    /// Sets the value for `key`, and returns the one that it replaced. A key that is present stays,
    /// and the new one is dropped.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuLockMap::new();
    /// assert_eq!(map.insert(1, "old"), None);
    /// assert_eq!(map.insert(1, "new"), Some("old"));
    /// ```
    #[inline]
    #[track_caller]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        match self.raw.claim(self.hasher().hash_one(&key), key) {
            Claim::Occupied(mut locked, _key) => {
                let old = mem::replace(locked.pair_mut().1, value);
                drop(locked);
                Some(old)
            }
            Claim::Vacant(vacancy) => {
                vacancy.fill(value);
                None
            }
        }
    }

    /// Locks `key` for writing, whether it is present or not.
    ///
    /// # Examples
    /// ```
    /// use rcu_core::{RcuLockMap, lock_map::Entry};
    ///
    /// let stock = RcuLockMap::new();
    /// stock.entry("pears").and_modify(|count| *count += 1).or_insert(1);
    /// if let Entry::Occupied(pears) = stock.entry("pears") {
    ///     assert_eq!(pears.remove(), 1);
    /// }
    /// assert!(stock.is_empty());
    /// ```
    #[inline]
    #[track_caller]
    pub fn entry(&self, key: K) -> Entry<'_, K, V, D> {
        let claim = self.raw.claim(self.hasher().hash_one(&key), key);
        Entry::new(&self.raw, claim)
    }

    /// Like [`entry`](Self::entry), but returns `None` if the key is locked, by any thread.
    pub fn try_entry(&self, key: K) -> Option<Entry<'_, K, V, D>> {
        let claim = self.raw.try_claim(self.hasher().hash_one(&key), key)?;
        Some(Entry::new(&self.raw, claim))
    }

    /// Removes `key`, and returns it with its value.
    ///
    /// The key is a clone, since other threads may be comparing the stored one. For a key that has
    /// no `Clone`, use [`OccupiedEntry::remove`](super::OccupiedEntry::remove).
    #[inline]
    #[track_caller]
    pub fn remove<Q>(&self, key: &Q) -> Option<(K, V)>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        K: Clone,
    {
        self.remove_if_mut(key, |_, _| true)
    }

    /// Removes `key` if `should_remove` accepts its entry, as one atomic step.
    ///
    /// # Examples
    /// ```
    /// let rooms = rcu_core::RcuLockMap::<_, _>::from_iter([("attic", vec![]), ("lobby", vec!["ann"])]);
    /// assert_eq!(rooms.remove_if("lobby", |_, guests| guests.is_empty()), None);
    /// assert_eq!(rooms.remove_if("attic", |_, guests| guests.is_empty()), Some(("attic", vec![])));
    /// ```
    #[track_caller]
    pub fn remove_if<Q>(
        &self,
        key: &Q,
        should_remove: impl FnOnce(&K, &V) -> bool,
    ) -> Option<(K, V)>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        K: Clone,
    {
        self.remove_if_mut(key, |key, value| should_remove(key, value))
    }

    /// Like [`remove_if`](Self::remove_if), but `should_remove` may change the value.
    #[inline]
    #[track_caller]
    pub fn remove_if_mut<Q>(
        &self,
        key: &Q,
        should_remove: impl FnOnce(&K, &mut V) -> bool,
    ) -> Option<(K, V)>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        K: Clone,
    {
        let mut locked = self.lock(key)?;
        let (key, value) = locked.pair_mut();
        let key = should_remove(key, value).then(|| key.clone())?;
        Some((key, self.raw.remove(locked)))
    }

    /// Replaces the value for `key`, if there is one, with what `change` makes of it. If `change`
    /// panics the value is gone, and so the key is removed.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuLockMap::new();
    /// map.insert(1, "one".to_owned());
    /// map.alter(&1, |_, word| word + "!");
    /// assert_eq!(*map.get(&1).unwrap(), "one!");
    /// ```
    #[track_caller]
    pub fn alter<Q>(&self, key: &Q, change: impl FnOnce(&K, V) -> V)
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        if let Some(locked) = self.lock(key) {
            self.raw.alter(locked, change);
        }
    }

    /// Does [`alter`](Self::alter) for each key that [`iter`](Self::iter) would meet.
    #[track_caller]
    pub fn alter_all(&self, mut change: impl FnMut(&K, V) -> V) {
        for entry in self.iter_mut() {
            self.raw.alter(entry.0, &mut change);
        }
    }

    /// Removes the entries that `keep` refuses. It meets keys as [`iter`](Self::iter) does, and
    /// judges and removes each as one atomic step. It drops a value after unlocking its key.
    ///
    /// # Examples
    /// ```
    /// let leases = rcu_core::RcuLockMap::<_, _>::from_iter([("a", 1), ("b", 30)]);
    /// leases.retain(|_, seconds| {
    ///     *seconds -= 1;
    ///     *seconds > 0
    /// });
    /// assert_eq!(Vec::from_iter(leases), [("b", 29)]);
    /// ```
    #[track_caller]
    pub fn retain(&self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        for mut entry in self.iter_mut() {
            let (key, value) = entry.pair_mut();
            if !keep(key, value) {
                self.raw.remove(entry.0);
            }
        }
    }

    /// Removes the entries one at a time, as [`retain`](Self::retain) does. A key that is inserted
    /// meanwhile may stay.
    #[track_caller]
    pub fn clear(&self) {
        self.retain(|_, _| false);
    }

    /// Gives up any reserved room, and moves to the smallest table that holds the entries. It waits
    /// for no reference.
    pub fn shrink_to_fit(&self) {
        self.raw.shrink_to_fit();
    }
}
