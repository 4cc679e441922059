//! How the pointers and containers hand memory to the engine.

use std::ptr::NonNull;

use rcu_tree::Cost;

use crate::Domain;

/// Runs `callback` after a grace period of `D`, on a callback thread.
#[inline]
pub(crate) fn defer<D: Domain>(cost: Cost, callback: impl FnOnce() + Send + 'static) {
    D::__engine().defer(cost, callback);
}

/// Runs `free` after a grace period of `D`. `bytes` is the size of the value itself, or `None` if
/// others may own it too, so that only the memory meter can tell what `free` gives back.
///
/// # Safety
/// All that `free` does is drop a `T` and free memory.
#[inline]
pub(crate) unsafe fn defer_drop<T: ?Sized, D: Domain>(
    bytes: Option<usize>,
    free: impl FnOnce() + Send + 'static,
) {
    let cost = bytes.map_or(Cost::Callback, |_| Cost::of_dropping::<T>());
    // SAFETY: the cost is lazy only if `T` has no destructor, and then `free` only frees memory.
    unsafe { D::__engine().defer_unchecked(cost, bytes.unwrap_or(0), free) }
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
    // SAFETY: the closure runs after the readers that could see the value have finished.
    let free = move || drop(unsafe { unlinked.into_box() });
    // SAFETY: it drops a boxed `T`.
    unsafe { defer_drop::<T, D>(Some(size_of::<T>()), free) }
}
