//! `RcuHashSet`: a map whose values are `()`.

pub(super) mod iter;
pub(super) mod pinned;
mod traits;

use std::hash::{BuildHasher, Hash, RandomState};

use equivalent::Equivalent;

use super::RcuHashMap;
use crate::sync::const_fn;
use crate::{Domain, Global, Guard, Held, HeldEntries, HeldIter, OwnedGuard, ReadGuard};
use iter::Iter;
use pinned::HashSetRef;

/// A concurrent hash set whose readers never lock, retry or write shared memory.
///
/// It is an [`RcuHashMap`] without values, and gives the same [guarantees](RcuHashMap#guarantees).
///
/// # Examples
/// ```
/// let blocked = rcu_core::RcuHashSet::new();
/// assert!(blocked.pin().insert("spam.example".to_owned()));
/// std::thread::scope(|scope| {
///     scope.spawn(|| assert!(blocked.pin().contains("spam.example")));
/// });
/// assert!(blocked.pin().remove("spam.example"));
/// assert!(blocked.is_empty());
/// ```
pub struct RcuHashSet<T, S = RandomState, D: Domain = Global> {
    map: RcuHashMap<T, (), S, D>,
}

impl<T> RcuHashSet<T> {
    /// Creates an empty set with a randomly keyed hasher. It allocates nothing.
    #[must_use]
    pub fn new() -> Self {
        Self::new_in(Global)
    }

    /// Creates an empty set that has room for `capacity` values, and keeps that room until
    /// [`shrink_to_fit`](Self::shrink_to_fit).
    ///
    /// # Panics
    /// Panics if the table would exceed `isize::MAX` bytes.
    #[must_use]
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self {
            map: RcuHashMap::with_capacity(capacity),
        }
    }
}

impl<T, S> RcuHashSet<T, S> {
    const_fn! {
        /// Creates an empty set that uses `hasher`. It allocates nothing.
        pub const fn with_hasher(hasher: S) -> Self {
            Self { map: RcuHashMap::with_hasher(hasher) }
        }
    }

    /// Like [`with_capacity`](Self::with_capacity), with `hasher`.
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self {
            map: RcuHashMap::with_capacity_and_hasher(capacity, hasher),
        }
    }
}

impl<T, D: Domain> RcuHashSet<T, RandomState, D> {
    /// Like [`new`](Self::new), in `domain`.
    pub fn new_in(domain: D) -> Self {
        Self {
            map: RcuHashMap::new_in(domain),
        }
    }

    /// Like [`with_capacity`](Self::with_capacity), in `domain`.
    #[track_caller]
    pub fn with_capacity_in(capacity: usize, domain: D) -> Self {
        Self {
            map: RcuHashMap::with_capacity_in(capacity, domain),
        }
    }
}

impl<T, S, D: Domain> RcuHashSet<T, S, D> {
    const_fn! {
        /// Like [`with_hasher`](Self::with_hasher), in `domain`.
        pub const fn with_hasher_in(hasher: S, domain: D) -> Self {
            Self { map: RcuHashMap::with_hasher_in(hasher, domain) }
        }
    }

    /// Like [`with_capacity`](Self::with_capacity), with `hasher` and in `domain`.
    #[track_caller]
    pub fn with_capacity_and_hasher_in(capacity: usize, hasher: S, domain: D) -> Self {
        Self {
            map: RcuHashMap::with_capacity_and_hasher_in(capacity, hasher, domain),
        }
    }

    /// Enters a read-side section, and returns a view whose methods need no guard.
    ///
    /// The view holds up reclamation in its whole domain, so keep it for a short time.
    #[inline]
    pub fn pin(&self) -> HashSetRef<'_, T, S, ReadGuard<D>, D> {
        HashSetRef::new(self, ReadGuard::independent())
    }

    /// Like [`pin`](Self::pin), but the view is `Send`, so it can be kept across a short
    /// `.await`. For one value, or a long wait, use [`hold`](Self::hold).
    #[track_caller]
    pub fn pin_owned(&self) -> HashSetRef<'_, T, S, OwnedGuard<D>, D> {
        HashSetRef::new(self, self.owned_guard())
    }

    /// Enters a read-side section of the set's domain. Any guard of that domain does as well.
    #[inline]
    pub fn guard(&self) -> ReadGuard<D> {
        self.map.guard()
    }

    /// Like [`guard`](Self::guard), but the guard is `Send`.
    #[track_caller]
    pub fn owned_guard(&self) -> OwnedGuard<D> {
        self.map.owned_guard()
    }

    /// Returns the number of values, counted as by [`RcuHashMap::len`].
    pub fn len(&self) -> usize {
        self.map.len()
    }

    /// Returns whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.map.is_empty()
    }

    /// Returns how many values the set can hold before it grows.
    pub fn capacity(&self) -> usize {
        self.map.capacity()
    }

    /// Returns the set's hasher.
    pub fn hasher(&self) -> &S {
        self.map.hasher()
    }

    /// Iterates over the values in no particular order. Each one that stays in the set comes
    /// exactly once, even if the table is resized meanwhile.
    pub fn iter<'g>(&'g self, guard: &'g impl Guard<D>) -> Iter<'g, T> {
        Iter(self.map.keys(guard))
    }

    /// Holds every value at once, for a broadcast, as [`RcuHashMap::hold_entries`] does.
    ///
    /// # Examples
    /// ```
    /// let ports = rcu_core::RcuHashSet::from([80, 443]);
    /// let held = ports.hold_entries();
    /// ports.pin().clear();
    /// assert_eq!(held.iter().sum::<u16>(), 523);
    /// ```
    #[doc(alias = "broadcast")]
    #[inline]
    #[track_caller]
    pub fn hold_entries(&self) -> HeldEntries<'_, T, D> {
        self.map.raw.hold_keys()
    }

    /// Holds each value that [`iter`](Self::iter) would yield now, as
    /// [`RcuHashMap::hold_values`] does.
    #[track_caller]
    pub fn hold_all(&self) -> HeldIter<'_, T, D> {
        self.map.raw.hold_each_key()
    }
}

impl<T, S: BuildHasher, D: Domain> RcuHashSet<T, S, D> {
    /// Returns whether `value`, or a borrowed form of it, is present.
    #[inline]
    pub fn contains<Q>(&self, value: &Q, guard: &impl Guard<D>) -> bool
    where
        Q: Equivalent<T> + Hash + ?Sized,
    {
        self.map.contains_key(value, guard)
    }

    /// Returns whether each of `values` is present, in their order. In a large set it is faster
    /// than a loop of [`contains`](Self::contains), as [`RcuHashMap::get_many`] explains.
    ///
    /// # Examples
    /// ```
    /// let blocked = rcu_core::RcuHashSet::from([25, 445]);
    /// let guard = blocked.guard();
    /// assert!(blocked.contains_many(&[80, 25], &guard).eq([false, true]));
    /// ```
    #[inline]
    pub fn contains_many<'g, 'v, Q>(
        &'g self,
        values: impl IntoIterator<Item = &'v Q>,
        guard: &'g impl Guard<D>,
    ) -> impl Iterator<Item = bool>
    where
        Q: Equivalent<T> + Hash + ?Sized + 'v,
    {
        let found = self.map.get_many(values, guard);
        found.map(|value| value.is_some())
    }

    /// Holds the stored value that equals `value`, as [`RcuHashMap::hold`] does.
    #[inline]
    #[track_caller]
    pub fn hold<Q>(&self, value: &Q) -> Option<Held<'_, T, D>>
    where
        Q: Equivalent<T> + Hash + ?Sized,
    {
        let (hash, is_key) = (self.hasher().hash_one(value), |stored: &T| {
            value.equivalent(stored)
        });
        self.map.raw.hold(hash, is_key, |entry| &entry.key)
    }

    /// Returns the stored value that equals `value`.
    #[inline]
    pub fn get<'g, Q>(&'g self, value: &Q, guard: &'g impl Guard<D>) -> Option<&'g T>
    where
        Q: Equivalent<T> + Hash + ?Sized,
    {
        Some(self.map.get_key_value(value, guard)?.0)
    }
}

impl<T: Hash + Eq + Send + Sync + 'static, S: BuildHasher, D: Domain> RcuHashSet<T, S, D> {
    /// Inserts `value`, and returns whether it is new. If not, the stored value stays.
    ///
    /// # Examples
    /// ```
    /// let set = rcu_core::RcuHashSet::new();
    /// let guard = set.guard();
    /// assert!(set.insert(7, &guard));
    /// assert!(!set.insert(7, &guard));
    /// ```
    #[inline]
    pub fn insert(&self, value: T, guard: &impl Guard<D>) -> bool {
        self.map.try_insert(value, (), guard).is_ok()
    }

    /// Removes `value`, and returns whether it was present.
    #[inline]
    pub fn remove<Q>(&self, value: &Q, guard: &impl Guard<D>) -> bool
    where
        Q: Equivalent<T> + Hash + ?Sized,
    {
        self.map.remove(value, guard).is_some()
    }

    /// Removes the values that `keep` refuses, as [`RcuHashMap::retain`] does.
    #[track_caller]
    pub fn retain(&self, mut keep: impl FnMut(&T) -> bool, guard: &impl Guard<D>) {
        self.map.retain(|value, ()| keep(value), guard);
    }

    /// Removes every value, as one atomic step, and frees the table down to the reserved room.
    pub fn clear(&self, guard: &impl Guard<D>) {
        self.map.clear(guard);
    }

    /// Makes room for `additional` more values, as [`RcuHashMap::reserve`] does.
    ///
    /// # Panics
    /// Panics if the table would exceed `isize::MAX` bytes. The set is then unchanged.
    #[track_caller]
    pub fn reserve(&self, additional: usize, guard: &impl Guard<D>) {
        self.map.reserve(additional, guard);
    }

    /// Gives up any reserved room, and moves to the smallest table that holds the values.
    pub fn shrink_to_fit(&self, guard: &impl Guard<D>) {
        self.map.shrink_to_fit(guard);
    }
}
