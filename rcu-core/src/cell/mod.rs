//! The everyday cell.

mod reference;
mod word;

use std::convert::Infallible;
use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use rcu_tree::Cost;
pub use reference::Ref;
use word::ArcWord;

use crate::marker::Invariant;
use crate::reclaim::defer;
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::{Domain, Global, Guard};

/// A shared value that many threads read and a few replace.
///
/// A read takes no lock and touches no reference count. A write never waits for readers: they keep
/// the old value, which is dropped after the last of them has finished, by default on a callback
/// thread. The cell holds an `Arc<T>`, and `T` may be unsized.
///
/// # Examples
/// ```
/// use rcu_core::RcuCell;
///
/// let ports = RcuCell::new(vec![80]);
/// let before = ports.load();
/// ports.update(|old| [old.as_slice(), &[443]].concat());
/// assert_eq!(*before, [80]);
/// assert_eq!(*ports.load(), [80, 443]);
///
/// let name = RcuCell::<str>::from_arc("old".into());
/// name.store("new");
/// assert_eq!(&*name.load(), "new");
/// ```
#[doc(alias = "ArcSwap")]
pub struct RcuCell<T: ?Sized + Send + Sync + 'static, D: Domain = Global> {
    /// An [`ArcWord`], whose count the cell owns.
    word: AtomicPtr<()>,
    invariant: Invariant<(*const T, D)>,
}

impl<T: Send + Sync + 'static> RcuCell<T> {
    /// A cell that holds `value`.
    #[doc(alias = "from_pointee")]
    pub fn new(value: T) -> Self {
        Self::new_in(value, Global)
    }
}

impl<T: ?Sized + Send + Sync + 'static> RcuCell<T> {
    /// A cell that shares `value`, which may be unsized.
    pub fn from_arc(value: Arc<T>) -> Self {
        Self::from_arc_in(value, Global)
    }
}

impl<T: Send + Sync + 'static, D: Domain> RcuCell<T, D> {
    /// [`new`](RcuCell::new) in another domain.
    pub fn new_in(value: T, domain: D) -> Self {
        Self::from_arc_in(Arc::new(value), domain)
    }

    /// Replaces the value with one made from it, and returns the **new** value.
    ///
    /// No update is lost: if another writer gets in first, `next` is called again. It runs inside
    /// a read section. For an unsized value use [`try_update`](Self::try_update).
    #[doc(alias = "rcu")]
    pub fn update(&self, mut next: impl FnMut(&T) -> T) -> Arc<T> {
        let Ok(new) = self.try_update(|old| Ok::<T, Infallible>(next(old)));
        new
    }
}

impl<T: ?Sized + Send + Sync + 'static, D: Domain> RcuCell<T, D> {
    /// [`from_arc`](RcuCell::from_arc) in another domain.
    pub fn from_arc_in(value: Arc<T>, _domain: D) -> Self {
        Self {
            word: AtomicPtr::new(ArcWord::new(value).raw()),
            invariant: PhantomData,
        }
    }

    /// The cell's count of it lasts while both the cell and a guard taken before this call do.
    #[inline(always)]
    fn current(&self) -> ArcWord<T> {
        // ORDERING: pairs with the exchanges in `exchange` and `exchange_if`.
        // Model: `cell_publishes_its_value`.
        ArcWord::from_raw(self.word.load(Acquire))
    }

    /// The current value, with a guard of its own.
    #[inline(always)]
    #[track_caller]
    pub fn load(&self) -> Ref<'_, T, D> {
        let guard = D::read_lock();
        let value = NonNull::from(self.get(&guard));
        // SAFETY: `get` ties the value to the guard and the cell, and so does the `Ref`.
        unsafe { Ref::new(value, guard) }
    }

    /// The current value, under a guard that the caller holds. For a sized value this is one load.
    #[inline(always)]
    pub fn get<'a>(&'a self, _guard: &'a impl Guard<D>) -> &'a T {
        // SAFETY: the guard and the cell both outlive the reference.
        unsafe { self.current().value() }
    }

    /// The current value, to keep for as long as needed without holding anything up.
    #[inline]
    pub fn load_full(&self) -> Arc<T> {
        let _guard = D::read_lock();
        // SAFETY: the guard keeps the cell's count.
        unsafe { self.current().clone_arc() }
    }

    /// Replaces the value.
    #[inline]
    pub fn store(&self, value: impl Into<Arc<T>>) {
        let old = self.exchange(value.into());
        // SAFETY: the exchange unlinked the word and made it ours.
        unsafe { Self::retire(old) }
    }

    /// Replaces the value, and returns the old one.
    ///
    /// The cell's own count of it lasts for a grace period more, so `Arc::try_unwrap` fails until
    /// then.
    pub fn swap(&self, value: impl Into<Arc<T>>) -> Arc<T> {
        // SAFETY: the exchange unlinks the word and makes it ours.
        unsafe { Self::clone_and_retire(self.exchange(value.into())) }
    }

    /// Replaces the value only if it is still `current`, compared by address. Returns the value
    /// that it found, which is `current` exactly if it was replaced.
    ///
    /// # Examples
    /// ```
    /// use std::sync::Arc;
    ///
    /// let cell = rcu_core::RcuCell::new(1);
    /// let seen = cell.load_full();
    /// assert!(Arc::ptr_eq(&cell.compare_and_swap(&seen, 2), &seen));
    /// assert_eq!(*cell.compare_and_swap(&seen, 3), 2); // Too late: it has changed.
    /// ```
    pub fn compare_and_swap(&self, current: &T, new: impl Into<Arc<T>>) -> Arc<T> {
        let mut new = new.into();
        let guard = D::read_lock();
        loop {
            let seen = self.current();
            // SAFETY: the guard keeps the cell's count.
            if !ptr::addr_eq(unsafe { seen.value() }, current) {
                // SAFETY: as above.
                return unsafe { seen.clone_arc() };
            }
            match self.exchange_if(&seen, new) {
                Ok(old) => {
                    drop(guard);
                    // SAFETY: the exchange unlinked the word and made it ours.
                    return unsafe { Self::clone_and_retire(old) };
                }
                Err(unused) => new = unused,
            }
        }
    }

    /// Like [`update`](Self::update), but `next` may leave the value alone by returning an error.
    ///
    /// # Errors
    /// Returns the error of `next`.
    ///
    /// # Examples
    /// ```
    /// let credit = rcu_core::RcuCell::new(1_u32);
    /// let spend = |credit: &u32| credit.checked_sub(1).ok_or("no credit");
    /// assert_eq!(credit.try_update(spend).as_deref(), Ok(&0));
    /// assert_eq!(credit.try_update(spend), Err("no credit"));
    /// ```
    #[doc(alias = "fetch_update")]
    pub fn try_update<V: Into<Arc<T>>, E>(
        &self,
        mut next: impl FnMut(&T) -> Result<V, E>,
    ) -> Result<Arc<T>, E> {
        loop {
            // It also keeps the old address from being reused before the exchange.
            let guard = D::read_lock();
            let seen = self.current();
            // SAFETY: the guard keeps the cell's count.
            let new = next(unsafe { seen.value() })?.into();
            let exchanged = self.exchange_if(&seen, Arc::clone(&new));
            drop(guard);
            if let Ok(old) = exchanged {
                // SAFETY: the exchange unlinked the word and made it ours.
                unsafe { Self::retire(old) };
                return Ok(new);
            }
        }
    }

    /// Returns the value at once: no reader can be borrowing a cell that is moved.
    pub fn into_inner(self) -> Arc<T> {
        // SAFETY: the cell's destructor does not run.
        unsafe { ManuallyDrop::new(self).take_unshared() }
    }

    /// # Safety
    /// The cell is not used again.
    unsafe fn take_unshared(&mut self) -> Arc<T> {
        // SAFETY: the count is the cell's, and every reference to the value borrows `self`.
        unsafe { ArcWord::from_raw(self.word.load(Relaxed)).into_arc() }
    }

    #[inline]
    fn exchange(&self, new: Arc<T>) -> ArcWord<T> {
        // ORDERING: publishes the new value to `current`, and acquires the old one from the
        // exchange that published it. Model: `cell_publishes_its_value`.
        ArcWord::from_raw(self.word.swap(ArcWord::new(new).raw(), AcqRel))
    }

    fn exchange_if(&self, seen: &ArcWord<T>, new: Arc<T>) -> Result<ArcWord<T>, Arc<T>> {
        let new = ArcWord::new(new);
        // ORDERING: as in `exchange`.
        match self
            .word
            .compare_exchange(seen.raw(), new.raw(), AcqRel, Relaxed)
        {
            Ok(old) => Ok(ArcWord::from_raw(old)),
            // SAFETY: the word was never published.
            Err(_) => Err(unsafe { new.into_arc() }),
        }
    }

    /// # Safety
    /// The caller has unlinked `old`, and owns its count.
    #[inline]
    unsafe fn retire(old: ArcWord<T>) {
        defer::<D>(Cost::of_dropping::<T>(), move || {
            // SAFETY: the closure runs after every reader that could see the word has finished.
            drop(unsafe { old.into_arc() });
        });
    }

    /// # Safety
    /// As for [`retire`](Self::retire).
    unsafe fn clone_and_retire(old: ArcWord<T>) -> Arc<T> {
        // SAFETY: the caller's contract.
        unsafe {
            let clone = old.clone_arc();
            Self::retire(old);
            clone
        }
    }
}

impl<T: ?Sized + Send + Sync + 'static, D: Domain> Drop for RcuCell<T, D> {
    fn drop(&mut self) {
        // SAFETY: this is the cell's last use.
        drop(unsafe { self.take_unshared() });
    }
}

impl<T: Default + Send + Sync + 'static, D: Domain> Default for RcuCell<T, D> {
    fn default() -> Self {
        Self::new_in(T::default(), D::default())
    }
}

impl<T: Send + Sync + 'static> From<T> for RcuCell<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + Send + Sync + 'static> From<Arc<T>> for RcuCell<T> {
    fn from(value: Arc<T>) -> Self {
        Self::from_arc(value)
    }
}

impl<T: ?Sized + fmt::Debug + Send + Sync + 'static, D: Domain> fmt::Debug for RcuCell<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RcuCell").field(&self.load()).finish()
    }
}

impl<T: ?Sized + fmt::Display + Send + Sync + 'static, D: Domain> fmt::Display for RcuCell<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.load().fmt(f)
    }
}
