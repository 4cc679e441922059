//! The everyday cell.

mod option;
mod raw;
mod reference;
mod word;

use std::convert::Infallible;
use std::fmt;
use std::ptr;
use std::sync::Arc;

pub use option::RcuOption;
use raw::RawCell;
pub use reference::Ref;
use word::{ArcWord, Word};

use crate::shared_ptr::SharedPtr;
use crate::{Domain, Global, Guard, Held, ReadGuard};

/// A shared value that many threads read and a few replace.
///
/// A read takes no lock and touches no reference count. A write never waits for readers: they keep
/// the old value, which is dropped after the last of them has finished, by default on a callback
/// thread. The cell holds an `Arc<T>`, and `T` may be unsized.
///
/// Values must be `Send + Sync + 'static`. A generic type that contains a cell need only say
/// `T: 'static`, and leave the rest to the methods that make or write the cell.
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
// `'static` must stay. A function that takes a cell may rely on it without stating it.
pub struct RcuCell<T: ?Sized + 'static, D: Domain = Global> {
    raw: RawCell<ArcWord<T>, D>,
}

impl<T: Send + Sync + 'static> RcuCell<T> {
    /// A cell that holds `value`.
    ///
    /// <div class="warning">
    ///
    /// Unlike `ArcSwap::new`, this takes the value itself. `RcuCell::new(Arc::new(x))` compiles,
    /// but makes an `RcuCell<Arc<X>>`: each read follows a second pointer, and the `Arc` that the
    /// cell returns and compares is not yours. To share an `Arc`, use [`from_arc`](Self::from_arc).
    ///
    /// </div>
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
    ///
    /// A slow update can starve beside quick ones, since it starts again each time that one of
    /// them gets in. The cure is a `Mutex<()>` that every writer holds while it writes. Readers do
    /// not take it, and lose nothing.
    ///
    /// # Panics
    /// Panics if `next` keeps writing this cell, so that its result is always stale.
    #[track_caller]
    pub fn update(&self, mut next: impl FnMut(&T) -> T) -> Arc<T> {
        let Ok(new) = self.try_update(|old| Ok::<T, Infallible>(next(old)));
        new
    }
}

impl<T: ?Sized + 'static, D: Domain> RcuCell<T, D> {
    /// The current value, with a guard of its own.
    #[inline(always)]
    #[track_caller]
    pub fn load(&self) -> Ref<'_, T, D> {
        let guard = ReadGuard::independent();
        let value = SharedPtr::new(self.get(&guard));
        // SAFETY: `get` ties the value to the guard and the cell, and so does the `Ref`.
        unsafe { Ref::new(value, guard) }
    }

    /// The current value, under a guard that the caller holds. For a sized value this is one load.
    #[inline(always)]
    pub fn get<'a>(&'a self, _guard: &'a impl Guard<D>) -> &'a T {
        // SAFETY: the guard and the cell both outlive the reference.
        unsafe { self.raw.current().value() }
    }

    /// The current value, to keep across an `.await` or for as long as needed. It delays nothing else.
    #[inline(always)]
    #[track_caller]
    pub fn hold(&self) -> Held<'_, T, D> {
        let guard = D::read_lock();
        // SAFETY: the word was read under the guard, from this cell.
        unsafe { self.raw.current().hold(&guard) }
    }

    /// A [`hold`](Self::hold) that does not borrow the cell: for a spawned task, a returned stream or a
    /// request's context. Unlike [`load_full`](Self::load_full), it touches no shared count.
    ///
    /// If the cell is dropped first, its value is retired as if it had been replaced. A cell with no
    /// such hold drops its value at once.
    ///
    /// It costs about as much as `hold` while a thread keeps coming back to the same three values or
    /// fewer. For any other it takes a short lock.
    ///
    /// # Examples
    /// ```
    /// let greeting = rcu_core::RcuCell::new("hello".to_owned());
    /// let held = greeting.hold_owned();
    /// drop(greeting);
    /// std::thread::spawn(move || assert_eq!(*held, "hello")).join().unwrap();
    /// ```
    #[inline(always)]
    #[track_caller]
    pub fn hold_owned(&self) -> Held<'static, T, D> {
        let guard = D::read_lock();
        // SAFETY: the word was read under the guard, from this cell.
        unsafe { self.raw.current().hold_owned(&guard) }
    }

    /// The current value as an `Arc`, which may outlive the cell. Threads that call this at once
    /// contend for its count; [`hold`](Self::hold) has none.
    #[inline]
    pub fn load_full(&self) -> Arc<T> {
        self.raw.load_full()
    }

    /// Returns the value at once: no reader can be borrowing a cell that is moved.
    pub fn into_inner(self) -> Arc<T> {
        self.raw.into_inner()
    }
}

impl<T: ?Sized + Send + Sync + 'static, D: Domain> RcuCell<T, D> {
    /// [`from_arc`](RcuCell::from_arc) in another domain.
    pub fn from_arc_in(value: Arc<T>, _domain: D) -> Self {
        Self {
            raw: RawCell::new(value),
        }
    }

    /// Replaces the value.
    #[inline]
    pub fn store(&self, value: impl Into<Arc<T>>) {
        self.raw.store(value.into());
    }

    /// Replaces the value, and returns the old one.
    ///
    /// The cell's own count of it lasts for a grace period more, so `Arc::try_unwrap` fails until
    /// then.
    pub fn swap(&self, value: impl Into<Arc<T>>) -> Arc<T> {
        self.raw.swap(value.into())
    }

    /// Replaces the value only if it is still `current`, and returns the old one.
    ///
    /// It compares as [`Arc::ptr_eq`] does, so `current` must be the very `Arc` that the cell holds,
    /// as from [`load_full`](Self::load_full). To compare values, use
    /// [`try_update`](Self::try_update).
    ///
    /// # Errors
    /// Returns the value that it found instead, and drops `new`.
    ///
    /// # Examples
    /// ```
    /// let cell = rcu_core::RcuCell::new(1);
    /// let seen = cell.load_full();
    /// assert_eq!(*cell.compare_exchange(&seen, 2).unwrap(), 1);
    /// assert_eq!(*cell.compare_exchange(&seen, 3).unwrap_err(), 2); // Too late: it has changed.
    /// ```
    pub fn compare_exchange(
        &self,
        current: &Arc<T>,
        new: impl Into<Arc<T>>,
    ) -> Result<Arc<T>, Arc<T>> {
        self.raw
            .compare_exchange(ArcWord::address_of(current), new.into())
    }

    /// Replaces the value with one made from it, and returns the **old** value, as arc-swap's does.
    ///
    /// Like [`update`](Self::update), it calls `next` again if another writer gets in first, and
    /// can starve if `next` is slow. But `next` runs outside a read section, and so delays no free.
    ///
    /// # Panics
    /// Panics if `next` keeps writing this cell, so that its result is always stale.
    ///
    /// # Examples
    /// ```
    /// let count = rcu_core::RcuCell::new(1);
    /// assert_eq!(*count.rcu(|old| **old + 1), 1);
    /// assert_eq!(*count.load(), 2);
    /// ```
    #[track_caller]
    pub fn rcu<R: Into<Arc<T>>>(&self, mut next: impl FnMut(&Arc<T>) -> R) -> Arc<T> {
        self.raw.rcu(|old| next(old).into())
    }

    /// Like [`update`](Self::update), but `next` may leave the value alone by returning an error.
    ///
    /// # Errors
    /// Returns the error of `next`.
    ///
    /// # Panics
    /// As [`update`](Self::update) does.
    ///
    /// # Examples
    /// ```
    /// let credit = rcu_core::RcuCell::new(1_u32);
    /// let spend = |credit: &u32| credit.checked_sub(1).ok_or("no credit");
    /// assert_eq!(credit.try_update(spend).as_deref(), Ok(&0));
    /// assert_eq!(credit.try_update(spend), Err("no credit"));
    /// ```
    #[doc(alias = "fetch_update")]
    #[track_caller]
    pub fn try_update<V: Into<Arc<T>>, E>(
        &self,
        mut next: impl FnMut(&T) -> Result<V, E>,
    ) -> Result<Arc<T>, E> {
        self.raw.try_update(|old| {
            // SAFETY: the word's count lasts throughout this call.
            next(unsafe { old.value() }).map(Into::into)
        })
    }

    /// Prefer [`compare_exchange`](Self::compare_exchange), which says whether it stored.
    ///
    /// This replaces the value only if it is at the address of `current`. It returns the value that
    /// it found, which is at that address exactly if it was replaced.
    ///
    /// <div class="warning">
    ///
    /// It accepts any reference, but one that does not point into the cell never matches, even if
    /// the values are equal. Nothing is stored then, and the result looks like success.
    ///
    /// </div>
    ///
    /// ```
    /// let cell = rcu_core::RcuCell::new(None);
    /// assert_eq!(*cell.compare_and_swap(&None, Some(7)), None);
    /// assert_eq!(*cell.load(), None); // Nothing was stored.
    /// ```
    // Not `#[deprecated]`, which would break the programs that deny warnings.
    pub fn compare_and_swap(&self, current: &T, new: impl Into<Arc<T>>) -> Arc<T> {
        let current = ptr::from_ref(current).cast();
        let (Ok(found) | Err(found)) = self.raw.compare_exchange(current, new.into());
        found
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

impl<T: ?Sized + fmt::Debug + 'static, D: Domain> fmt::Debug for RcuCell<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RcuCell").field(&self.load()).finish()
    }
}

impl<T: ?Sized + fmt::Display + 'static, D: Domain> fmt::Display for RcuCell<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.load().fmt(f)
    }
}
