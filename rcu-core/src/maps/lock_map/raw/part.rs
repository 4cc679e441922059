//! A lock on an entry, narrowed to a part of its value.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::{Access, Exclusive, Locked, Shared};
use crate::Domain;
use crate::marker::Invariant;

pub(in crate::maps::lock_map) struct Part<'a, K, V, T: ?Sized, A: Access, D: Domain> {
    whole: Locked<'a, K, V, A, D>,
    /// Borrowed from the value: mutably, if the lock is exclusive.
    part: NonNull<T>,
    is_written: Invariant<*const T>,
    /// `T` must outlive `'a`, or narrowing again could hide a shorter borrow.
    outlives: PhantomData<&'a T>,
}

// SAFETY: a shared `Part` gives only `&K` and `&T`.
unsafe impl<K: Sync, V, T: ?Sized + Sync, A: Access, D: Domain> Sync for Part<'_, K, V, T, A, D> {}

impl<'a, K, V, T: ?Sized, A: Access, D: Domain> Part<'a, K, V, T, A, D> {
    pub(in crate::maps::lock_map) fn key(&self) -> &K {
        self.whole.key()
    }

    pub(in crate::maps::lock_map) fn value(&self) -> &T {
        // SAFETY: the value is locked, and used only through this part.
        unsafe { self.part.as_ref() }
    }

    /// # Safety
    /// `part` was borrowed from this one: mutably, if the lock is exclusive.
    unsafe fn moved_to<U: ?Sized>(
        self,
        part: Option<NonNull<U>>,
    ) -> Result<Part<'a, K, V, U, A, D>, Self> {
        let Some(part) = part else { return Err(self) };
        Ok(Part {
            whole: self.whole,
            part,
            is_written: PhantomData,
            outlives: PhantomData,
        })
    }
}

impl<'a, K, V, A: Access, D: Domain> Part<'a, K, V, V, A, D> {
    pub(in crate::maps::lock_map) fn new(whole: Locked<'a, K, V, A, D>) -> Self {
        Self {
            part: whole.place(),
            whole,
            is_written: PhantomData,
            outlives: PhantomData,
        }
    }

    pub(in crate::maps::lock_map) fn into_whole(self) -> Locked<'a, K, V, A, D> {
        self.whole
    }
}

impl<'a, K, V, T: ?Sized, D: Domain> Part<'a, K, V, T, Shared, D> {
    /// Gives itself back if `select` finds nothing.
    pub(in crate::maps::lock_map) fn narrow<U: ?Sized>(
        self,
        select: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<Part<'a, K, V, U, Shared, D>, Self> {
        let part = select(self.value()).map(NonNull::from);
        // SAFETY: it was borrowed from this part.
        unsafe { self.moved_to(part) }
    }
}

impl<'a, K, V, T: ?Sized, D: Domain> Part<'a, K, V, T, Exclusive, D> {
    pub(in crate::maps::lock_map) fn pair_mut(&mut self) -> (&K, &mut T) {
        // SAFETY: the value is locked exclusively, and used only through this part.
        (self.whole.key(), unsafe { self.part.as_mut() })
    }

    /// Gives itself back if `select` finds nothing.
    pub(in crate::maps::lock_map) fn narrow<U: ?Sized>(
        mut self,
        select: impl FnOnce(&mut T) -> Option<&mut U>,
    ) -> Result<Part<'a, K, V, U, Exclusive, D>, Self> {
        let part = select(self.pair_mut().1).map(NonNull::from);
        // SAFETY: it was borrowed mutably from this part.
        unsafe { self.moved_to(part) }
    }
}
