//! A reference with no lifetime.

use std::ptr::NonNull;

/// A `&T` for a type that also owns what keeps the value alive. A real reference would have to stay
/// valid throughout any call that drops its owner.
pub(crate) struct SharedPtr<T: ?Sized>(NonNull<T>);

// SAFETY: it gives out only `&T`.
unsafe impl<T: ?Sized + Sync> Send for SharedPtr<T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Sync> Sync for SharedPtr<T> {}

impl<T: ?Sized> SharedPtr<T> {
    #[inline(always)]
    pub(crate) fn new(value: &T) -> Self {
        Self(NonNull::from(value))
    }

    /// # Safety
    /// The value is alive for as long as the result is used.
    #[inline(always)]
    pub(crate) unsafe fn get(&self) -> &T {
        // SAFETY: the caller's contract.
        unsafe { self.0.as_ref() }
    }
}
