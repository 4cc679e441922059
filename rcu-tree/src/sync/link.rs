//! An atomic, optional reference.

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Release};

use super::{AtomicPtr, const_fn};

/// A pointer that is null or refers to something that outlives it. It owns nothing.
#[derive(Debug)]
pub(crate) struct Link<T> {
    target: AtomicPtr<T>,
    /// Loom's atomics cannot be read after their execution, which is when a model's tree drops.
    #[cfg(rcu_loom)]
    shadow: std::cell::Cell<Option<NonNull<T>>>,
    shares: PhantomData<*const T>,
}

// SAFETY: a link hands out only `&T`.
unsafe impl<T: Sync> Send for Link<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Link<T> {}

impl<T> Link<T> {
    const_fn! {
        pub(crate) const fn empty() -> Self {
            Self {
                target: AtomicPtr::new(ptr::null_mut()),
                #[cfg(rcu_loom)]
                shadow: std::cell::Cell::new(None),
                shares: PhantomData,
            }
        }
    }

    /// The pointer as it was set, with its provenance.
    #[inline]
    pub(crate) fn pointer(&self) -> Option<NonNull<T>> {
        // ORDERING: pairs with the store in `set`, so the target is seen initialised.
        // Model: `tree_grows_during_grace_period`.
        NonNull::new(self.target.load(Acquire))
    }

    /// [`Self::pointer`], for a destructor.
    pub(crate) fn last_target(&self) -> Option<NonNull<T>> {
        #[cfg(rcu_loom)]
        return self.shadow.get();
        #[cfg(not(rcu_loom))]
        self.pointer()
    }

    #[inline]
    pub(crate) fn get(&self) -> Option<&T> {
        // SAFETY: by the contract of `set`, the target outlives the link.
        self.pointer().map(|target| unsafe { target.as_ref() })
    }

    /// # Safety
    /// `target` stays valid for shared access as long as the link can be read.
    pub(crate) unsafe fn set(&self, target: NonNull<T>) {
        #[cfg(rcu_loom)]
        self.shadow.set(Some(target));
        // ORDERING: pairs with the load in `pointer`. Model: `tree_grows_during_grace_period`.
        self.target.store(target.as_ptr(), Release);
    }

    pub(crate) fn set_static(&self, target: &'static T) {
        // SAFETY: the target lives for ever.
        unsafe { self.set(NonNull::from(target)) }
    }
}
