//! One value, kept alive outside any read section.

mod iter;

use std::fmt;
use std::marker::PhantomData;
use std::num::NonZeroUsize;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

pub use iter::HeldIter;
use rcu_tree::{Hold, HoldArray};

use crate::marker::Invariant;
use crate::shared_ptr::SharedPtr;
use crate::{Domain, Global, ReadGuard};

/// One value of a container, kept alive for as long as you like: across an `.await`, or on another
/// thread.
///
/// A guard protects everything in its domain, and so must be short. A hold protects one value, and
/// delays no grace period, barrier, writer or other value. Any number may be alive. Taking and
/// dropping one costs a little more than a guard, and touches no shared count. Cloning one does: the
/// clones count each other, as `Arc`s do.
///
/// If the value is replaced or removed meanwhile, the hold goes on showing it. It is then dropped
/// after its last hold is, on a callback thread.
///
/// A hold borrows its container. For one that does not, use a cell's
/// [`hold_owned`](crate::RcuCell::hold_owned).
///
/// Taking and dropping a hold never waits for another thread, once this thread has had as many at
/// once before, up to 64. A thread that drops holds which others took, or the reverse, takes a lock
/// for every 32 of them.
///
/// A hold that is forgotten, as by [`mem::forget`](std::mem::forget), leaks its value. Dropping the
/// container frees that value after all, but the hold still names its address. If the allocator
/// reuses the address for a value that is later retired, that one leaks instead.
///
/// # Examples
/// ```
/// use rcu_core::{RcuCell, synchronize_rcu};
///
/// let greeting = RcuCell::new("hello".to_owned());
/// let held = greeting.hold();
/// greeting.store("goodbye".to_owned());
/// synchronize_rcu(); // It does not wait for the hold.
/// std::thread::scope(|scope| {
///     scope.spawn(move || assert_eq!(*held, "hello"));
/// });
/// ```
#[doc(alias = "hazard pointer")]
#[must_use = "the value is held only until this is dropped"]
pub struct Held<'a, T: ?Sized, D: Domain = Global> {
    value: SharedPtr<T>,
    claim: Claim<'a, D>,
    borrows: Invariant<*const T>,
    container: PhantomData<&'a T>,
}

/// A hold in `D`, which is released when dropped. The lifetime makes that come before the
/// container's own drop, after which another value could be given the address.
#[derive(Clone)]
pub(crate) struct Claim<'a, D: Domain>(Hold, PhantomData<(&'a (), Invariant<D>)>);

impl<D: Domain> Claim<'_, D> {
    /// # Safety
    /// As for [`hold_array`](rcu_tree::Handle::hold_array).
    #[inline]
    pub(crate) unsafe fn of_array(array: Arc<HoldArray>) -> Self {
        // SAFETY: the caller's contract.
        Self(unsafe { D::__engine().hold_array(array) }, PhantomData)
    }
}

impl<D: Domain> Drop for Claim<'_, D> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the hold is this domain's, and every reference that borrowed it is gone.
        unsafe { D::__engine().release(&self.0) }
    }
}

impl<'a, T: ?Sized, D: Domain> Held<'a, T, D> {
    /// # Safety
    /// `value` was found under `_guard`, in a container that is borrowed for `'a`. Until then it is
    /// freed only as a [value](crate::reclaim::defer_value) at `address`.
    #[inline(always)]
    pub(crate) unsafe fn new(value: &T, address: NonZeroUsize, _guard: &ReadGuard<D>) -> Self {
        let claim = Claim(D::__engine().hold(address), PhantomData);
        Self::with_claim(SharedPtr::new(value), claim)
    }

    /// # Safety
    /// `value` was found under `_guard`, in a cell. It is freed only as a
    /// [value](crate::reclaim::defer_value) at `address`, or when it has no owned hold.
    #[inline(always)]
    pub(crate) unsafe fn owned(value: &T, address: NonZeroUsize, _guard: &ReadGuard<D>) -> Self {
        let claim = Claim(D::__engine().hold_owned(address), PhantomData);
        Self::with_claim(SharedPtr::new(value), claim)
    }

    /// # Safety
    /// `value` is part of `entry`, which was found under `guard`, in a container that is borrowed
    /// for `'a`. Until then it is freed only as an [entry](crate::reclaim::retire_entry).
    #[inline(always)]
    pub(crate) unsafe fn in_entry<E>(entry: &E, value: &T, guard: &ReadGuard<D>) -> Self {
        // SAFETY: the caller's contract.
        unsafe { Self::new(value, NonNull::from(entry).addr(), guard) }
    }

    #[inline(always)]
    fn with_claim(value: SharedPtr<T>, claim: Claim<'a, D>) -> Self {
        Self {
            value,
            claim,
            borrows: PhantomData,
            container: PhantomData,
        }
    }

    /// Narrows the hold to a part of the value. The whole value stays alive.
    ///
    /// # Examples
    /// ```
    /// use rcu_core::{Held, RcuCell};
    ///
    /// let address = RcuCell::new(("localhost".to_owned(), 80));
    /// let host = Held::map(address.hold(), |(host, _)| host.as_str());
    /// assert_eq!(&*host, "localhost");
    /// ```
    #[inline]
    pub fn map<U: ?Sized>(this: Self, part: impl FnOnce(&T) -> &U) -> Held<'a, U, D> {
        Held::with_claim(SharedPtr::new(part(&this)), this.claim)
    }

    /// Narrows the hold to a part that may be absent.
    ///
    /// # Errors
    /// Gives the hold back if `part` returns `None`.
    ///
    /// # Examples
    /// ```
    /// use rcu_core::{Held, RcuCell};
    ///
    /// let ports = RcuCell::new(vec![80, 443]);
    /// assert_eq!(*Held::filter_map(ports.hold(), |ports| ports.get(1)).unwrap(), 443);
    /// assert!(Held::filter_map(ports.hold(), |ports| ports.get(2)).is_err());
    /// ```
    #[inline]
    pub fn filter_map<U: ?Sized>(
        this: Self,
        part: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<Held<'a, U, D>, Self> {
        match part(&this).map(SharedPtr::new) {
            Some(value) => Ok(Held::with_claim(value, this.claim)),
            None => Err(this),
        }
    }
}

impl<T: ?Sized, D: Domain> Clone for Held<'_, T, D> {
    #[inline]
    fn clone(&self) -> Self {
        Self::with_claim(SharedPtr::new(self), self.claim.clone())
    }
}

impl<T: ?Sized, D: Domain> Deref for Held<'_, T, D> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: it is the value that the claim keeps alive, or a part that lives as long.
        unsafe { self.value.get() }
    }
}

impl<T: ?Sized + fmt::Debug, D: Domain> fmt::Debug for Held<'_, T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<T: ?Sized + fmt::Display, D: Domain> fmt::Display for Held<'_, T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
