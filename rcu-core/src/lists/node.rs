//! One entry of a list, and its links.

use std::ptr::{self, NonNull};

use rcu_tree::Weight;

use crate::Domain;
use crate::reclaim::{Weigh, weight_of};
use crate::sync::atomic::{AtomicPtr, Ordering};

/// A node, or the end of the list.
pub(super) type Link<T> = Option<NonNull<Node<T>>>;

pub(super) fn link_to_raw<T>(link: Link<T>) -> *mut Node<T> {
    link.map_or(ptr::null_mut(), NonNull::as_ptr)
}

/// A link that only the holder of the list's lock reads or writes (L1).
///
/// ORDERING: `Relaxed` throughout, since the lock orders every access (C and D in `LockWord`).
/// Model: `writers_exclude_each_other`.
pub(super) struct BackLink<T>(AtomicPtr<Node<T>>);

impl<T> BackLink<T> {
    crate::sync::const_fn! {
        pub(super) const fn new() -> Self {
            Self(AtomicPtr::new(ptr::null_mut()))
        }
    }

    pub(super) fn get(&self) -> Link<T> {
        NonNull::new(self.0.load(Ordering::Relaxed))
    }

    pub(super) fn set(&self, link: Link<T>) {
        self.0.store(link_to_raw(link), Ordering::Relaxed);
    }

    /// For a [`Tail`](super::tail::Tail), which keeps other things in it too.
    #[inline]
    pub(super) fn word(&self) -> &AtomicPtr<Node<T>> {
        &self.0
    }
}

// The forward link goes first so that a reader finds it on the cache line where the value starts.
#[repr(C)]
pub(super) struct Node<T> {
    next: AtomicPtr<Node<T>>,
    /// Empty in the first node (L4). An unlinked node points at itself.
    pub(super) prev: BackLink<T>,
    pub(super) value: T,
}

impl<T: 'static> Weigh for Node<T> {
    #[inline]
    fn weight<D: Domain>(&self) -> Weight {
        weight_of::<T, D>(size_of::<Self>(), &self.value)
    }
}

impl<T> Node<T> {
    pub(super) fn new(value: T) -> Box<Self> {
        Box::new(Self {
            next: AtomicPtr::new(ptr::null_mut()),
            prev: BackLink::new(),
            value,
        })
    }

    #[inline]
    pub(super) fn next(&self) -> Link<T> {
        // ORDERING: A pairs with B in `set_next`. Without it a reader could reach a node and miss
        // its value or its link (L2). Model: `replace_shows_old_or_new`.
        NonNull::new(self.next.load(Ordering::Acquire)) // A
    }

    pub(super) fn set_next(&self, next: Link<T>) {
        // ORDERING: B pairs with A in `next`. A removal needs it too, since it opens a new way to
        // a node that may be young. Models: `replace_shows_old_or_new`, `delete_keeps_the_rest`.
        self.next.store(link_to_raw(next), Ordering::Release); // B
    }

    pub(super) fn mark_unlinked(&self) {
        self.prev.set(Some(NonNull::from(self)));
    }

    pub(super) fn is_unlinked(&self) -> bool {
        self.prev.get() == Some(NonNull::from(self))
    }
}
