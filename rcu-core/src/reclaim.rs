//! How the pointers and containers hand memory to the engine.

use std::ptr::NonNull;

use rcu_tree::Cost;

use crate::Domain;

/// Runs `callback` after a grace period of `D`.
#[inline]
pub(crate) fn defer<D: Domain>(cost: Cost, callback: impl FnOnce() + Send + 'static) {
    D::__engine().defer(cost, callback);
}

/// A box that readers may still see, and so cannot be held as a `Box` yet.
pub(crate) struct Unlinked<T>(NonNull<T>);

// SAFETY: it owns the value, as a box does.
unsafe impl<T: Send> Send for Unlinked<T> {}

impl<T> Unlinked<T> {
    /// # Safety
    /// `pointer` came from `Box::into_raw`, and the caller owns it.
    #[inline]
    pub(crate) unsafe fn new(pointer: NonNull<T>) -> Self {
        Self(pointer)
    }

    /// # Safety
    /// No reader can still see the value.
    #[inline]
    pub(crate) unsafe fn into_box(self) -> Box<T> {
        // SAFETY: by the contract of `new`, and the caller's.
        unsafe { Box::from_raw(self.0.as_ptr()) }
    }
}

/// Drops a box after a grace period of `D`.
///
/// # Safety
/// `pointer` came from `Box::into_raw`, the caller owns it, and no new reader can reach it.
#[inline]
pub(crate) unsafe fn retire_box<T: Send + 'static, D: Domain>(pointer: NonNull<T>) {
    // SAFETY: the caller's contract.
    let unlinked = unsafe { Unlinked::new(pointer) };
    defer::<D>(Cost::of_dropping::<T>(), move || {
        // SAFETY: the closure runs after the readers that could see the value have finished.
        drop(unsafe { unlinked.into_box() });
    });
}
