//! A hold for each entry of a container.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ptr::NonNull;

use rcu_tree::HoldBatch;

use super::{Claim, Held};
use crate::shared_ptr::SharedPtr;
use crate::{Domain, Global, ReadGuard};

/// A [`Held`] for each value that one walk of a container saw.
///
/// They were all taken at once, so it is in no read section, and may be kept across an `.await`.
/// Dropping it releases those that it has not yielded. Each takes 16 bytes, which are freed as the
/// holds are dropped.
#[must_use = "the values are held only until this is dropped"]
pub struct HeldIter<'a, T, D: Domain = Global> {
    claims: Claims<'a, D>,
    /// How far into each entry its `T` is.
    offset: usize,
    yields: PhantomData<std::vec::IntoIter<Held<'a, T, D>>>,
}

/// Apart from `T`, so that the iterator's destructor asks nothing of it.
struct Claims<'a, D: Domain>(HoldBatch, PhantomData<Claim<'a, D>>);

impl<D: Domain> Drop for Claims<'_, D> {
    fn drop(&mut self) {
        for (hold, _) in &mut self.0 {
            drop(Claim::<D>(hold, PhantomData));
        }
    }
}

impl<T, D: Domain> HeldIter<'_, T, D> {
    /// # Safety
    /// The entries were found under `_guard`, in a container that is borrowed for `'a`. Until then
    /// each is freed only as an [entry](crate::reclaim::retire_entry), and has a `T` at `offset`.
    #[inline]
    pub(crate) unsafe fn new<'g, E: 'g>(
        entries: impl Iterator<Item = &'g E>,
        offset: usize,
        _guard: &'g ReadGuard<D>,
    ) -> Self {
        let holds = D::__engine().hold_each(entries.map(|it| NonNull::from(it).cast()));
        Self {
            claims: Claims(holds, PhantomData),
            offset,
            yields: PhantomData,
        }
    }

    /// # Safety
    /// `entry` is one of ours, and stays held during `'v`.
    #[inline]
    unsafe fn value_in<'v>(&self, entry: *const ()) -> &'v T {
        // SAFETY: the caller's contract, and that of `new`.
        unsafe { &*entry.byte_add(self.offset).cast() }
    }
}

impl<'a, T, D: Domain> Iterator for HeldIter<'a, T, D> {
    type Item = Held<'a, T, D>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (hold, entry) = self.claims.0.next()?;
        // SAFETY: the hold is on that entry, and goes with the value.
        let value = SharedPtr::new(unsafe { self.value_in(entry) });
        Some(Held::with_claim(value, Claim(hold, PhantomData)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.claims.0.size_hint()
    }
}

impl<T, D: Domain> ExactSizeIterator for HeldIter<'_, T, D> {}

impl<T, D: Domain> FusedIterator for HeldIter<'_, T, D> {}

impl<T: fmt::Debug, D: Domain> fmt::Debug for HeldIter<'_, T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // SAFETY: an entry that has not been yielded is held while `self` is borrowed.
        let values = self
            .claims
            .0
            .addresses()
            .map(|it| unsafe { self.value_in(it) });
        f.debug_tuple("HeldIter")
            .field(&Vec::from_iter(values))
            .finish()
    }
}
