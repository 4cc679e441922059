//! Reading a list: iterators and saved positions.

use std::fmt;
use std::iter::FusedIterator;
use std::ptr;

use super::head::{Chain, Head};
use super::node::Node;
use crate::{Domain, Global, Guard};

/// A reader's walk over a list, from [`RcuList::iter`] or [`RcuHList::iter`].
///
/// The walk yields, once and in order, every entry that stays in the list throughout. It may or
/// may not yield an entry that is added or removed meanwhile. Of an entry that is replaced, it
/// yields exactly one version. It is not a snapshot: it can see a later change and miss an earlier
/// one that was made behind it.
///
/// A clone continues from the same place. So does a [`Position`], which a writer can also use.
///
/// [`RcuList::iter`]: crate::RcuList::iter
/// [`RcuHList::iter`]: crate::RcuHList::iter
#[must_use = "iterators are lazy and do nothing unless consumed"]
pub struct Iter<'a, T, D: Domain = Global> {
    head: &'a Head<T, D>,
    place: Place<'a, T>,
}

/// A link is followed only when the next entry is asked for, so that a walk which pauses sees as
/// much as it can of what happened meanwhile.
enum Place<'a, T> {
    Before(&'a Node<T>),
    On(&'a Node<T>),
    Finished,
}

impl<T> Clone for Place<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Place<'_, T> {}

impl<'a, T, D: Domain> Iter<'a, T, D> {
    #[inline]
    pub(super) fn new(head: &'a Head<T, D>, _guard: &'a impl Guard<D>) -> Self {
        // SAFETY: the node was linked inside the guard's section, which lasts for `'a` (L3, L5).
        let first = head.first().map(|node| unsafe { node.as_ref() });
        let place = first.map_or(Place::Finished, Place::Before);
        Self { head, place }
    }

    #[inline]
    pub(super) fn next_node(&mut self) -> Option<&'a Node<T>> {
        let node = match self.place {
            Place::Before(node) => Some(node),
            // SAFETY: a section that can reach a node protects its successor too (L3), and this
            // one lasts for `'a`.
            Place::On(node) => node.next().map(|next| unsafe { next.as_ref() }),
            Place::Finished => None,
        };
        self.place = node.map_or(Place::Finished, Place::On);
        node
    }

    #[inline]
    pub(super) fn nodes(mut self) -> impl Iterator<Item = &'a Node<T>> {
        std::iter::from_fn(move || self.next_node())
    }
}

impl<'a, T, D: Domain> Iter<'a, T, D> {
    /// Returns the position of the entry that was yielded last, or `None` if the walk has not
    /// begun or has finished. See [`Position`] for an example.
    pub fn save_position(&self) -> Option<Position<'a, T, D>> {
        let head = self.head;
        match self.place {
            Place::On(node) => Some(Position { head, node }),
            Place::Before(_) | Place::Finished => None,
        }
    }
}

impl<'a, T, D: Domain> Iterator for Iter<'a, T, D> {
    type Item = &'a T;

    #[inline]
    fn next(&mut self) -> Option<&'a T> {
        self.next_node().map(|node| &node.value)
    }
}

impl<T, D: Domain> FusedIterator for Iter<'_, T, D> {}

impl<T, D: Domain> Clone for Iter<'_, T, D> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<T: fmt::Debug, D: Domain> fmt::Debug for Iter<'_, T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}

/// An entry that a reader has reached, from [`Iter::save_position`].
///
/// It lasts as long as the reader's guard, even if the entry is removed or replaced. A reader can
/// continue from it, and a writer can [move to it](super::list::Cursor::move_to) without searching.
///
/// # Examples
/// ```
/// use rcu_core::{RcuList, rcu_read_lock};
///
/// let list = RcuList::from([1, 2, 3, 4]);
/// let guard = rcu_read_lock();
/// let mut walk = list.iter(&guard);
/// walk.find(|&&n| n == 2);
/// let two = walk.save_position().unwrap();
///
/// list.retain(|&n| n != 2);
/// assert_eq!(two.get(), &2);
/// assert!(two.iter_after().eq(&[3, 4]));
/// ```
pub struct Position<'a, T, D: Domain = Global> {
    head: &'a Head<T, D>,
    node: &'a Node<T>,
}

impl<'a, T, D: Domain> Position<'a, T, D> {
    /// Returns the entry.
    pub fn get(self) -> &'a T {
        &self.node.value
    }

    /// Walks the entries that follow this one.
    ///
    /// If this entry has left the list, the walk starts with the one that followed it then.
    #[doc(alias = "list_for_each_entry_continue_rcu")]
    #[doc(alias = "hlist_for_each_entry_continue_rcu")]
    #[doc(alias = "list_next_or_null_rcu")]
    pub fn iter_after(self) -> Iter<'a, T, D> {
        self.iter_at(Place::On(self.node))
    }

    /// Walks this entry, and then those that [follow](Self::iter_after) it.
    #[doc(alias = "list_for_each_entry_from_rcu")]
    #[doc(alias = "hlist_for_each_entry_from_rcu")]
    pub fn iter_from(self) -> Iter<'a, T, D> {
        self.iter_at(Place::Before(self.node))
    }

    fn iter_at(self, place: Place<'a, T>) -> Iter<'a, T, D> {
        let head = self.head;
        Iter { head, place }
    }

    /// Returns the node if it was reached through `head`.
    pub(super) fn node_in(self, head: &Head<T, D>) -> Option<&'a Node<T>> {
        ptr::eq(self.head, head).then_some(self.node)
    }
}

impl<T, D: Domain> Clone for Position<'_, T, D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, D: Domain> Copy for Position<'_, T, D> {}

impl<T: fmt::Debug, D: Domain> fmt::Debug for Position<'_, T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Position").field(self.get()).finish()
    }
}

/// Moves the values out of a list, front first.
///
/// It waits for no grace period: a list that can be consumed has no readers.
#[must_use = "iterators are lazy and do nothing unless consumed"]
pub struct IntoIter<T>(pub(super) Chain<T>);

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.pop()
    }
}

impl<T> FusedIterator for IntoIter<T> {}

impl<T> fmt::Debug for IntoIter<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IntoIter").finish_non_exhaustive()
    }
}
