//! `RcuLockMap`: the type, its constructors and its lookups.

use std::hash::{BuildHasher, Hash, RandomState};

use equivalent::Equivalent;

use super::raw::{Access, Locked, RawLockMap, Walk};
use super::{Iter, IterMut, Ref, RefMut, TryResult};
use crate::sync::const_fn;
use crate::{Domain, Global};

/// A concurrent hash map with a lock in each entry, for values that change in place.
///
/// It has the methods of dashmap's `DashMap`, with the same names and results. RCU finds the entry,
/// so there are no shards, and no call takes a guard. For values that are read far more often than
/// they change, [`RcuHashMap`](crate::RcuHashMap) is faster: its readers take no lock.
///
/// # Examples
/// ```
/// use rcu_core::RcuLockMap;
///
/// let hits = RcuLockMap::new();
/// std::thread::scope(|scope| {
///     for _ in 0..4 {
///         scope.spawn(|| *hits.entry("/".to_owned()).or_insert(0) += 1);
///     }
/// });
///
/// let home = hits.get("/").unwrap();
/// hits.insert("/copy".to_owned(), *home); // `home` locks no other key
/// drop(home);
/// assert_eq!(hits.remove("/copy"), Some(("/copy".to_owned(), 4)));
/// ```
///
/// # Guarantees
/// - Each operation on a key is atomic. A change in place, [`remove_if`](Self::remove_if) and
///   [`retain`](Self::retain) exclude each other, so no change is lost with a removed entry.
/// - A reference blocks only its own key. Other keys, resizing, [`len`](Self::len) and grace
///   periods go on, however long it is kept.
/// - A replaced or removed value is returned or dropped at once, by the calling thread. Only the key
///   waits for a grace period, and is usually dropped on another thread.
/// - A panic poisons nothing. The value stays as the closure left it.
/// - An empty map allocates nothing until it is first written.
///
/// # Waiting
/// A key has any number of [`Ref`]s, or else one [`RefMut`] or [`Entry`](super::Entry). A call that
/// conflicts with them blocks its thread until they are dropped. Methods that visit every key wait
/// for each in turn.
///
/// - **A thread that would wait for its own reference panics.** It may have several `Ref`s to one
///   key, and references of any kind to other keys.
/// - **Two threads that lock two keys in opposite orders can deadlock,** as with any two locks,
///   unless both only read. Lock keys in one order, or use [`try_get_mut`](Self::try_get_mut) for
///   the second. The closure of `retain`, and the body of a loop over the map, have a key locked.
/// - A waiting writer holds back new readers of its key, for 20 ms at a time, so that a stream of
///   them does not starve it.
/// - References are not `Send`, so a spawned task cannot keep one across an `.await`.
/// - A call that waits while you hold a [guard](crate::ReadGuard) holds up that guard's domain.
#[doc(alias = "DashMap")]
pub struct RcuLockMap<K, V, S = RandomState, D: Domain = Global> {
    pub(super) raw: RawLockMap<K, V, D>,
    hasher: S,
}

impl<K, V> RcuLockMap<K, V> {
    /// Creates an empty map with a randomly keyed hasher.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Creates an empty map that has room for `capacity` entries, and keeps that room until
    /// [`shrink_to_fit`](Self::shrink_to_fit).
    ///
    /// # Panics
    /// Panics if the table would exceed `isize::MAX` bytes.
    #[must_use]
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<K, V, S> RcuLockMap<K, V, S> {
    const_fn! {
        /// Creates an empty map that uses `hasher`. It can be a `static`.
        pub const fn with_hasher(hasher: S) -> Self {
            Self::with_hasher_in(hasher, Global)
        }
    }

    /// Like [`with_capacity`](Self::with_capacity), with `hasher`.
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self::with_capacity_and_hasher_in(capacity, hasher, Global)
    }
}

impl<K, V, D: Domain> RcuLockMap<K, V, RandomState, D> {
    /// Like [`new`](Self::new), in `domain`.
    pub fn new_in(domain: D) -> Self {
        Self::with_hasher_in(RandomState::new(), domain)
    }

    /// Like [`with_capacity`](Self::with_capacity), in `domain`.
    #[track_caller]
    pub fn with_capacity_in(capacity: usize, domain: D) -> Self {
        Self::with_capacity_and_hasher_in(capacity, RandomState::new(), domain)
    }
}

impl<K, V, S, D: Domain> RcuLockMap<K, V, S, D> {
    const_fn! {
        /// Like [`with_hasher`](Self::with_hasher), in `domain`.
        pub const fn with_hasher_in(hasher: S, domain: D) -> Self {
            let _ = domain;
            Self { raw: RawLockMap::new(), hasher }
        }
    }

    /// Like [`with_capacity`](Self::with_capacity), with `hasher` and in `domain`.
    #[track_caller]
    pub fn with_capacity_and_hasher_in(capacity: usize, hasher: S, domain: D) -> Self {
        let _ = domain;
        let raw = RawLockMap::with_capacity(capacity);
        Self { raw, hasher }
    }

    /// Returns the number of keys that have a value: exact at rest, and an estimate while keys come
    /// and go. It waits for no reference.
    pub fn len(&self) -> usize {
        self.raw.len()
    }

    /// Returns whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns how many entries the map can hold before it grows.
    pub fn capacity(&self) -> usize {
        self.raw.capacity()
    }

    /// Returns the map's hasher.
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// Iterates over the entries in no particular order, and locks each as [`get`](Self::get) does.
    ///
    /// It is not a snapshot. A key that stays in the map comes exactly once, and any other at most
    /// once. The iterator itself locks nothing, and delays no grace period.
    ///
    /// # Panics
    /// Panics on reaching a key to which this thread has a [`RefMut`] or an entry.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuLockMap::<_, _>::from_iter([(1, 10), (2, 20)]);
    /// assert_eq!(map.iter().map(|entry| entry.key() * entry.value()).sum::<i32>(), 50);
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V, D> {
        Iter(Walk::new(&self.raw))
    }

    /// Like [`iter`](Self::iter), but locks each entry as [`get_mut`](Self::get_mut) does.
    ///
    /// # Panics
    /// Panics on reaching a key to which this thread has any reference.
    pub fn iter_mut(&self) -> IterMut<'_, K, V, D> {
        IterMut(Walk::new(&self.raw))
    }
}

impl<K, V, S: BuildHasher, D: Domain> RcuLockMap<K, V, S, D> {
    /// Locks `key` for reading, and returns its value. `key` may be any borrowed form of the key type.
    ///
    /// # Panics
    /// Panics if this thread has a [`RefMut`] or an entry for the key.
    #[inline]
    #[track_caller]
    pub fn get<Q>(&self, key: &Q) -> Option<Ref<'_, K, V, D>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.lock(key).map(Ref)
    }

    /// Locks `key` for writing, and returns its value.
    ///
    /// # Panics
    /// Panics if this thread has any reference to the key.
    ///
    /// # Examples
    /// ```
    /// let rooms = rcu_core::RcuLockMap::new();
    /// rooms.insert("lobby", vec!["ann"]);
    /// rooms.get_mut("lobby").unwrap().push("bob");
    /// assert_eq!(*rooms.get("lobby").unwrap(), ["ann", "bob"]);
    /// ```
    #[inline]
    #[track_caller]
    pub fn get_mut<Q>(&self, key: &Q) -> Option<RefMut<'_, K, V, D>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.lock(key).map(RefMut)
    }

    /// Like [`get`](Self::get), but neither waits nor panics if the key is locked.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuLockMap::new();
    /// let one = map.entry(1).or_insert("one");
    /// assert!(map.try_get(&1).is_locked() && map.try_get(&2).is_absent());
    /// drop(one);
    /// assert_eq!(*map.try_get(&1).unwrap(), "one");
    /// ```
    #[inline]
    pub fn try_get<Q>(&self, key: &Q) -> TryResult<Ref<'_, K, V, D>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.try_lock(key).map(Ref)
    }

    /// Like [`get_mut`](Self::get_mut), but neither waits nor panics if the key is locked.
    #[inline]
    pub fn try_get_mut<Q>(&self, key: &Q) -> TryResult<RefMut<'_, K, V, D>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.try_lock(key).map(RefMut)
    }

    /// Calls `read` with the entry for `key`, locked as by [`get`](Self::get).
    #[inline]
    #[track_caller]
    pub fn view<Q, R>(&self, key: &Q, read: impl FnOnce(&K, &V) -> R) -> Option<R>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.get(key).map(|entry| read(entry.key(), entry.value()))
    }

    /// Returns whether `key` has a value. It takes no lock, so a key whose loader is still running
    /// is absent.
    #[inline]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let hash = self.hasher.hash_one(key);
        self.raw.contains(hash, |stored| key.equivalent(stored))
    }

    #[inline]
    #[track_caller]
    pub(super) fn lock<A: Access, Q>(&self, key: &Q) -> Option<Locked<'_, K, V, A, D>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let hash = self.hasher.hash_one(key);
        self.raw.lock(hash, |stored| key.equivalent(stored))
    }

    #[inline]
    fn try_lock<A: Access, Q>(&self, key: &Q) -> TryResult<Locked<'_, K, V, A, D>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let hash = self.hasher.hash_one(key);
        self.raw.try_lock(hash, |stored| key.equivalent(stored))
    }
}
