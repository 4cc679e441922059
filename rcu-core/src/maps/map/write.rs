//! The writes that add or remove entries, and those that act on the whole table.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::RcuHashMap;
use super::outcome::OccupiedError;
use crate::maps::raw::Entry;
use crate::retry::{Attempts, Target};
use crate::{Domain, Guard};

impl<K, V, S, D> RcuHashMap<K, V, S, D>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher,
    D: Domain,
{
    /// Inserts an entry, and returns the value that it replaced.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuHashMap::new();
    /// let guard = map.guard();
    /// assert_eq!(map.insert(1, "old", &guard), None);
    /// assert_eq!(map.insert(1, "new", &guard), Some(&"old"));
    /// ```
    #[inline]
    pub fn insert<'g>(&'g self, key: K, value: V, guard: &'g impl Guard<D>) -> Option<&'g V> {
        let hash = self.hasher.hash_one(&key);
        // The allocation runs while the bucket is on its way.
        self.raw.prefetch_bucket(hash, guard);
        let mut new = Entry::boxed(hash, key, value);
        let mut current = self.find(hash, &new.key, guard);
        loop {
            (current, new) = match current {
                Some(old) => match self.raw.replace(old, new, guard) {
                    Ok(_) => return Some(&old.value),
                    Err(rejected) => (self.find(hash, &rejected.key, guard), rejected),
                },
                None => match self.raw.try_insert(new, guard) {
                    Ok(_) => return None,
                    Err(occupied) => (Some(occupied.current), occupied.rejected),
                },
            };
        }
    }

    /// Inserts an entry if `key` is absent, and returns its value.
    ///
    /// # Errors
    /// If `key` is present, returns its value and gives `value` back.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuHashMap::new();
    /// let guard = map.guard();
    /// assert_eq!(map.try_insert(1, "first", &guard), Ok(&"first"));
    /// let error = map.try_insert(1, "second", &guard).unwrap_err();
    /// assert_eq!((*error.current, error.not_inserted), ("first", "second"));
    /// ```
    pub fn try_insert<'g>(
        &'g self,
        key: K,
        value: V,
        guard: &'g impl Guard<D>,
    ) -> Result<&'g V, OccupiedError<'g, V>> {
        let hash = self.hasher.hash_one(&key);
        let (current, not_inserted) = match self.find(hash, &key, guard) {
            Some(current) => (current, value),
            None => match self.raw.try_insert(Entry::boxed(hash, key, value), guard) {
                Ok(inserted) => return Ok(&inserted.value),
                Err(occupied) => (occupied.current, occupied.rejected.value),
            },
        };
        Err(OccupiedError {
            current: &current.value,
            not_inserted,
        })
    }

    /// Inserts the result of `make` if `key` is absent, and returns it.
    ///
    /// Threads that race for one key may each call `make`. One value is kept, the rest dropped.
    ///
    /// # Errors
    /// If `key` is present, returns its value.
    pub fn try_insert_with<'g>(
        &'g self,
        key: K,
        make: impl FnOnce() -> V,
        guard: &'g impl Guard<D>,
    ) -> Result<&'g V, &'g V> {
        let hash = self.hasher.hash_one(&key);
        if let Some(current) = self.find(hash, &key, guard) {
            return Err(&current.value);
        }
        match self.raw.try_insert(Entry::boxed(hash, key, make()), guard) {
            Ok(inserted) => Ok(&inserted.value),
            Err(occupied) => Err(&occupied.current.value),
        }
    }

    /// Returns the value for `key`, inserting `value` first if there is none.
    #[doc(alias = "entry", alias = "or_insert")]
    pub fn get_or_insert<'g>(&'g self, key: K, value: V, guard: &'g impl Guard<D>) -> &'g V {
        self.get_or_insert_with(key, || value, guard)
    }

    /// Returns the value for `key`, inserting the result of `make` first if there is none.
    ///
    /// Threads that race for one key may each call `make`, but all get the same value.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuHashMap::new();
    /// let guard = map.guard();
    /// assert_eq!(map.get_or_insert_with("key", || 1, &guard), &1);
    /// assert_eq!(map.get_or_insert_with("key", || 2, &guard), &1);
    /// ```
    #[doc(alias = "entry", alias = "or_insert_with")]
    pub fn get_or_insert_with<'g>(
        &'g self,
        key: K,
        make: impl FnOnce() -> V,
        guard: &'g impl Guard<D>,
    ) -> &'g V {
        let (Ok(value) | Err(value)) = self.try_insert_with(key, make, guard);
        value
    }

    /// Removes `key`, and returns its value.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuHashMap::from([(1, "one")]);
    /// let guard = map.guard();
    /// assert_eq!(map.remove(&1, &guard), Some(&"one"));
    /// assert_eq!(map.remove(&1, &guard), None);
    /// ```
    #[inline]
    pub fn remove<'g, Q>(&'g self, key: &Q, guard: &'g impl Guard<D>) -> Option<&'g V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        Some(self.remove_entry(key, guard)?.1)
    }

    /// Removes `key`, and returns the stored key and its value.
    #[inline]
    pub fn remove_entry<'g, Q>(
        &'g self,
        key: &Q,
        guard: &'g impl Guard<D>,
    ) -> Option<(&'g K, &'g V)>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let hash = self.hasher.hash_one(key);
        loop {
            let old = self.find(hash, key, guard)?;
            if self.raw.remove(old, guard) {
                return Some(old.pair());
            }
        }
    }

    /// Removes `key` if `should_remove` accepts its entry, as one atomic step. Returns the
    /// removed entry, or `None` if the key is absent.
    ///
    /// The closure [may be called again](Self#closures).
    ///
    /// # Values that change in place
    /// The step is atomic against writes to the *map*, not against a change to an atomic or a lock
    /// inside the value. Another thread may have looked the entry up already, and change it after
    /// `should_remove` has judged it or even after it is gone. That change is lost with the entry.
    ///
    /// Either change values only through [`update`](Self::update) or [`compute`](Self::compute),
    /// or have `should_remove` mark the value as closed in the same atomic step that judges it. A
    /// thread that meets a closed value removes it too, and starts again:
    ///
    /// ```
    /// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
    ///
    /// const CLOSED: u32 = u32::MAX;
    /// let hits = rcu_core::RcuHashMap::new();
    /// let hits = hits.pin();
    ///
    /// let count_hit = |page| loop {
    ///     let count = hits.get_or_insert(page, AtomicU32::new(0));
    ///     if count.fetch_update(Relaxed, Relaxed, |n| (n != CLOSED).then(|| n + 1)).is_ok() {
    ///         break;
    ///     }
    ///     _ = hits.remove_if(&page, |_, count| count.load(Relaxed) == CLOSED);
    /// };
    /// let close_if_unused = |_: &&str, count: &AtomicU32| {
    ///     matches!(count.compare_exchange(0, CLOSED, Relaxed, Relaxed), Ok(_) | Err(CLOSED))
    /// };
    ///
    /// hits.insert("/", AtomicU32::new(0));
    /// let removed = hits.remove_if("/", |page, count| {
    ///     let is_closed = close_if_unused(page, count);
    ///     if is_closed {
    ///         count_hit("/"); // as another thread might, just now
    ///     }
    ///     is_closed
    /// });
    /// assert!(removed.is_err());
    /// assert_eq!(hits["/"].load(Relaxed), 1);
    /// ```
    ///
    /// # Errors
    /// Returns the entry if `should_remove` refused it.
    ///
    /// # Examples
    /// ```
    /// let leases = rcu_core::RcuHashMap::from([("a", 0), ("b", 30)]);
    /// let guard = leases.guard();
    /// let expired = |_: &&str, seconds: &u32| *seconds == 0;
    /// assert_eq!(leases.remove_if("a", expired, &guard), Ok(Some((&"a", &0))));
    /// assert_eq!(leases.remove_if("b", expired, &guard), Err((&"b", &30)));
    /// assert_eq!(leases.remove_if("c", expired, &guard), Ok(None));
    /// ```
    #[track_caller]
    #[allow(
        clippy::type_complexity,
        reason = "an alias would hide what callers match on"
    )]
    pub fn remove_if<'g, Q>(
        &'g self,
        key: &Q,
        mut should_remove: impl FnMut(&K, &V) -> bool,
        guard: &'g impl Guard<D>,
    ) -> Result<Option<(&'g K, &'g V)>, (&'g K, &'g V)>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let hash = self.hasher.hash_one(key);
        let mut attempts = Attempts::default();
        while let Some(old) = self.find(hash, key, guard) {
            if !attempts.run(Target::entry(old.address()), || {
                should_remove(&old.key, &old.value)
            }) {
                return Err(old.pair());
            }
            if self.raw.remove(old, guard) {
                return Ok(Some(old.pair()));
            }
        }
        Ok(None)
    }

    /// Removes the entries that `keep` refuses, one at a time.
    ///
    /// It meets keys as [`iter`](Self::iter) does. If a refused entry is replaced before it can
    /// be removed, `keep` is [asked again](Self#closures) about the new one.
    ///
    /// # Values that change in place
    /// Unlike dashmap's, this `retain` locks nothing. Another thread may update an atomic inside a
    /// value after `keep` has refused it, and that update is lost with the entry: a rate limiter
    /// that is swept this way forgets requests, and exceeds its quota.
    /// [`remove_if`](Self::remove_if) shows the cure.
    ///
    /// # Examples
    /// ```
    /// let map: rcu_core::RcuHashMap<_, _> = (0..10).map(|n| (n, n * n)).collect();
    /// map.retain(|_, square| *square < 10, &map.guard());
    /// assert_eq!(map.len(), 4);
    /// ```
    #[track_caller]
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool, guard: &impl Guard<D>) {
        for entry in self.raw.entries(guard) {
            if !keep(&entry.key, &entry.value) && !self.raw.remove(entry, guard) {
                let _ = self.remove_if(&entry.key, |key, value| !keep(key, value), guard);
            }
        }
    }

    /// Removes every entry, as one atomic step, and frees the table down to the reserved room.
    /// If the map is empty, this allocates nothing.
    pub fn clear(&self, guard: &impl Guard<D>) {
        self.raw.clear(guard);
    }

    /// Makes room for `additional` more entries. If that is more than the map holds, the room is
    /// kept until [`shrink_to_fit`](Self::shrink_to_fit); otherwise removals may give it back.
    ///
    /// If the table must grow, this call returns once every entry has moved. Other threads read and
    /// write meanwhile; only another `reserve` or `shrink_to_fit` waits for it.
    ///
    /// # Panics
    /// Panics if the table would exceed `isize::MAX` bytes. The map is then unchanged.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuHashMap::<u32, u32>::new();
    /// map.reserve(100, &map.guard());
    /// assert!(map.capacity() >= 100);
    /// map.shrink_to_fit(&map.guard());
    /// assert_eq!(map.capacity(), 0);
    /// ```
    #[track_caller]
    pub fn reserve(&self, additional: usize, guard: &impl Guard<D>) {
        self.raw.reserve(additional, guard);
    }

    /// Gives up any reserved room, and moves to the smallest table that holds the entries.
    /// It returns once they have moved. Other threads go on meanwhile, as they do beside
    /// [`reserve`](Self::reserve).
    pub fn shrink_to_fit(&self, guard: &impl Guard<D>) {
        self.raw.shrink_to_fit(guard);
    }
}
