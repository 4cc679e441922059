//! The list that knows both of its ends.

use super::common::impl_list;
use super::head::Head;
use super::node::Node;
use super::tail::Tail;
use crate::sync::const_fn;
use crate::{Domain, Global};

/// A doubly linked list that readers walk without locking while writers change it.
///
/// Readers go forward, with `pin().iter()`, or with [`iter`](Self::iter) under a guard of their
/// own. Writers take turns under the list's lock: for one change with
/// [`push_front`](Self::push_front) or [`push_back`](Self::push_back), or for several with the
/// cursor that [`lock`](Self::lock) returns. No writer waits for a reader.
///
/// An entry never changes in place. One that is removed or replaced is dropped after a grace
/// period; those still in the list are dropped with it, at once. Each entry is one allocation, of
/// the value and two pointers. The list keeps no count: use `pin().iter().count()`.
///
/// # Examples
/// ```
/// use rcu_core::{RcuList, rcu_read_lock};
///
/// static PORTS: RcuList<u16> = RcuList::new();
/// PORTS.push_back(80);
/// PORTS.push_back(443);
/// PORTS.push_front(22);
///
/// let guard = rcu_read_lock();
/// let mut walk = PORTS.iter(&guard);
/// let first = walk.next().unwrap();
///
/// // The reader keeps the entry that it stands on, and still reaches the rest.
/// PORTS.retain(|&port| port != 22);
/// assert_eq!(*first, 22);
/// assert!(walk.eq(&[80, 443]));
/// assert_eq!(PORTS.front(&guard), Some(&80));
/// ```
#[doc(alias = "list_head")]
pub struct RcuList<T, D: Domain = Global> {
    head: Head<T, D>,
    tail: Tail<T>,
}

impl<T> RcuList<T> {
    const_fn! {
        /// Creates an empty list, without allocating.
        #[doc(alias = "INIT_LIST_HEAD_RCU")]
        pub const fn new() -> Self {
            Self::new_in(Global)
        }
    }
}

impl<T, D: Domain> RcuList<T, D> {
    const_fn! {
        /// Creates an empty list whose readers and grace periods are those of another domain.
        pub const fn new_in(_domain: D) -> Self {
            Self { head: Head::new(), tail: Tail::new() }
        }
    }

    fn tail(&self) -> Option<&Tail<T>> {
        Some(&self.tail)
    }
}

impl<T: Send + Sync + 'static, D: Domain> RcuList<T, D> {
    /// Adds an entry at the back.
    ///
    /// # Panics
    /// Panics if this thread has [locked](Self::lock) the list already.
    #[doc(alias = "list_add_tail_rcu")]
    #[track_caller]
    pub fn push_back(&self, value: T) {
        let node = Node::new(value);
        let mut cursor = self.lock();
        cursor.move_to_end();
        cursor.insert_node(node);
    }
}

impl_list!(
    RcuList,
    add = "list_add_rcu",
    for_each = "list_for_each_entry_rcu"
);
