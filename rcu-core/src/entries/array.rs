//! A hold on an array of entries of any type.

use std::ptr::NonNull;
use std::sync::Arc;

use rcu_tree::HoldArray;

use crate::held::Claim;
use crate::shared_ptr::SharedPtr;
use crate::{Domain, ReadGuard};

/// Holds the entries of an array, in a container that is borrowed for `'a`.
pub(crate) struct HeldArray<'a, D: Domain> {
    array: SharedPtr<HoldArray>,
    claim: Claim<'a, D>,
}

impl<D: Domain> HeldArray<'_, D> {
    /// Holds the entries in an array of their own.
    ///
    /// # Safety
    /// They were found under `guard`, in a container that is borrowed for `'a`. Until then each is
    /// freed only as an [entry](crate::reclaim::retire_entry).
    pub(crate) unsafe fn of_walk<'g, E: 'g>(
        entries: impl Iterator<Item = &'g E>,
        guard: &'g ReadGuard<D>,
    ) -> Self {
        // SAFETY: the caller's contract.
        unsafe { Self::new(collect(entries, 0), guard) }
    }

    /// # Safety
    /// As for [`of_walk`](Self::of_walk), but it is enough that no entry was retired before the
    /// guard's section began.
    #[inline]
    pub(super) unsafe fn new(array: Arc<HoldArray>, _guard: &ReadGuard<D>) -> Self {
        Self {
            array: SharedPtr::new(&*array),
            // SAFETY: the caller's contract.
            claim: unsafe { Claim::of_array(array) },
        }
    }

    #[inline]
    pub(super) fn addresses(&self) -> &[NonNull<()>] {
        // SAFETY: the claim owns the array.
        unsafe { self.array.get() }.addresses()
    }
}

impl<D: Domain> Clone for HeldArray<'_, D> {
    #[inline]
    fn clone(&self) -> Self {
        Self {
            // SAFETY: the claim owns the array.
            array: SharedPtr::new(unsafe { self.array.get() }),
            claim: self.claim.clone(),
        }
    }
}

/// Makes an array of a walk that is expected to yield about `expected` entries.
pub(super) fn collect<'g, E: 'g>(
    entries: impl Iterator<Item = &'g E>,
    expected: usize,
) -> Arc<HoldArray> {
    // With room for a few newcomers, so that they do not double it.
    let mut addresses = Vec::with_capacity(expected + expected / 16 + 8);
    entries.for_each(|entry| addresses.push(NonNull::from(entry).cast()));
    addresses.shrink_to(2 * addresses.len() + 8);
    Arc::new(HoldArray::new(addresses))
}
