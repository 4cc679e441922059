//! A set bundled with a guard.

use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};

use equivalent::Equivalent;

use super::RcuHashSet;
use super::iter::Iter;
use crate::{Domain, Global, Guard, ReadGuard};

/// A set and a guard, from [`RcuHashSet::pin`] or [`RcuHashSet::pin_owned`].
///
/// It has the set's methods without their guard argument. What they return borrows the view.
#[must_use = "the read-side section ends when the view is dropped"]
pub struct HashSetRef<'s, T, S = RandomState, G = ReadGuard, D: Domain = Global> {
    set: &'s RcuHashSet<T, S, D>,
    guard: G,
}

impl<'s, T, S, G: Guard<D>, D: Domain> HashSetRef<'s, T, S, G, D> {
    #[inline]
    pub(super) fn new(set: &'s RcuHashSet<T, S, D>, guard: G) -> Self {
        Self { set, guard }
    }

    /// Returns the set that this is a view of.
    pub fn set(&self) -> &'s RcuHashSet<T, S, D> {
        self.set
    }

    /// Returns the number of values. See [`RcuHashSet::len`].
    pub fn len(&self) -> usize {
        self.set.len()
    }

    /// Returns whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.set.is_empty()
    }

    forward_with_guard! {
        set: RcuHashSet;
        /// Iterates over the values.
        fn iter(&self) -> Iter<'_, T>;
    }
}

impl<T, S: BuildHasher, G: Guard<D>, D: Domain> HashSetRef<'_, T, S, G, D> {
    forward_with_guard! {
        set: RcuHashSet;
        /// Returns whether `value` is present.
        fn contains<Q>(&self, value: &Q) -> bool where { Q: Equivalent<T> + Hash + ?Sized };
        /// Returns whether each of `values` is present, in their order.
        fn contains_many<'v, Q>(&self, values: impl IntoIterator<Item = &'v Q>)
            -> impl Iterator<Item = bool> where { Q: Equivalent<T> + Hash + ?Sized + 'v };
        /// Returns the stored value that equals `value`.
        fn get<Q>(&self, value: &Q) -> Option<&T> where { Q: Equivalent<T> + Hash + ?Sized };
    }
}

impl<T, S: BuildHasher, G: Guard<D>, D: Domain> HashSetRef<'_, T, S, G, D>
where
    T: Hash + Eq + Send + Sync + 'static,
{
    forward_with_guard! {
        set: RcuHashSet;
        /// Inserts `value`, and returns whether it is new.
        fn insert(&self, value: T) -> bool;
        /// Removes `value`, and returns whether it was present.
        fn remove<Q>(&self, value: &Q) -> bool where { Q: Equivalent<T> + Hash + ?Sized };
        /// Removes the values that `keep` refuses.
        fn retain(&self, keep: impl FnMut(&T) -> bool);
        /// Removes every value.
        fn clear(&self);
        /// Makes room for `additional` more values.
        fn reserve(&self, additional: usize);
        /// Moves to the smallest table that holds the values.
        fn shrink_to_fit(&self);
    }
}

impl<'g, T, S, G: Guard<D>, D: Domain> IntoIterator for &'g HashSetRef<'_, T, S, G, D> {
    type Item = &'g T;
    type IntoIter = Iter<'g, T>;

    fn into_iter(self) -> Iter<'g, T> {
        self.iter()
    }
}

impl<T: fmt::Debug, S, G: Guard<D>, D: Domain> fmt::Debug for HashSetRef<'_, T, S, G, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self).finish()
    }
}

/// Compares the sets. Meaningful only while neither is being written.
impl<T: Hash + Eq, S: BuildHasher, G, D: Domain> PartialEq for HashSetRef<'_, T, S, G, D> {
    fn eq(&self, other: &Self) -> bool {
        self.set == other.set
    }
}

impl<T: Hash + Eq, S: BuildHasher, G, D: Domain> Eq for HashSetRef<'_, T, S, G, D> {}

/// Inserts every value within the view's one read section. For an iterator that is long or slow,
/// extend `&RcuHashSet`, which takes a section for each value.
impl<T, S: BuildHasher, G: Guard<D>, D: Domain> Extend<T> for HashSetRef<'_, T, S, G, D>
where
    T: Hash + Eq + Send + Sync + 'static,
{
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        for value in values {
            self.insert(value);
        }
    }
}

/// Copies values into a shared set.
impl<'a, T, S: BuildHasher, G: Guard<D>, D: Domain> Extend<&'a T> for HashSetRef<'_, T, S, G, D>
where
    T: Copy + Hash + Eq + Send + Sync + 'static,
{
    fn extend<I: IntoIterator<Item = &'a T>>(&mut self, values: I) {
        self.extend(values.into_iter().copied());
    }
}
