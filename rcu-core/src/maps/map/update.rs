//! The writes that derive a key's next state from its present one.

use std::hash::{BuildHasher, Hash};

use super::RcuHashMap;
use super::outcome::{Compute, Operation};
use crate::maps::raw::Entry;
use crate::retry::{Attempts, Target};
use crate::{Domain, Guard};

impl<K, V, S, D: Domain> RcuHashMap<K, V, S, D>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher,
{
    /// Replaces the value for `key` with `update` of it, as one atomic step. Returns the **new**
    /// value, or `None` if the key is absent.
    ///
    /// The closure [may be called again](Self#closures).
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuHashMap::from([("hits", 1)]);
    /// let guard = map.guard();
    /// assert_eq!(map.update("hits", |count| count + 1, &guard), Some(&2));
    /// assert_eq!(map.update("misses", |count| count + 1, &guard), None);
    /// ```
    #[doc(alias = "get_mut", alias = "and_modify")]
    #[track_caller]
    pub fn update<'g>(
        &'g self,
        key: K,
        mut update: impl FnMut(&V) -> V,
        guard: &'g impl Guard<D>,
    ) -> Option<&'g V> {
        self.update_present(self.hasher.hash_one(&key), key, &mut update, guard)
            .ok()
    }

    /// Like [`update`](Self::update), but inserts `value` if the key is absent.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuHashMap::new();
    /// let guard = map.guard();
    /// assert_eq!(map.update_or_insert("hits", |count| count + 1, 1, &guard), &1);
    /// assert_eq!(map.update_or_insert("hits", |count| count + 1, 1, &guard), &2);
    /// ```
    #[doc(alias = "entry", alias = "upsert")]
    #[track_caller]
    pub fn update_or_insert<'g>(
        &'g self,
        key: K,
        update: impl FnMut(&V) -> V,
        value: V,
        guard: &'g impl Guard<D>,
    ) -> &'g V {
        self.update_or_insert_with(key, update, || value, guard)
    }

    /// Like [`update`](Self::update), but inserts the result of `make` if the key is absent.
    #[track_caller]
    pub fn update_or_insert_with<'g>(
        &'g self,
        key: K,
        mut update: impl FnMut(&V) -> V,
        make: impl FnOnce() -> V,
        guard: &'g impl Guard<D>,
    ) -> &'g V {
        let hash = self.hasher.hash_one(&key);
        let mut new = match self.update_present(hash, key, &mut update, guard) {
            Ok(updated) => return updated,
            Err(key) => Entry::boxed(hash, key, make()),
        };
        loop {
            let Entry { key, value, .. } = match self.raw.try_insert(new, guard) {
                Ok(inserted) => return &inserted.value,
                Err(occupied) => *occupied.rejected,
            };
            new = match self.update_present(hash, key, &mut update, guard) {
                Ok(updated) => return updated,
                Err(key) => Entry::boxed(hash, key, value),
            };
        }
    }

    /// Shows `decide` the entry for `key`, if any, and does what it says, as one atomic step.
    ///
    /// The closure [may be called again](Self#closures).
    ///
    /// # Panics
    /// Panics if `decide` returns [`Operation::Remove`] for an absent key.
    ///
    /// # Examples
    /// ```
    /// use rcu_core::RcuHashMap;
    /// use rcu_core::hash_map::{Compute, Operation};
    ///
    /// let users = RcuHashMap::from([("file", 2)]);
    /// let release = |entry: Option<(&&str, &u32)>| match entry {
    ///     Some((_, 1)) => Operation::Remove,
    ///     Some((_, count)) => Operation::Insert(count - 1),
    ///     None => Operation::Abort("not open"),
    /// };
    /// let users = users.pin();
    /// assert!(matches!(users.compute("file", release), Compute::Updated { new: (_, 1), .. }));
    /// assert_eq!(users.compute("file", release), Compute::Removed(&"file", &1));
    /// assert_eq!(users.compute("file", release), Compute::Aborted("not open"));
    /// ```
    #[doc(alias = "entry")]
    #[track_caller]
    pub fn compute<'g, T>(
        &'g self,
        mut key: K,
        mut decide: impl FnMut(Option<(&'g K, &'g V)>) -> Operation<V, T>,
        guard: &'g impl Guard<D>,
    ) -> Compute<'g, K, V, T> {
        let hash = self.hasher.hash_one(&key);
        let mut attempts = Attempts::default();
        loop {
            let current = self.find(hash, &key, guard);
            let operation = match current {
                Some(old) => {
                    attempts.run(Target::entry(old.address()), || decide(Some(old.pair())))
                }
                None => decide(None),
            };
            match (operation, current) {
                (Operation::Abort(result), _) => return Compute::Aborted(result),
                (Operation::Insert(value), Some(old)) => {
                    match self.raw.replace(old, Entry::boxed(hash, key, value), guard) {
                        Ok(new) => {
                            return Compute::Updated {
                                old: old.pair(),
                                new: new.pair(),
                            };
                        }
                        Err(rejected) => key = rejected.key,
                    }
                }
                (Operation::Insert(value), None) => {
                    match self.raw.try_insert(Entry::boxed(hash, key, value), guard) {
                        Ok(new) => return Compute::Inserted(&new.key, &new.value),
                        Err(occupied) => key = occupied.rejected.key,
                    }
                }
                (Operation::Remove, Some(old)) => {
                    if self.raw.remove(old, guard) {
                        return Compute::Removed(&old.key, &old.value);
                    }
                }
                (Operation::Remove, None) => {
                    panic!("`compute` was told to remove an absent key; use `Operation::Abort`")
                }
            }
        }
    }

    /// Returns the new value, or gives the key back if it is absent.
    #[track_caller]
    fn update_present<'g>(
        &'g self,
        hash: u64,
        mut key: K,
        update: &mut impl FnMut(&V) -> V,
        guard: &'g impl Guard<D>,
    ) -> Result<&'g V, K> {
        let mut attempts = Attempts::default();
        while let Some(old) = self.find(hash, &key, guard) {
            let value = attempts.run(Target::entry(old.address()), || update(&old.value));
            match self.raw.replace(old, Entry::boxed(hash, key, value), guard) {
                Ok(new) => return Ok(&new.value),
                Err(rejected) => key = rejected.key,
            }
        }
        Err(key)
    }
}
