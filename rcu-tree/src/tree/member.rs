//! A place at a leaf, where the kernel has a CPU.

use std::ops::Deref;
use std::ptr::NonNull;

use rcu_segcblist::GpSeq;

use super::Progress;
use super::mask::Mask;
use super::node::{Node, NodeGuard};

/// A value and its place in a [`Tree`](super::Tree), on cache lines of their own.
#[derive(Debug)]
#[repr(C, align(128))]
pub struct Member<T> {
    value: T,
    /// The leaf that owns this member, if any.
    leaf: Option<NonNull<Node<T>>>,
    pub(super) bit: Mask,
    index: usize,
}

// SAFETY: the pointer stands for a shared reference to the leaf, which shares only `T`s.
unsafe impl<T: Send + Sync> Send for Member<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Member<T> {}

impl<T> Member<T> {
    /// A member of no tree.
    pub(crate) const fn detached(value: T) -> Self {
        Self {
            value,
            leaf: None,
            bit: Mask::EMPTY,
            index: 0,
        }
    }

    /// # Safety
    /// `leaf` outlives the member.
    pub(super) unsafe fn new(value: T, leaf: &Node<T>, index: usize) -> Self {
        let bit = Mask::of(index % leaf.span);
        Self {
            value,
            leaf: Some(NonNull::from(leaf)),
            bit,
            index,
        }
    }

    pub(crate) fn is_detached(&self) -> bool {
        self.leaf.is_none()
    }

    /// How many members were added before this one.
    pub fn index(&self) -> usize {
        self.index
    }

    fn leaf(&self) -> &Node<T> {
        let leaf = self.leaf.expect("a detached member has no leaf");
        // SAFETY: by the contract of `new`, the leaf outlives the member.
        unsafe { leaf.as_ref() }
    }

    /// Goes online, all the way to the root, and ends with a `SeqCst` fence. A grace period that has
    /// armed this leaf already does not wait for the member.
    pub(crate) fn go_online(&self) {
        self.leaf().join(self.bit);
    }

    /// Goes offline. A report that is owed stays so.
    pub(crate) fn go_offline(&self) {
        self.leaf().online.remove(self.bit);
    }

    /// Makes a report that is owed, and that the caller has claimed (T4).
    pub(crate) fn report_claimed(&self) -> Progress {
        self.leaf().report(self.bit)
    }

    /// Takes the leaf's lock, under which the member joins, leaves and reports. No grace period
    /// arms the leaf meanwhile.
    pub fn lock(&self) -> LockedMember<'_, T> {
        let leaf = self.leaf();
        LockedMember {
            leaf,
            held: leaf.lock(),
            bit: self.bit,
        }
    }

    /// Records in the `gp_seq_needed` funnel that `target` is needed.
    ///
    /// True if the request got past the root, and the caller must see to it. Otherwise an earlier
    /// request covers it.
    #[must_use]
    pub fn request(&self, target: GpSeq) -> bool {
        let mut path = std::iter::successors(Some(self.leaf()), |node| node.parent.get());
        path.all(|node| node.gp_seq_needed.raise(target))
    }
}

impl<T> Deref for Member<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.value
    }
}

/// A member whose leaf is locked.
#[derive(Debug)]
pub struct LockedMember<'a, T> {
    leaf: &'a Node<T>,
    held: NodeGuard<'a>,
    bit: Mask,
}

impl<T> LockedMember<'_, T> {
    /// Goes online, all the way to the root. A grace period that has armed this leaf already does
    /// not wait for the member.
    pub fn join(&mut self) {
        self.leaf.join(self.bit);
    }

    /// Goes offline, and makes any report that is owed.
    pub fn leave(self) -> Progress {
        self.leaf.online.remove(self.bit);
        self.report()
    }

    /// Reports a quiescent state, if one is owed (T4).
    pub fn report(self) -> Progress {
        self.leaf.report_locked(&self.held, self.bit)
    }
}
