//! Every entry of a container under one hold.
//!
//! One walk writes the entries' addresses to an array, and one hold shows the array to the engine.
//! A container may keep its latest array in a [`cache`], and hand it out again until it changes.

mod array;
mod cache;
mod iter;
mod lazy_cache;

use std::fmt;
use std::marker::PhantomData;

pub(crate) use array::HeldArray;
pub(crate) use cache::ArrayCache;
pub use iter::HeldEntriesIter;
pub(crate) use lazy_cache::LazyArrayCache;

use crate::marker::Invariant;
use crate::{Domain, Global};

/// Every entry that one walk of a list or set saw, under one hold. It is made for broadcasts.
///
/// Like a [`Held`](crate::Held), it borrows its container, is in no read section, and may be kept
/// across an `.await` or sent to another thread. It goes on showing entries that are removed
/// meanwhile, which are dropped once it and its clones have been. It delays nothing else.
///
/// Visiting the entries costs what a `Vec` of pointers does, and a clone copies none of them. To let
/// each entry go as the loop passes it, use [`hold_all`](crate::RcuList::hold_all) instead.
///
/// # Examples
/// ```
/// use std::sync::mpsc;
///
/// let (sender, inbox) = mpsc::channel();
/// let subscribers = rcu_core::RcuList::from([sender]);
///
/// let entries = subscribers.hold_entries();
/// subscribers.clear();
/// for subscriber in &entries {
///     subscriber.send("hello").unwrap();
/// }
/// assert_eq!(inbox.recv(), Ok("hello"));
/// ```
#[must_use = "the entries are held only until this is dropped"]
pub struct HeldEntries<'a, T, D: Domain = Global> {
    array: HeldArray<'a, D>,
    /// How far into each entry its `T` is.
    offset: usize,
    borrows: Invariant<*const T>,
    container: PhantomData<&'a T>,
}

impl<'a, T, D: Domain> HeldEntries<'a, T, D> {
    /// # Safety
    /// Each entry of `array` has a `T` at `offset`, which may be shared for as long as it is held.
    #[inline]
    pub(crate) unsafe fn new(array: HeldArray<'a, D>, offset: usize) -> Self {
        Self {
            array,
            offset,
            borrows: PhantomData,
            container: PhantomData,
        }
    }

    /// Returns how many entries it holds.
    #[inline]
    pub fn len(&self) -> usize {
        self.array.addresses().len()
    }

    /// Returns whether it holds no entries.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Visits the entries, in the order of the walk.
    #[inline]
    pub fn iter(&self) -> HeldEntriesIter<'_, T> {
        // SAFETY: by the contract of `new`, and the entries are held while `self` is borrowed.
        unsafe { HeldEntriesIter::new(self.array.addresses(), self.offset) }
    }
}

impl<'e, T, D: Domain> IntoIterator for &'e HeldEntries<'_, T, D> {
    type Item = &'e T;
    type IntoIter = HeldEntriesIter<'e, T>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T, D: Domain> Clone for HeldEntries<'_, T, D> {
    #[inline]
    fn clone(&self) -> Self {
        Self {
            array: self.array.clone(),
            ..*self
        }
    }
}

impl<T: fmt::Debug, D: Domain> fmt::Debug for HeldEntries<'_, T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().fmt(f)
    }
}
