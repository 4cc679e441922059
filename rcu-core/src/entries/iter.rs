//! Visiting held entries.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::slice;

/// The entries of a [`HeldEntries`](crate::HeldEntries). Skipping any number of them is O(1).
#[must_use = "iterators are lazy and do nothing unless consumed"]
pub struct HeldEntriesIter<'e, T> {
    addresses: slice::Iter<'e, NonNull<()>>,
    offset: usize,
    values: PhantomData<&'e T>,
}

// SAFETY: it gives out only `&T`.
unsafe impl<T: Sync> Send for HeldEntriesIter<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for HeldEntriesIter<'_, T> {}

impl<'e, T> HeldEntriesIter<'e, T> {
    /// # Safety
    /// At `offset` bytes past each address is a `T` that may be shared for `'e`.
    #[inline]
    pub(super) unsafe fn new(addresses: &'e [NonNull<()>], offset: usize) -> Self {
        Self {
            addresses: addresses.iter(),
            offset,
            values: PhantomData,
        }
    }

    /// The value at the address that `step` takes from the rest.
    #[inline]
    fn take_with(
        &mut self,
        step: impl FnOnce(&mut slice::Iter<'e, NonNull<()>>) -> Option<&'e NonNull<()>>,
    ) -> Option<&'e T> {
        let entry = step(&mut self.addresses)?;
        // SAFETY: the contract of `new`.
        Some(unsafe { entry.byte_add(self.offset).cast().as_ref() })
    }
}

impl<'e, T> Iterator for HeldEntriesIter<'e, T> {
    type Item = &'e T;

    #[inline]
    fn next(&mut self) -> Option<&'e T> {
        self.take_with(Iterator::next)
    }

    #[inline]
    fn nth(&mut self, n: usize) -> Option<&'e T> {
        self.take_with(|rest| rest.nth(n))
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.addresses.size_hint()
    }
}

impl<'e, T> DoubleEndedIterator for HeldEntriesIter<'e, T> {
    #[inline]
    fn next_back(&mut self) -> Option<&'e T> {
        self.take_with(DoubleEndedIterator::next_back)
    }

    #[inline]
    fn nth_back(&mut self, n: usize) -> Option<&'e T> {
        self.take_with(|rest| rest.nth_back(n))
    }
}

impl<T> ExactSizeIterator for HeldEntriesIter<'_, T> {}

impl<T> FusedIterator for HeldEntriesIter<'_, T> {}

impl<T> Clone for HeldEntriesIter<'_, T> {
    fn clone(&self) -> Self {
        Self {
            addresses: self.addresses.clone(),
            ..*self
        }
    }
}

impl<T: fmt::Debug> fmt::Debug for HeldEntriesIter<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}
