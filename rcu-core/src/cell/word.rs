//! An `Arc<T>` in one word, so that it can be swapped atomically.
//!
//! For a sized `T` the word is the `Arc`'s own pointer, and a read is one load. For an unsized `T`
//! that pointer is two words, so the word points at a box that holds the `Arc`.

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, transmute_copy};
use std::num::NonZeroUsize;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use crate::reclaim::defer_value;
use crate::{Domain, Held, ReadGuard};

/// What a cell holds, packed into one word.
///
/// A word stands for one count of its value, until any copy is made [owned](Self::into_owned) or
/// is [retired](Self::retire). It must have no destructor, and be `Send` only if its value may be
/// shared between threads and dropped on any of them.
pub(super) trait Word: Sized + 'static {
    /// The unpacked form, which releases its count when dropped.
    type Owned: Clone;

    fn new(value: Self::Owned) -> Self;

    /// Every use of the result is unsafe, and requires that `word` came from [`raw`](Self::raw).
    fn from_raw(word: *mut ()) -> Self;

    fn raw(&self) -> *mut ();

    /// What tells `value` from every other that is alive.
    fn address_of(value: &Self::Owned) -> *const ();

    /// The [address](Self::address_of) of this word's value.
    ///
    /// # Safety
    /// The count is not released during the call.
    unsafe fn value_address(&self) -> *const ();

    /// # Safety
    /// The count is not released during the call.
    unsafe fn clone_owned(&self) -> Self::Owned;

    /// # Safety
    /// The caller owns the count, and no copy of the word is used again.
    unsafe fn into_owned(self) -> Self::Owned;

    /// Releases the count after a grace period of `D`.
    ///
    /// # Safety
    /// The caller has taken the word out of a cell, and owns its count.
    unsafe fn retire<D: Domain>(self);

    /// Whether a hold that may outlive its cell is on the value.
    ///
    /// # Safety
    /// The caller owns the count, and the cell that has it.
    unsafe fn has_owned_hold<D: Domain>(&self) -> bool;
}

/// The [`Word`] of an `Arc<T>`. It is never null.
pub(super) struct ArcWord<T: ?Sized>(*mut (), PhantomData<Arc<T>>);

// SAFETY: it stands for an `Arc<T>`.
unsafe impl<T: ?Sized + Send + Sync> Send for ArcWord<T> {}

impl<T: ?Sized> ArcWord<T> {
    const IS_THIN: bool = size_of::<*const T>() == size_of::<*mut ()>();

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

    /// What holds know the value by: an address inside the allocation that the word points at.
    ///
    /// # Safety
    /// The count is not released during the call.
    #[inline(always)]
    unsafe fn hold_address(&self) -> NonZeroUsize {
        // An empty value lies just past its `Arc`'s counts, where another allocation may begin.
        // SAFETY: the caller's contract.
        let is_past_the_end = Self::IS_THIN && size_of_val(unsafe { self.value() }) == 0;
        // SAFETY: no allocation includes the address zero.
        unsafe { NonZeroUsize::new_unchecked(self.0.addr() - usize::from(is_past_the_end)) }
    }

    /// # Safety
    /// The word was read under `guard`, from a cell that is borrowed for `'a`.
    #[inline(always)]
    pub(super) unsafe fn hold<'a, D: Domain>(&self, guard: &ReadGuard<D>) -> Held<'a, T, D> {
        // SAFETY: the guard keeps the cell's count, and `retire` names the same address.
        unsafe { Held::new(self.value(), self.hold_address(), guard) }
    }

    /// # Safety
    /// The word was read under `guard`, from a cell.
    #[inline(always)]
    pub(super) unsafe fn hold_owned<D: Domain>(&self, guard: &ReadGuard<D>) -> Held<'static, T, D> {
        // SAFETY: as in `hold`, and the cell's end asks `has_owned_hold`.
        unsafe { Held::owned(self.value(), self.hold_address(), guard) }
    }

    /// Whether the value is large and has other owners.
    ///
    /// # Safety
    /// The count is not released during the call.
    #[inline]
    unsafe fn is_large_and_shared(&self) -> bool
    where
        T: 'static,
    {
        /// Below this, a look at the count would cost more than a wrong answer does.
        const LARGE: usize = 512;
        // SAFETY: the caller's contract.
        let bytes = size_of_val(unsafe { self.value() });
        // SAFETY: as above.
        bytes >= LARGE && Arc::strong_count(&unsafe { self.clone_owned() }) > 2
    }
}

impl<T: ?Sized + 'static> Word for ArcWord<T> {
    type Owned = Arc<T>;

    #[inline]
    fn new(value: Arc<T>) -> Self {
        let word = if Self::IS_THIN {
            Arc::into_raw(value).cast::<()>().cast_mut()
        } else {
            Box::into_raw(Box::new(value)).cast()
        };
        Self(word, PhantomData)
    }

    #[inline(always)]
    fn from_raw(word: *mut ()) -> Self {
        Self(word, PhantomData)
    }

    #[inline(always)]
    fn raw(&self) -> *mut () {
        self.0
    }

    fn address_of(value: &Arc<T>) -> *const () {
        Arc::as_ptr(value).cast()
    }

    unsafe fn value_address(&self) -> *const () {
        // SAFETY: the caller's contract.
        ptr::from_ref(unsafe { self.value() }).cast()
    }

    #[inline]
    unsafe fn clone_owned(&self) -> Arc<T> {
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

    #[inline]
    unsafe fn into_owned(self) -> Arc<T> {
        // SAFETY: the word is as `new` made it, and ours by the caller's contract.
        unsafe {
            if Self::IS_THIN {
                Arc::from_raw(self.thin())
            } else {
                *Box::from_raw(self.0.cast())
            }
        }
    }

    #[inline]
    unsafe fn retire<D: Domain>(self) {
        // SAFETY: the caller owns the count.
        let (value, address) = unsafe { (NonNull::from(self.value()), self.hold_address()) };
        // SAFETY: as above.
        let is_shared = unsafe { self.is_large_and_shared() };
        let word = FromCell(self);
        // SAFETY: the closure runs after every reader and hold that could see the word.
        let free = move || unsafe { word.release() };
        // SAFETY: it drops an `Arc<T>`. Only another count of that can have the same address.
        unsafe { defer_value::<T, D>(value, is_shared, address, free) }
    }

    #[inline]
    unsafe fn has_owned_hold<D: Domain>(&self) -> bool {
        let is_only_count = || {
            // SAFETY: `T` is thin here, and the count is only borrowed.
            let mut count = ManuallyDrop::new(unsafe { Arc::from_raw(self.thin()) });
            Arc::get_mut(&mut count).is_some()
        };
        // SAFETY: another cell can reach the address only through another count of a thin `Arc`.
        unsafe {
            D::__engine().has_owned_hold(self.hold_address(), || !Self::IS_THIN || is_only_count())
        }
    }
}

/// A word that has been in a cell.
struct FromCell<T: ?Sized>(ArcWord<T>);

// SAFETY: only values that are `Send + Sync` get into a cell (C3).
unsafe impl<T: ?Sized> Send for FromCell<T> {}

impl<T: ?Sized + 'static> FromCell<T> {
    /// # Safety
    /// As for [`Word::into_owned`].
    unsafe fn release(self) {
        // SAFETY: the caller's contract.
        drop(unsafe { self.0.into_owned() });
    }
}

/// The [`Word`] of an `Option<Arc<T>>`: an [`ArcWord`]'s, or null.
pub(super) struct OptionWord<T: ?Sized>(Option<ArcWord<T>>);

impl<T: ?Sized> OptionWord<T> {
    #[inline(always)]
    pub(super) fn some(&self) -> Option<&ArcWord<T>> {
        self.0.as_ref()
    }
}

impl<T: ?Sized + 'static> Word for OptionWord<T> {
    type Owned = Option<Arc<T>>;

    #[inline]
    fn new(value: Option<Arc<T>>) -> Self {
        Self(value.map(ArcWord::new))
    }

    #[inline(always)]
    fn from_raw(word: *mut ()) -> Self {
        Self((!word.is_null()).then(|| ArcWord::from_raw(word)))
    }

    #[inline(always)]
    fn raw(&self) -> *mut () {
        self.some().map_or(ptr::null_mut(), ArcWord::raw)
    }

    fn address_of(value: &Option<Arc<T>>) -> *const () {
        value.as_ref().map_or(ptr::null(), ArcWord::address_of)
    }

    unsafe fn value_address(&self) -> *const () {
        // SAFETY: the caller's contract.
        let address = |word: &ArcWord<T>| unsafe { word.value_address() };
        self.some().map_or(ptr::null(), address)
    }

    #[inline]
    unsafe fn clone_owned(&self) -> Option<Arc<T>> {
        // SAFETY: the caller's contract.
        self.some().map(|word| unsafe { word.clone_owned() })
    }

    #[inline]
    unsafe fn into_owned(self) -> Option<Arc<T>> {
        // SAFETY: the caller's contract.
        self.0.map(|word| unsafe { word.into_owned() })
    }

    #[inline]
    unsafe fn retire<D: Domain>(self) {
        if let Some(word) = self.0 {
            // SAFETY: the caller's contract.
            unsafe { word.retire::<D>() }
        }
    }

    #[inline]
    unsafe fn has_owned_hold<D: Domain>(&self) -> bool {
        // SAFETY: the caller's contract.
        self.some()
            .is_some_and(|word| unsafe { word.has_owned_hold::<D>() })
    }
}
