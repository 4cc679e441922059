//! A list bundled with a guard.

use std::fmt;

use super::head::Head;
use super::iter::Iter;
use crate::{Domain, Global, ReadGuard};

/// A list and a guard, from [`RcuList::pin`] or [`RcuHList::pin`].
///
/// It reads the list without a guard argument, and what it returns borrows the view. Like any
/// guard it holds up its whole domain, so keep it short. It is not a snapshot: see [`Iter`].
///
/// # Examples
/// ```
/// let ports = rcu_core::RcuList::from([80, 443]);
/// assert_eq!(ports.pin().front(), Some(&80));
/// for port in &ports.pin() {
///     assert!(*port < 1024);
/// }
/// ```
///
/// [`RcuList::pin`]: crate::RcuList::pin
/// [`RcuHList::pin`]: crate::RcuHList::pin
#[must_use = "the read-side section ends when the view is dropped"]
pub struct ListRef<'l, T, D: Domain = Global> {
    head: &'l Head<T, D>,
    guard: ReadGuard<D>,
}

impl<'l, T, D: Domain> ListRef<'l, T, D> {
    #[inline]
    #[track_caller]
    pub(super) fn new(head: &'l Head<T, D>) -> Self {
        let guard = ReadGuard::independent();
        Self { head, guard }
    }

    /// Walks the list from the front.
    #[inline]
    pub fn iter(&self) -> Iter<'_, T, D> {
        Iter::new(self.head, &self.guard)
    }

    /// Returns the first entry, if there is one.
    #[inline]
    pub fn front(&self) -> Option<&T> {
        self.iter().next()
    }
}

impl<'g, T, D: Domain> IntoIterator for &'g ListRef<'_, T, D> {
    type Item = &'g T;
    type IntoIter = Iter<'g, T, D>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T: fmt::Debug, D: Domain> fmt::Debug for ListRef<'_, T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().fmt(f)
    }
}
