//! Linked lists that readers walk while one writer at a time changes them.
//!
//! # Protocol
//! Both lists are a chain of heap nodes hanging from a one-word head; [`RcuList`] also keeps its
//! last node. Readers follow forward links only. A writer takes the lock in the head, and each
//! change it makes is a single store to a forward link, so a reader sees all of it or none.
//!
//! # Invariants
//! - **L1.** Links, and the pointer to the last node, are written only under the list's lock.
//!   Backward links are also read only under it.
//! - **L2.** A node is complete before a forward link points at it. Those links are stored with
//!   `Release` and followed with `Acquire`. A value never changes once linked.
//! - **L3.** An unlinked node keeps its forward link, and is freed after a grace period. Its
//!   successor was still linked at that moment, so it is freed no earlier for any reader.
//! - **L4.** No node points at the head, so a list can move.
//! - **L5.** Every reference to a node borrows the list, so the list's exclusive owner may free
//!   the linked nodes at once.
//! - **L6.** Every node that a change unlinks is marked so before any is retired. If a retirement
//!   unwinds, nodes may leak, but no cursor can be moved to them.
//! - **L7.** Each change discards the list's cached array, if it has a cache, before it retires
//!   anything (E1).

mod common;
mod cursor;
mod head;
mod iter;
mod lock_word;
mod node;
mod pinned;
mod rcu_hlist;
mod rcu_list;
mod tail;

pub use rcu_hlist::RcuHList;
pub use rcu_list::RcuList;

pub mod list {
    //! The cursor, iterators, pinned view and saved positions of [`RcuList`](crate::RcuList) and
    //! [`RcuHList`](crate::RcuHList).

    pub use super::cursor::Cursor;
    pub use super::iter::{IntoIter, Iter, Position};
    pub use super::pinned::ListRef;
}
