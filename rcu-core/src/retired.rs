//! A value that has been unpublished, and may still be read.

use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::NonNull;

use rcu_tree::Weight;

use crate::marker::Invariant;
use crate::reclaim::{Unlinked, call_weighed, retire_box, weighed};
use crate::{Domain, Global};

/// A boxed value that no new reader can reach, but earlier ones may still be reading.
///
/// It can be read at once, and owned again after a grace period. Dropping it is
/// [`kfree_rcu`](crate::kfree_rcu).
///
/// # Examples
/// ```
/// let buffer = rcu_core::RcuPtr::new(Box::new(vec![1, 2]));
/// let old = buffer.assign(Box::new(vec![3])).unwrap();
/// assert_eq!(old.len(), 2);
///
/// let mut reusable = old.synchronize();
/// reusable.clear();
/// ```
pub struct Retired<T: Send + Sync + 'static, D: Domain = Global> {
    pointer: NonNull<T>,
    invariant: Invariant<(T, D)>,
}

// SAFETY: it owns a `T` that it shares with readers, and `T` is `Send + Sync`.
unsafe impl<T: Send + Sync + 'static, D: Domain> Send for Retired<T, D> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync + 'static, D: Domain> Sync for Retired<T, D> {}

impl<T: Send + Sync + 'static> Retired<T> {
    /// Takes over a box that has been unlinked from a structure of the caller's own.
    ///
    /// # Safety
    /// `pointer` must come from [`Box::into_raw`] and have no other owner. Only read sections of
    /// the domain that have already begun may still use it, and only through shared references.
    pub unsafe fn from_raw(pointer: NonNull<T>) -> Self {
        // SAFETY: the caller's contract.
        unsafe { Self::from_raw_in(pointer, Global) }
    }
}

impl<T: Send + Sync + 'static, D: Domain> Retired<T, D> {
    /// [`from_raw`](Retired::from_raw) in another domain.
    ///
    /// # Safety
    /// As for [`from_raw`](Retired::from_raw).
    #[inline]
    pub unsafe fn from_raw_in(pointer: NonNull<T>, _domain: D) -> Self {
        Self {
            pointer,
            invariant: PhantomData,
        }
    }

    fn into_unlinked(self) -> Unlinked<T> {
        // SAFETY: the box is ours, and our destructor does not run.
        unsafe { Unlinked::new(ManuallyDrop::new(self).pointer) }
    }

    /// Waits for a grace period, and returns the box.
    ///
    /// # Panics
    /// As [`synchronize_rcu`](crate::synchronize_rcu) does. The value is then freed later.
    #[track_caller]
    pub fn synchronize(self) -> Box<T> {
        D::synchronize();
        // SAFETY: every reader that could see the value has finished.
        unsafe { self.into_unlinked().into_box() }
    }

    /// [`synchronize`](Self::synchronize) as a future. The wait counts from this call. If the
    /// future is dropped, the value is freed later.
    ///
    /// # Examples
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() {
    /// let pointer = rcu_core::RcuPtr::new(Box::new(7));
    /// assert_eq!(*pointer.take().unwrap().synchronize_async().await, 7);
    /// # }
    /// ```
    pub fn synchronize_async(self) -> impl Future<Output = Box<T>> + Send + 'static {
        let grace_period = D::synchronize_async();
        async move {
            grace_period.await;
            // SAFETY: every reader that could see the value has finished.
            unsafe { self.into_unlinked().into_box() }
        }
    }

    /// Gives the box to `callback` after a grace period, as [`call_rcu`](crate::call_rcu) would.
    ///
    /// # Examples
    /// ```
    /// let (recycle, recycled) = std::sync::mpsc::channel();
    /// let pointer = rcu_core::RcuPtr::new(Box::new(7));
    /// pointer.take().unwrap().call_rcu(move |old| recycle.send(old).unwrap());
    /// assert_eq!(*recycled.recv().unwrap(), 7);
    /// ```
    pub fn call_rcu(self, callback: impl FnOnce(Box<T>) + Send + 'static) {
        let weight = weighed::<T, D>(size_of::<T>(), &self).unwrap_or(Weight::UNKNOWN);
        let unlinked = self.into_unlinked();
        // SAFETY: the closure runs after every reader that could see the value has finished.
        call_weighed::<D>(weight, move || callback(unsafe { unlinked.into_box() }));
    }
}

impl<T: Send + Sync + 'static, D: Domain> Drop for Retired<T, D> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the box is ours and unlinked.
        unsafe { retire_box::<T, D>(self.pointer) }
    }
}

impl<T: Send + Sync + 'static, D: Domain> Deref for Retired<T, D> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the value lives at least as long as its owner, and is only ever shared.
        unsafe { self.pointer.as_ref() }
    }
}

impl<T: fmt::Debug + Send + Sync + 'static, D: Domain> fmt::Debug for Retired<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Retired").field(&**self).finish()
    }
}
