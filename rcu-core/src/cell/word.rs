//! An `Arc<T>` in one word, so that it can be swapped atomically.
//!
//! For a sized `T` the word is the `Arc`'s own pointer, and a read is one load. For an unsized `T`
//! that pointer is two words, so the word points at a box that holds the `Arc`.

use std::marker::PhantomData;
use std::mem::transmute_copy;
use std::sync::Arc;

/// Stands for one count of an `Arc<T>`, until [`into_arc`](Self::into_arc) is called on any copy.
pub(super) struct ArcWord<T: ?Sized>(*mut (), PhantomData<Arc<T>>);

// SAFETY: it stands for an `Arc<T>`.
unsafe impl<T: ?Sized + Send + Sync> Send for ArcWord<T> {}

impl<T: ?Sized> ArcWord<T> {
    const IS_THIN: bool = size_of::<*const T>() == size_of::<*mut ()>();

    #[inline]
    pub(super) fn new(value: Arc<T>) -> Self {
        let word = if Self::IS_THIN {
            Arc::into_raw(value).cast::<()>().cast_mut()
        } else {
            Box::into_raw(Box::new(value)).cast()
        };
        Self(word, PhantomData)
    }

    /// Every use of the result is unsafe, and requires that `word` came from [`raw`](Self::raw).
    #[inline(always)]
    pub(super) fn from_raw(word: *mut ()) -> Self {
        Self(word, PhantomData)
    }

    #[inline(always)]
    pub(super) fn raw(&self) -> *mut () {
        self.0
    }

    /// # Safety
    /// `T` is thin.
    #[inline(always)]
    unsafe fn thin(&self) -> *const T {
        // SAFETY: a thin pointer is a bare address.
        unsafe { transmute_copy(&self.0) }
    }

    /// # Safety
    /// The count is not released during `'a`.
    #[inline(always)]
    pub(super) unsafe fn value<'a>(&self) -> &'a T
    where
        T: 'a,
    {
        // SAFETY: the word is as `new` made it, and alive by the caller's contract.
        unsafe {
            if Self::IS_THIN {
                &*self.thin()
            } else {
                &*self.0.cast::<Arc<T>>()
            }
        }
    }

    /// # Safety
    /// The count is not released during the call.
    #[inline]
    pub(super) unsafe fn clone_arc(&self) -> Arc<T> {
        // SAFETY: the word is as `new` made it, and alive by the caller's contract.
        unsafe {
            if Self::IS_THIN {
                Arc::increment_strong_count(self.thin());
                Arc::from_raw(self.thin())
            } else {
                Arc::clone(&*self.0.cast::<Arc<T>>())
            }
        }
    }

    /// # Safety
    /// The caller owns the count, and no copy of the word is used again.
    #[inline]
    pub(super) unsafe fn into_arc(self) -> Arc<T> {
        // SAFETY: the word is as `new` made it, and ours by the caller's contract.
        unsafe {
            if Self::IS_THIN {
                Arc::from_raw(self.thin())
            } else {
                *Box::from_raw(self.0.cast())
            }
        }
    }
}
