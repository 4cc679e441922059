//! How the pointers and containers hand memory to the engine.

use std::num::NonZeroUsize;
use std::ptr::NonNull;

use rcu_tree::Cost;

use crate::Domain;

/// Like [`Domain::call`], for a callback that frees `bytes`. They count toward the memory budget.
pub(crate) fn call_freeing<D: Domain>(bytes: usize, callback: impl FnOnce() + Send + 'static) {
    // SAFETY: a callback may do anything.
    unsafe { D::__engine().defer_unchecked(Cost::Callback, bytes, callback) }
}

/// Runs `free` after a grace period of `D`, and after the last hold on `address`. `bytes` is the
/// size of the value itself, or `None` if others may own it too, so that only the memory meter can
/// tell what `free` gives back.
///
/// # Safety
/// All that `free` does is drop a `T` and free memory. `address` lies in what it frees, and if
/// another pending free has that address too, either keeps the value alive.
#[inline]
pub(crate) unsafe fn defer_value<T: ?Sized, D: Domain>(
    bytes: Option<usize>,
    address: NonZeroUsize,
    free: impl FnOnce() + Send + 'static,
) {
    let cost = bytes.map_or(Cost::Callback, |_| Cost::of_dropping::<T>());
    // SAFETY: the cost is lazy only if `T` has no destructor, and then `free` only frees memory.
    unsafe { D::__engine().defer_value(cost, bytes.unwrap_or(0), address, free) }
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

    /// # Safety
    /// No reader can still see the value when the result is called.
    #[inline]
    pub(crate) unsafe fn into_free(self) -> impl FnOnce() {
        // SAFETY: the caller's contract.
        move || drop(unsafe { self.into_box() })
    }
}

/// Drops a box after a grace period of `D`.
///
/// # Safety
/// `pointer` came from `Box::into_raw`, the caller owns it, and no new reader can reach it.
#[inline]
pub(crate) unsafe fn retire_box<T: Send + 'static, D: Domain>(pointer: NonNull<T>) {
    // SAFETY: the caller's contract, and it runs after the readers have finished.
    let free = unsafe { Unlinked::new(pointer).into_free() };
    // SAFETY: the cost is lazy only if `T` has no destructor, and then `free` only frees memory.
    unsafe { D::__engine().defer_unchecked(Cost::of_dropping::<T>(), size_of::<T>(), free) }
}

/// Like [`retire_box`], for a container's entry, which holds know by its address.
///
/// # Safety
/// As for [`retire_box`].
#[inline]
pub(crate) unsafe fn retire_entry<T: Send + 'static, D: Domain>(pointer: NonNull<T>) {
    const { assert!(size_of::<T>() > 0) };
    // SAFETY: the caller's contract, and it runs after the readers and holds have finished.
    let free = unsafe { Unlinked::new(pointer).into_free() };
    // SAFETY: it drops a boxed `T`, whose address nothing else has.
    unsafe { defer_value::<T, D>(Some(size_of::<T>()), pointer.addr(), free) }
}
