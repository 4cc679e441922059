//! Linked lists.
