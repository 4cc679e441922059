//! The cell that may be empty.

use std::convert::Infallible;
use std::fmt;
use std::ptr;
use std::sync::Arc;

use super::Ref;
use super::raw::RawCell;
use super::word::{ArcWord, OptionWord, Word};
use crate::shared_ptr::SharedPtr;
use crate::sync::const_fn;
use crate::{Domain, Global, Guard, Held, ReadGuard};

/// An [`RcuCell`](crate::RcuCell) that may be empty, and so can be a plain `static`.
///
/// It holds an `Option<Arc<T>>`, and `T` may be unsized. Reads and writes cost what the cell's do.
///
/// # Examples
/// ```
/// use std::sync::Arc;
/// use rcu_core::RcuOption;
///
/// static PROXY: RcuOption<String> = RcuOption::empty();
///
/// assert!(PROXY.load().is_none());
/// PROXY.store(Some(Arc::new("cache:3128".to_owned())));
/// let proxy = PROXY.hold().unwrap();
/// PROXY.store(None);
/// assert_eq!(*proxy, "cache:3128");
/// ```
#[doc(alias = "ArcSwapOption")]
pub struct RcuOption<T: ?Sized + 'static, D: Domain = Global> {
    raw: RawCell<OptionWord<T>, D>,
}

impl<T: ?Sized + 'static> RcuOption<T> {
    const_fn! {
        /// One with no value.
        #[doc(alias = "const_empty")]
        pub const fn empty() -> Self {
            Self::empty_in(Global)
        }
    }
}

impl<T: ?Sized + Send + Sync + 'static> RcuOption<T> {
    /// One that starts with `value`.
    pub fn new(value: Option<Arc<T>>) -> Self {
        Self::new_in(value, Global)
    }
}

impl<T: ?Sized + 'static, D: Domain> RcuOption<T, D> {
    const_fn! {
        /// [`empty`](RcuOption::empty) in another domain.
        pub const fn empty_in(_domain: D) -> Self {
            Self { raw: RawCell::empty() }
        }
    }

    /// The current value, with a guard of its own.
    #[inline(always)]
    #[track_caller]
    pub fn load(&self) -> Option<Ref<'_, T, D>> {
        let guard = ReadGuard::independent();
        let value = SharedPtr::new(self.get(&guard)?);
        // SAFETY: `get` ties the value to the guard and the cell, and so does the `Ref`.
        Some(unsafe { Ref::new(value, guard) })
    }

    /// The current value, under a guard that the caller holds.
    #[inline(always)]
    pub fn get<'a>(&'a self, _guard: &'a impl Guard<D>) -> Option<&'a T> {
        // SAFETY: the guard and the cell both outlive the reference.
        Some(unsafe { self.raw.current().some()?.value() })
    }

    /// The current value, to keep across an `.await` or for as long as needed. It delays nothing else.
    #[inline(always)]
    #[track_caller]
    pub fn hold(&self) -> Option<Held<'_, T, D>> {
        let guard = D::read_lock();
        // SAFETY: the word was read under the guard, from this cell.
        Some(unsafe { self.raw.current().some()?.hold(&guard) })
    }

    /// A [`hold`](Self::hold) that does not borrow the cell. See
    /// [`RcuCell::hold_owned`](super::RcuCell::hold_owned).
    #[inline(always)]
    #[track_caller]
    pub fn hold_owned(&self) -> Option<Held<'static, T, D>> {
        let guard = D::read_lock();
        // SAFETY: the word was read under the guard, from this cell.
        Some(unsafe { self.raw.current().some()?.hold_owned(&guard) })
    }

    /// The current value as an `Arc`, which may outlive the cell.
    #[inline]
    pub fn load_full(&self) -> Option<Arc<T>> {
        self.raw.load_full()
    }

    /// Returns the value at once: no reader can be borrowing a cell that is moved.
    pub fn into_inner(self) -> Option<Arc<T>> {
        self.raw.into_inner()
    }
}

impl<T: ?Sized + Send + Sync + 'static, D: Domain> RcuOption<T, D> {
    /// [`new`](RcuOption::new) in another domain.
    pub fn new_in(value: Option<Arc<T>>, _domain: D) -> Self {
        Self {
            raw: RawCell::new(value),
        }
    }

    /// Replaces the value.
    #[inline]
    pub fn store(&self, value: Option<Arc<T>>) {
        self.raw.store(value);
    }

    /// Replaces the value, and returns the old one, as [`RcuCell::swap`](crate::RcuCell::swap) does.
    pub fn swap(&self, value: Option<Arc<T>>) -> Option<Arc<T>> {
        self.raw.swap(value)
    }

    /// Empties it, and returns the old value.
    pub fn take(&self) -> Option<Arc<T>> {
        self.swap(None)
    }

    /// Replaces the value only if it is still `current`, and returns the old one.
    ///
    /// `current` is `None`, or the very `Arc` that the cell holds, as from
    /// [`load_full`](Self::load_full).
    ///
    /// # Errors
    /// Returns the value that it found instead, and drops `new`.
    ///
    /// # Examples
    /// ```
    /// let leader = rcu_core::RcuOption::<&str>::empty();
    /// assert!(leader.compare_exchange(None, Some("a".into())).is_ok());
    /// let found = leader.compare_exchange(None, Some("b".into())).unwrap_err();
    /// assert_eq!(found.as_deref(), Some(&"a"));
    /// assert!(leader.compare_exchange(&found, None).is_ok());
    /// ```
    pub fn compare_exchange<'c>(
        &self,
        current: impl Into<Option<&'c Arc<T>>>,
        new: Option<Arc<T>>,
    ) -> Result<Option<Arc<T>>, Option<Arc<T>>> {
        let current = current.into().map_or(ptr::null(), ArcWord::address_of);
        self.raw.compare_exchange(current, new)
    }

    /// Replaces the value with one made from it, and returns the **new** value, as
    /// [`RcuCell::update`](crate::RcuCell::update) does. For an unsized value use [`rcu`](Self::rcu).
    ///
    /// # Panics
    /// Panics if `next` keeps writing this cell, so that its result is always stale.
    ///
    /// # Examples
    /// ```
    /// let visits = rcu_core::RcuOption::<u32>::empty();
    /// let count = |old: Option<&u32>| Some(old.map_or(1, |count| count + 1));
    /// assert_eq!(visits.update(count).as_deref(), Some(&1));
    /// assert_eq!(visits.update(count).as_deref(), Some(&2));
    /// ```
    #[track_caller]
    pub fn update(&self, mut next: impl FnMut(Option<&T>) -> Option<T>) -> Option<Arc<T>>
    where
        T: Sized,
    {
        let Ok(new) = self.raw.try_update(|old| {
            // SAFETY: the word's count lasts throughout this call.
            let old = old.some().map(|old| unsafe { old.value() });
            Ok::<_, Infallible>(next(old).map(Arc::new))
        });
        new
    }

    /// Replaces the value with one made from it, and returns the **old** value, as
    /// [`RcuCell::rcu`](crate::RcuCell::rcu) does.
    ///
    /// # Panics
    /// As [`update`](Self::update) does.
    #[track_caller]
    pub fn rcu(&self, next: impl FnMut(&Option<Arc<T>>) -> Option<Arc<T>>) -> Option<Arc<T>> {
        self.raw.rcu(next)
    }
}

impl<T: ?Sized + 'static, D: Domain> Default for RcuOption<T, D> {
    fn default() -> Self {
        Self::empty_in(D::default())
    }
}

impl<T: ?Sized + Send + Sync + 'static> From<Option<Arc<T>>> for RcuOption<T> {
    fn from(value: Option<Arc<T>>) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug + 'static, D: Domain> fmt::Debug for RcuOption<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RcuOption").field(&self.load()).finish()
    }
}
