//! A reference that carries its own guard.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;

use crate::marker::Invariant;
use crate::shared_ptr::SharedPtr;
use crate::{Domain, Global, ReadGuard};

/// A value loaded from an [`RcuCell`](crate::RcuCell), with the [`ReadGuard`] that protects it.
///
/// It stays on its thread, and holds up every grace period of its domain that begins while it lives.
/// It delays no earlier one, even if it overlaps the thread's other guards. To keep a value for long
/// or across an `.await`, use [`hold`](crate::RcuCell::hold).
#[must_use]
pub struct Ref<'a, T: ?Sized, D: Domain = Global> {
    value: SharedPtr<T>,
    guard: ReadGuard<D>,
    borrows: Invariant<*const T>,
    cell: PhantomData<&'a T>,
}

impl<'a, T: ?Sized, D: Domain> Ref<'a, T, D> {
    /// # Safety
    /// `value` stays valid for as long as both `guard` and `'a` last.
    #[inline(always)]
    pub(super) unsafe fn new(value: SharedPtr<T>, guard: ReadGuard<D>) -> Self {
        Self {
            value,
            guard,
            borrows: PhantomData,
            cell: PhantomData,
        }
    }

    /// Narrows the reference to a part of the value.
    ///
    /// # Examples
    /// ```
    /// use rcu_core::{RcuCell, Ref};
    ///
    /// let address = RcuCell::new(("localhost".to_owned(), 80));
    /// let host = Ref::map(address.load(), |(host, _)| host.as_str());
    /// assert_eq!(&*host, "localhost");
    /// ```
    #[inline]
    pub fn map<U: ?Sized>(this: Self, part: impl FnOnce(&T) -> &U) -> Ref<'a, U, D> {
        let value = SharedPtr::new(part(&this));
        // SAFETY: the part lives as long as the whole.
        unsafe { Ref::new(value, this.guard) }
    }

    /// Narrows the reference to a part that may be absent.
    ///
    /// # Errors
    /// Gives the reference back if `part` returns `None`.
    ///
    /// # Examples
    /// ```
    /// use rcu_core::{RcuCell, Ref};
    ///
    /// let ports = RcuCell::new(vec![80, 443]);
    /// assert_eq!(*Ref::filter_map(ports.load(), |ports| ports.get(1)).unwrap(), 443);
    /// assert!(Ref::filter_map(ports.load(), |ports| ports.get(2)).is_err());
    /// ```
    #[inline]
    pub fn filter_map<U: ?Sized>(
        this: Self,
        part: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<Ref<'a, U, D>, Self> {
        match part(&this).map(SharedPtr::new) {
            // SAFETY: the part lives as long as the whole.
            Some(value) => Ok(unsafe { Ref::new(value, this.guard) }),
            None => Err(this),
        }
    }
}

impl<T: ?Sized, D: Domain> Deref for Ref<'_, T, D> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: by the contract of `new`.
        unsafe { self.value.get() }
    }
}

impl<T: ?Sized + fmt::Debug, D: Domain> fmt::Debug for Ref<'_, T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<T: ?Sized + fmt::Display, D: Domain> fmt::Display for Ref<'_, T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
