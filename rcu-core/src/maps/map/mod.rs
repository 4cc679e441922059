//! `RcuHashMap`: the type, its constructors and its read side.

mod batch;
pub(super) mod held;
pub(super) mod iter;
pub(super) mod outcome;
pub(super) mod pinned;
mod traits;
mod update;
mod write;

use std::hash::{BuildHasher, Hash, RandomState};

use equivalent::Equivalent;

use super::raw::{Entry, RawMap};
use crate::sync::const_fn;
use crate::{Domain, Global, Guard, Held, HeldIter, OwnedGuard, ReadGuard};
use held::HeldEntries;
use iter::{Iter, Keys, Values};
use pinned::HashMapRef;

/// A concurrent hash map whose readers never lock, retry or write shared memory.
///
/// Methods take `&self` and a guard, and return references that live as long as both.
/// [`pin`](Self::pin) bundles the map with a guard, so that none has to be passed.
///
/// # Examples
/// ```
/// use rcu_core::{RcuHashMap, rcu_read_lock};
///
/// let hits = RcuHashMap::new();
/// std::thread::scope(|scope| {
///     for _ in 0..4 {
///         scope.spawn(|| {
///             hits.pin().update_or_insert("/".to_owned(), |count| count + 1, 1);
///         });
///     }
/// });
/// assert_eq!(hits.pin().get("/"), Some(&4));
///
/// let guard = rcu_read_lock();
/// let removed = hits.remove("/", &guard);
/// assert_eq!(hits.get("/", &guard), None);
/// assert_eq!(removed, Some(&4)); // readable until the guard goes
/// ```
///
/// # Guarantees
/// - Operations on one key are linearizable. Writers to different keys run in parallel, and are
///   ordered as release stores and acquire loads are: there is no total order across keys.
/// - The table grows and shrinks by itself. Readers and writers go on meanwhile and miss no key.
///   Each insertion or removal moves at most a few hundred entries to the new table, and
///   callbacks move the rest if the writes stop.
/// - An iteration is not a snapshot. It yields once each key that is present throughout; a key
///   that is inserted or removed meanwhile may or may not come, and one that is removed and
///   inserted again may come again. A value that is replaced meanwhile may come in either version,
///   so `retain` may keep a key for the sake of its older value.
/// - A replaced or removed entry is dropped after a grace period. Its destructor runs on a callback
///   thread even with [`OnWriter`](crate::RunCallbacks::OnWriter), since every write to a map is
///   inside a read section. Dropping the map drops its present entries at once.
/// - A panic in `Hash`, `Eq`, `Clone` or a closure leaves the entry at hand as it was.
/// - An empty map allocates nothing until the first insertion or reservation.
///
/// # Changing a value
/// Readers may be looking at a value, so there is no `get_mut` or `entry`. Replace the value with
/// [`update`](Self::update), [`update_or_insert`](Self::update_or_insert) or
/// [`compute`](Self::compute), or store an atomic or a lock. Unlike std's map, a replacement
/// stores the new key along with the new value.
///
/// # Closures
/// No closure runs under a lock, so it may use the map, even the same key. If the key is written
/// while the closure runs, the closure's result is discarded and it is called again with the new
/// state. One that rewrites its own key on *every* call could never finish, so the method panics
/// after about a thousand such calls. It cannot tell if another thread does that write for it.
#[doc(alias = "rhashtable")]
pub struct RcuHashMap<K, V, S = RandomState, D: Domain = Global> {
    pub(super) raw: RawMap<K, V, D>,
    hasher: S,
}

impl<K, V> RcuHashMap<K, V> {
    /// Creates an empty map with a randomly keyed hasher. It allocates nothing.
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
        Self::with_capacity_in(capacity, Global)
    }
}

impl<K, V, S> RcuHashMap<K, V, S> {
    const_fn! {
        /// Creates an empty map that uses `hasher`. It allocates nothing.
        ///
        /// # Examples
        /// ```
        /// use rcu_core::RcuHashMap;
        /// use std::hash::{BuildHasherDefault, DefaultHasher};
        ///
        /// static PORTS: RcuHashMap<&str, u16, BuildHasherDefault<DefaultHasher>> =
        ///     RcuHashMap::with_hasher(BuildHasherDefault::new());
        ///
        /// PORTS.pin().insert("http", 80);
        /// assert_eq!(PORTS.pin().get("http"), Some(&80));
        /// ```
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

impl<K, V, D: Domain> RcuHashMap<K, V, RandomState, D> {
    /// Like [`new`](Self::new), in `domain`.
    ///
    /// # Examples
    /// ```
    /// use rcu_core::{Domain, RcuHashMap, domain};
    ///
    /// domain!(Routes);
    /// let routes = RcuHashMap::new_in(Routes);
    /// let guard = Routes::read_lock();
    /// routes.insert("10.0.0.0/8", "eth0", &guard);
    /// assert_eq!(routes.get("10.0.0.0/8", &guard), Some(&"eth0"));
    /// ```
    pub fn new_in(domain: D) -> Self {
        Self::with_capacity_in(0, domain)
    }

    /// Like [`with_capacity`](Self::with_capacity), in `domain`.
    #[track_caller]
    pub fn with_capacity_in(capacity: usize, domain: D) -> Self {
        Self::with_capacity_and_hasher_in(capacity, RandomState::new(), domain)
    }
}

impl<K, V, S, D: Domain> RcuHashMap<K, V, S, D> {
    const_fn! {
        /// Like [`with_hasher`](Self::with_hasher), in `domain`.
        pub const fn with_hasher_in(hasher: S, domain: D) -> Self {
            let _ = domain;
            Self { raw: RawMap::new(), hasher }
        }
    }

    /// Like [`with_capacity`](Self::with_capacity), with `hasher` and in `domain`.
    #[track_caller]
    pub fn with_capacity_and_hasher_in(capacity: usize, hasher: S, domain: D) -> Self {
        let _ = domain;
        Self {
            raw: RawMap::with_capacity(capacity),
            hasher,
        }
    }

    /// Enters a read-side section, and returns a view whose methods need no guard.
    ///
    /// The view holds up reclamation in its whole domain, so keep it for a short time.
    #[inline]
    pub fn pin(&self) -> HashMapRef<'_, K, V, S, ReadGuard<D>, D> {
        HashMapRef::new(self, ReadGuard::independent())
    }

    /// Like [`pin`](Self::pin), but the view is `Send`, so it can be kept across a short
    /// `.await`. For one value, or a long wait, use [`hold`](Self::hold).
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuHashMap::from([(1, "one")]);
    /// let view = map.pin_owned();
    /// std::thread::scope(|scope| {
    ///     scope.spawn(move || assert_eq!(view.get(&1), Some(&"one")));
    /// });
    /// ```
    #[track_caller]
    pub fn pin_owned(&self) -> HashMapRef<'_, K, V, S, OwnedGuard<D>, D> {
        HashMapRef::new(self, self.owned_guard())
    }

    /// Enters a read-side section of the map's domain. Any guard of that domain does as well.
    #[inline]
    pub fn guard(&self) -> ReadGuard<D> {
        D::read_lock()
    }

    /// Like [`guard`](Self::guard), but the guard is `Send`.
    #[track_caller]
    pub fn owned_guard(&self) -> OwnedGuard<D> {
        D::read_lock_owned()
    }

    /// Returns the number of entries.
    ///
    /// It is exact at rest. Beside writers it counts every key that stays throughout the call, and
    /// may also count those that are inserted or removed meanwhile.
    pub fn len(&self) -> usize {
        self.raw.len(&self.guard())
    }

    /// Returns whether [`len`](Self::len) is zero. If so, the map was empty at some moment of the
    /// call.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns how many entries the map can hold before it grows.
    pub fn capacity(&self) -> usize {
        self.raw.capacity(&self.guard())
    }

    /// Returns the map's hasher.
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// Iterates over the entries in no particular order. Each key that stays in the map comes
    /// exactly once, even if the table is resized meanwhile.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuHashMap::from([(1, 10), (2, 20)]);
    /// let guard = map.guard();
    /// assert_eq!(map.iter(&guard).map(|(key, value)| key * value).sum::<i32>(), 50);
    /// ```
    pub fn iter<'g>(&'g self, guard: &'g impl Guard<D>) -> Iter<'g, K, V> {
        Iter(self.raw.entries(guard))
    }

    /// Iterates over the keys, as [`iter`](Self::iter) does.
    pub fn keys<'g>(&'g self, guard: &'g impl Guard<D>) -> Keys<'g, K, V> {
        Keys(self.raw.entries(guard))
    }

    /// Iterates over the values, as [`iter`](Self::iter) does.
    pub fn values<'g>(&'g self, guard: &'g impl Guard<D>) -> Values<'g, K, V> {
        Values(self.raw.entries(guard))
    }

    /// Holds every entry that [`iter`](Self::iter) would yield now, for a broadcast. They may be
    /// kept across an `.await` or for as long as needed, and delay nothing else.
    ///
    /// It sees each change whose call had returned when it began. One that another thread is still
    /// making may be missed, even after [`get`](Self::get), or a write that found nothing to do, has
    /// shown it.
    ///
    /// The map keeps the result, a pointer for each entry, until its next change. So a call takes
    /// constant time if there has been none, and otherwise walks the table. From the first call on,
    /// each write to this map costs one more fence.
    ///
    /// # Examples
    /// ```
    /// use std::sync::mpsc;
    ///
    /// let (sender, inbox) = mpsc::channel();
    /// let subscribers = rcu_core::RcuHashMap::from([("ann", sender)]);
    /// for (name, subscriber) in &subscribers.hold_entries() {
    ///     subscriber.send(format!("hello, {name}")).unwrap();
    /// }
    /// assert_eq!(inbox.recv().unwrap(), "hello, ann");
    /// ```
    #[doc(alias = "broadcast")]
    #[inline]
    #[track_caller]
    pub fn hold_entries(&self) -> HeldEntries<'_, K, V, D> {
        HeldEntries(self.raw.hold_entries())
    }

    /// Holds each value that [`values`](Self::values) would yield now, to keep across an `.await`
    /// or for as long as needed. A value is let go as soon as its own [`Held`] is dropped. If
    /// they may all be kept until the last is done with, [`hold_entries`](Self::hold_entries) is
    /// faster.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuHashMap::from([(1, 10), (2, 20)]);
    /// let values = map.hold_values();
    /// map.pin().clear();
    /// assert_eq!(values.map(|value| *value).sum::<i32>(), 30);
    /// ```
    #[track_caller]
    pub fn hold_values(&self) -> HeldIter<'_, V, D> {
        self.raw.hold_each_value()
    }
}

impl<K, V, S: BuildHasher, D: Domain> RcuHashMap<K, V, S, D> {
    /// Returns the value for `key`, which may be any borrowed form of the key type.
    ///
    /// # Examples
    /// ```
    /// let map = rcu_core::RcuHashMap::from([("one".to_owned(), 1)]);
    /// let guard = map.guard();
    /// assert_eq!(map.get("one", &guard), Some(&1));
    /// assert_eq!(map.get("two", &guard), None);
    /// ```
    #[inline]
    pub fn get<'g, Q>(&'g self, key: &Q, guard: &'g impl Guard<D>) -> Option<&'g V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        Some(self.get_key_value(key, guard)?.1)
    }

    /// Holds the value for `key`, to keep across an `.await` or for as long as needed. It delays
    /// nothing else.
    ///
    /// # Examples
    /// ```
    /// let sessions = rcu_core::RcuHashMap::from([(7, "ann".to_owned())]);
    /// let session = sessions.hold(&7).unwrap();
    /// sessions.pin().remove(&7);
    /// assert_eq!(*session, "ann");
    /// ```
    #[inline]
    #[track_caller]
    pub fn hold<Q>(&self, key: &Q) -> Option<Held<'_, V, D>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let is_key = |stored: &K| key.equivalent(stored);
        self.raw
            .hold(self.hasher.hash_one(key), is_key, |entry| &entry.value)
    }

    /// Returns a clone of the value for `key`. It needs no guard, and the result may outlive the
    /// map. Store an `Arc` to make the clone cheap.
    ///
    /// # Examples
    /// ```
    /// use std::sync::Arc;
    ///
    /// let users = rcu_core::RcuHashMap::from([(7, Arc::new("ann"))]);
    /// let user = users.get_cloned(&7);
    /// drop(users);
    /// assert_eq!(user.as_deref(), Some(&"ann"));
    /// ```
    #[inline]
    pub fn get_cloned<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        V: Clone,
    {
        self.get(key, &self.guard()).cloned()
    }

    /// Returns the stored key and the value for `key`.
    #[inline]
    pub fn get_key_value<'g, Q>(
        &'g self,
        key: &Q,
        guard: &'g impl Guard<D>,
    ) -> Option<(&'g K, &'g V)>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.find(self.hasher.hash_one(key), key, guard)
            .map(Entry::pair)
    }

    /// Returns whether `key` is present.
    #[inline]
    pub fn contains_key<Q>(&self, key: &Q, guard: &impl Guard<D>) -> bool
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.get(key, guard).is_some()
    }

    #[inline]
    fn find<'g, Q>(
        &'g self,
        hash: u64,
        key: &Q,
        guard: &'g impl Guard<D>,
    ) -> Option<&'g Entry<K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        self.raw.find(hash, |stored| key.equivalent(stored), guard)
    }
}
