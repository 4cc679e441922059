//! The kernel's RCU-protected pointer, made safe.

use std::fmt;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use crate::marker::Invariant;
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::const_fn;
use crate::{Domain, Global, Guard, Retired};

/// A nullable pointer that owns a `Box`, and gives the old value back when it is replaced.
///
/// It can be built in a `static`. For a value that is always there, [`RcuCell`](crate::RcuCell) is
/// simpler. As with the cell, a generic type that contains one need only say `T: 'static`.
///
/// # Examples
/// ```
/// use rcu_core::{RcuPtr, rcu_read_lock};
///
/// static MOTD: RcuPtr<String> = RcuPtr::null();
///
/// assert_eq!(MOTD.dereference(&rcu_read_lock()), None);
/// MOTD.assign(Box::new("hello".to_owned()));
/// assert_eq!(MOTD.dereference(&rcu_read_lock()).unwrap(), "hello");
/// ```
#[doc(alias("__rcu", "ArcSwapOption"))]
// `'static` must stay. A function that takes a pointer may rely on it without stating it.
pub struct RcuPtr<T: 'static, D: Domain = Global> {
    /// Null, or from `Box::into_raw`. A value gets in only through a method that requires it to be
    /// `Send + Sync`, so the pointer is both, whatever `T` is.
    pointer: AtomicPtr<T>,
    invariant: Invariant<D>,
}

impl<T: Send + Sync + 'static> RcuPtr<T> {
    const_fn! {
        /// An empty pointer.
        pub const fn null() -> Self {
            Self::null_in(Global)
        }
    }

    /// A pointer to `value`.
    #[doc(alias = "RCU_INIT_POINTER")]
    pub fn new(value: Box<T>) -> Self {
        Self::new_in(value, Global)
    }
}

impl<T: Send + Sync + 'static, D: Domain> RcuPtr<T, D> {
    const_fn! {
        /// An empty pointer in another domain.
        pub const fn null_in(_domain: D) -> Self {
            Self { pointer: AtomicPtr::new(ptr::null_mut()), invariant: PhantomData }
        }
    }

    /// A pointer to `value` in another domain.
    pub fn new_in(value: Box<T>, _domain: D) -> Self {
        Self {
            pointer: AtomicPtr::new(Box::into_raw(value)),
            invariant: PhantomData,
        }
    }
}

impl<T: 'static, D: Domain> RcuPtr<T, D> {
    /// The current value, with all that was written to it before it was published.
    #[doc(alias = "rcu_dereference")]
    #[inline(always)]
    pub fn dereference<'a>(&'a self, _guard: &'a impl Guard<D>) -> Option<&'a T> {
        // ORDERING: pairs with the exchanges below. Model: `pointer_publishes_its_value`.
        let pointer = self.pointer.load(Acquire);
        // SAFETY: a replaced value outlives the guard, and the current one outlives `&self`.
        unsafe { pointer.as_ref() }
    }

    /// Whether it is empty at this moment. It needs no guard.
    #[doc(alias = "rcu_access_pointer")]
    pub fn is_null(&self) -> bool {
        self.pointer.load(Relaxed).is_null()
    }
}

impl<T: Send + Sync + 'static, D: Domain> RcuPtr<T, D> {
    /// Publishes `value`, and returns the old one. Drop that to have it freed in due course.
    #[doc(alias("rcu_assign_pointer", "rcu_xchg_pointer", "rcu_swap_protected"))]
    #[inline]
    pub fn assign(&self, value: Box<T>) -> Option<Retired<T, D>> {
        self.exchange(Box::into_raw(value))
    }

    /// Empties the pointer, and returns the old value.
    pub fn take(&self) -> Option<Retired<T, D>> {
        self.exchange(ptr::null_mut())
    }

    #[inline]
    fn exchange(&self, new: *mut T) -> Option<Retired<T, D>> {
        // ORDERING: publishes the new value to `dereference`, and acquires the old one from the
        // exchange that published it. Model: `pointer_publishes_its_value`.
        let old = self.pointer.swap(new, AcqRel);
        // SAFETY: the exchange unlinked the box and made it ours.
        NonNull::new(old).map(|old| unsafe { Retired::from_raw_in(old, D::default()) })
    }

    /// Publishes `new` only if the pointer still points at `current`, and returns the old value.
    ///
    /// It compares addresses, not values, so all values of a zero-sized type are the same to it.
    /// `None` stands for null.
    ///
    /// # Errors
    /// Gives `new` back if the pointer has changed.
    ///
    /// # Examples
    /// ```
    /// use rcu_core::{RcuPtr, rcu_read_lock};
    ///
    /// let counter = RcuPtr::new(Box::new(1));
    /// let guard = rcu_read_lock();
    /// let seen = counter.dereference(&guard);
    /// assert!(counter.compare_exchange(seen, Some(Box::new(2))).is_ok());
    /// assert_eq!(counter.compare_exchange(seen, Some(Box::new(3))).unwrap_err(), Some(Box::new(3)));
    /// ```
    #[doc(alias = "rcu_cmpxchg_pointer")]
    pub fn compare_exchange(
        &self,
        current: Option<&T>,
        new: Option<Box<T>>,
    ) -> Result<Option<Retired<T, D>>, Option<Box<T>>> {
        let current = current.map_or(ptr::null(), ptr::from_ref).cast_mut();
        let new = new.map_or(ptr::null_mut(), Box::into_raw);
        // ORDERING: as in `exchange`.
        match self.pointer.compare_exchange(current, new, AcqRel, Relaxed) {
            Ok(old) => {
                // SAFETY: the exchange unlinked the box and made it ours.
                Ok(NonNull::new(old).map(|old| unsafe { Retired::from_raw_in(old, D::default()) }))
            }
            // SAFETY: `new` was never published.
            Err(_) => Err(unsafe { into_box(new) }),
        }
    }
}

impl<T: 'static, D: Domain> RcuPtr<T, D> {
    /// Returns the value at once: no reader can be borrowing a pointer that is moved.
    pub fn into_inner(mut self) -> Option<Box<T>> {
        self.take_unshared()
    }

    fn take_unshared(&mut self) -> Option<Box<T>> {
        // SAFETY: every reference to the value borrows `self`, so none is left.
        unsafe { into_box(self.pointer.swap(ptr::null_mut(), Relaxed)) }
    }
}

/// # Safety
/// `pointer` is null, or came from `Box::into_raw` and is not used by anyone else.
unsafe fn into_box<T>(pointer: *mut T) -> Option<Box<T>> {
    // SAFETY: the caller's contract.
    (!pointer.is_null()).then(|| unsafe { Box::from_raw(pointer) })
}

impl<T: 'static, D: Domain> Drop for RcuPtr<T, D> {
    fn drop(&mut self) {
        self.take_unshared();
    }
}

impl<T: Send + Sync + 'static, D: Domain> Default for RcuPtr<T, D> {
    fn default() -> Self {
        Self::null_in(D::default())
    }
}

impl<T: Send + Sync + 'static> From<Box<T>> for RcuPtr<T> {
    fn from(value: Box<T>) -> Self {
        Self::new(value)
    }
}

impl<T: Send + Sync + 'static> From<Option<Box<T>>> for RcuPtr<T> {
    fn from(value: Option<Box<T>>) -> Self {
        value.map_or_else(Self::null, Self::new)
    }
}

impl<T: fmt::Debug + 'static, D: Domain> fmt::Debug for RcuPtr<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RcuPtr")
            .field(&self.dereference(&D::read_lock()))
            .finish()
    }
}
