//! Changing a list: every write goes through the cursor.

use std::fmt;
use std::ptr::NonNull;

use rcu_tree::UnderLock;

use super::head::Head;
use super::iter::Position;
use super::lock_word::Locked;
use super::node::{BackLink, Link, Node, link_to_raw};
use super::tail::Tail;
use crate::entries::ArrayCache;
use crate::reclaim::retire_entry;
use crate::{Domain, Global};

/// A writer's lock on a list and its place in it, from [`RcuList::lock`] or [`RcuHList::lock`].
///
/// The cursor is on an entry, or at the *end*, just past the last one. Each change is O(1), and
/// readers see it at once. Other writers wait until the cursor is dropped; readers never wait.
/// A removed or replaced value is dropped after a grace period.
///
/// A panic unlocks the list, and keeps the changes made so far. Leaking the cursor leaves the list
/// locked, as with a mutex: later writes panic or block for ever. Its thread is then never
/// throttled again.
///
/// # Deadlocks
/// As with any lock, take several in a fixed order. Do not wait for a grace period or a barrier
/// while holding a cursor if a reader or a callback may write to the same list.
///
/// # Examples
/// ```
/// use rcu_core::RcuList;
///
/// let list = RcuList::from(["ant", "cat", "dog"]);
/// let mut cursor = list.lock();
/// cursor.find(|&name| name == "cat");
/// cursor.insert_before("bee");
/// cursor.replace_current("cow").unwrap();
/// cursor.move_next();
/// cursor.remove_current();
/// drop(cursor);
///
/// assert_eq!(list, RcuList::from(["ant", "bee", "cow"]));
/// ```
///
/// [`RcuList::lock`]: crate::RcuList::lock
/// [`RcuHList::lock`]: crate::RcuHList::lock
#[must_use = "the list is unlocked as soon as the cursor is dropped"]
pub struct Cursor<'a, T, D: Domain = Global> {
    head: &'a Head<T, D>,
    /// The last node, in a list that keeps track of it.
    tail: Option<&'a BackLink<T>>,
    cache: Option<&'a ArrayCache>,
    /// The linked node just before the cursor. Unlike the current node, it also locates the end.
    behind: Link<T>,
    lock: Locked<'a>,
    /// Keeps destructors, which may write to this list, from running under its lock. It must be
    /// dropped after `lock`.
    _callbacks: UnderLock,
}

impl<'a, T, D: Domain> Cursor<'a, T, D> {
    #[inline]
    #[track_caller]
    pub(super) fn new(head: &'a Head<T, D>, tail: Option<&'a Tail<T>>) -> Self {
        let callbacks = UnderLock::new();
        let lock = head.lock();
        let (tail, cache) = tail.map(Tail::parts).unzip();
        Self {
            head,
            tail,
            cache: cache.flatten(),
            behind: None,
            lock,
            _callbacks: callbacks,
        }
    }

    /// Returns the entry under the cursor, or `None` at the end.
    pub fn current(&self) -> Option<&T> {
        self.node(self.ahead()).map(|node| &node.value)
    }

    /// Moves one step towards the end. Returns `false`, and stays, if already there.
    pub fn move_next(&mut self) -> bool {
        let current = self.ahead();
        self.behind = current.or(self.behind);
        current.is_some()
    }

    /// Moves one step towards the front. Returns `false`, and stays, if already there.
    pub fn move_prev(&mut self) -> bool {
        let Some(behind) = self.node(self.behind) else {
            return false;
        };
        self.behind = behind.prev.get();
        true
    }

    /// Moves to the first entry, or to the end of an empty list.
    pub fn move_to_front(&mut self) {
        self.behind = None;
    }

    /// Moves past the last entry. This is O(1) in an `RcuList`, and a walk in an `RcuHList`.
    pub fn move_to_end(&mut self) {
        match self.tail {
            Some(tail) => self.behind = tail.get(),
            None => while self.move_next() {},
        }
    }

    /// Moves to an entry that a reader found, in O(1). Returns `false`, and stays, if the entry has
    /// been removed or replaced since.
    ///
    /// # Panics
    /// Panics if the position belongs to another list.
    ///
    /// # Examples
    /// Search without the lock, and take it only for the change:
    /// ```
    /// use rcu_core::{RcuList, rcu_read_lock};
    ///
    /// let list = RcuList::from([1, 2, 3]);
    /// let guard = rcu_read_lock();
    /// let mut walk = list.iter(&guard);
    /// walk.find(|&&n| n == 2);
    /// let two = walk.save_position().unwrap();
    ///
    /// let mut cursor = list.lock();
    /// assert!(cursor.move_to(two));
    /// cursor.remove_current();
    /// assert!(!cursor.move_to(two));
    /// ```
    #[must_use = "if the entry is gone, the cursor is still on another one"]
    #[track_caller]
    pub fn move_to(&mut self, position: Position<'_, T, D>) -> bool {
        let node = position
            .node_in(self.head)
            .expect("the position was saved in another list than the cursor's");
        if node.is_unlinked() {
            return false;
        }
        self.behind = node.prev.get();
        true
    }

    /// Moves forward to the first entry that matches, starting with the current one, and returns
    /// it. If none does, the cursor stops at the end.
    pub fn find(&mut self, mut matches: impl FnMut(&T) -> bool) -> Option<&T> {
        while !matches(self.current()?) {
            self.move_next();
        }
        self.current()
    }

    /// The current node.
    fn ahead(&self) -> Link<T> {
        self.node(self.behind)
            .map_or_else(|| self.head.first(), Node::next)
    }

    /// `link` must belong to this list, and not be retired yet.
    fn node(&self, link: Link<T>) -> Option<&Node<T>> {
        // SAFETY: only this cursor can retire the list's nodes (L1), and that takes `&mut self`.
        link.map(|node| unsafe { node.as_ref() })
    }

    /// Makes `right` follow `left`, and so shows it to readers. `None` is the list's edge.
    fn join(&mut self, left: Link<T>, right: Link<T>) {
        if let Some(back_link) = self.node(right).map(|node| &node.prev).or(self.tail) {
            back_link.set(left);
        }
        match self.node(left) {
            Some(node) => node.set_next(right),
            None => self.lock.set_pointer(link_to_raw(right).cast()),
        }
    }

    /// Links `node` between `left` and `right`, in place of whatever was there.
    fn link_between(&mut self, left: Link<T>, node: Box<Node<T>>, right: Link<T>) -> Link<T> {
        let node = NonNull::new(Box::into_raw(node));
        self.join(node, right);
        self.join(left, node); // Last, by L2.
        node
    }

    /// Ends each change (L7).
    #[inline]
    fn discard_cached_array(&self) {
        if let Some(cache) = self.cache {
            cache.discard::<D>();
        }
    }
}

impl<T: Send + Sync + 'static, D: Domain> Cursor<'_, T, D> {
    /// Adds an entry before the current one, or as the last if the cursor is at the end. The cursor
    /// stays where it is, so repeated calls add entries in order.
    #[doc(alias = "hlist_add_before_rcu", alias = "hlist_add_tail_rcu")]
    pub fn insert_before(&mut self, value: T) {
        self.insert_node(Node::new(value));
    }

    /// Adds an entry after the current one. The cursor stays where it is.
    ///
    /// # Errors
    /// Gives the value back if the cursor is at the end.
    #[doc(alias = "hlist_add_behind_rcu")]
    pub fn insert_after(&mut self, value: T) -> Result<(), T> {
        let Some((current, next)) = self.current_and_next() else {
            return Err(value);
        };
        self.link_between(Some(current), Node::new(value), next);
        self.discard_cached_array();
        Ok(())
    }

    /// Puts a new entry in place of the current one, and stays on it. A reader that passes sees the
    /// old entry or the new, never both and never neither.
    ///
    /// # Errors
    /// Gives the value back if the cursor is at the end.
    #[doc(alias = "list_replace_rcu", alias = "hlist_replace_rcu")]
    pub fn replace_current(&mut self, value: T) -> Result<(), T> {
        let Some((old, next)) = self.current_and_next() else {
            return Err(value);
        };
        self.link_between(self.behind, Node::new(value), next);
        // SAFETY: the line above unlinked it.
        unsafe { self.retire(old) };
        Ok(())
    }

    /// Removes the current entry and moves to the next. Returns `false` if the cursor is at the
    /// end. A reader that stands on the entry still reaches the rest of the list.
    #[doc(alias = "list_del_rcu", alias = "hlist_del_rcu")]
    #[doc(alias = "hlist_del_init_rcu")]
    pub fn remove_current(&mut self) -> bool {
        let Some((old, next)) = self.current_and_next() else {
            return false;
        };
        self.join(self.behind, next);
        // SAFETY: the line above unlinked it.
        unsafe { self.retire(old) };
        true
    }

    /// Lets a caller allocate before it takes the lock.
    pub(super) fn insert_node(&mut self, node: Box<Node<T>>) {
        self.behind = self.link_between(self.behind, node, self.ahead());
        self.discard_cached_array();
    }

    pub(super) fn append(&mut self, values: impl IntoIterator<Item = T>) {
        self.move_to_end();
        for value in values {
            self.insert_before(value);
        }
    }

    /// Empties the list with one store.
    pub(super) fn clear(mut self) {
        let first = self.head.first();
        self.join(None, None);
        let mut rest = first;
        while let Some(old) = self.node(rest) {
            old.mark_unlinked(); // All of them first, by L6.
            rest = old.next();
        }
        self.discard_cached_array();
        rest = first;
        while let Some(old) = rest {
            rest = self.node(rest).and_then(Node::next);
            // SAFETY: the node came from `Box::into_raw` in `link_between`, the whole chain was
            // unlinked above, and this loop passes each node once.
            unsafe { retire_entry::<Node<T>, D>(old) };
        }
    }

    fn current_and_next(&self) -> Option<(NonNull<Node<T>>, Link<T>)> {
        let current = self.ahead();
        current.zip(self.node(current).map(Node::next))
    }

    /// # Safety
    /// This cursor has unlinked `node`, and not yet retired it.
    unsafe fn retire(&mut self, node: NonNull<Node<T>>) {
        // SAFETY: nothing frees the node before it is retired.
        unsafe { node.as_ref() }.mark_unlinked();
        self.discard_cached_array();
        // SAFETY: the node came from `Box::into_raw` in `link_between`, and new readers cannot
        // reach it.
        unsafe { retire_entry::<Node<T>, D>(node) };
    }
}

impl<T: fmt::Debug, D: Domain> fmt::Debug for Cursor<'_, T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cursor").field(&self.current()).finish()
    }
}
