//! One `rcu_node`: its masks, and how a change to them travels upward.

use std::ptr::NonNull;

use rcu_segcblist::GpSeq;

use super::mask::{AtomicMask, Mask};
use super::{Member, Progress};
use crate::sync::{AtomicSeq, Link, Mutex, MutexGuard};

#[derive(Debug)]
#[repr(align(128))]
pub(super) struct Node<T> {
    state: Mutex<NodeState>,
    /// Children with an online member below them.
    pub(super) online: AtomicMask,
    /// Children that still owe the running grace period a report.
    pub(super) owed: AtomicMask,
    /// The furthest grace-period end requested through this node.
    pub(super) gp_seq_needed: AtomicSeq,
    /// Empty at the root. Set once, under this node's lock.
    pub(super) parent: Link<Self>,
    /// This node's place in its parent. A root becomes the first child of the next root.
    bit: Mask,
    /// How many members fit below this node.
    pub(super) span: usize,
    pub(super) children: Children<T>,
}

#[derive(Debug, Default)]
pub(super) struct NodeState {
    /// Whether the running grace period was armed from here, so that reports stop here.
    is_top: bool,
    pub(super) times_locked: u64,
}

/// Each link is set once, to a box that the node owns.
#[derive(Debug)]
pub(super) enum Children<T> {
    Nodes(Box<[Link<Node<T>>]>),
    Members(Box<[Link<Member<T>>]>),
}

pub(super) type NodeGuard<'a> = MutexGuard<'a, NodeState>;

impl<T> Node<T> {
    pub(super) fn leaf(place: usize, fanout: usize) -> Self {
        Self::new(place, fanout, Children::Members(empty_links(fanout)))
    }

    pub(super) fn inner(place: usize, span: usize, fanout: usize) -> Self {
        Self::new(place, span, Children::Nodes(empty_links(fanout)))
    }

    fn new(place: usize, span: usize, children: Children<T>) -> Self {
        Self {
            state: Mutex::new(NodeState::default()),
            online: AtomicMask::empty(),
            owed: AtomicMask::empty(),
            gp_seq_needed: AtomicSeq::new(GpSeq::INITIAL),
            parent: Link::empty(),
            bit: Mask::of(place),
            span,
            children,
        }
    }

    pub(super) fn lock(&self) -> NodeGuard<'_> {
        let mut state = self.state.lock();
        state.times_locked += 1;
        state
    }

    /// The child nodes named in `mask`. A leaf has none.
    pub(super) fn nodes_in(&self, mask: Mask) -> impl Iterator<Item = &Self> {
        let links = match &self.children {
            Children::Nodes(links) => &**links,
            Children::Members(_) => &[],
        };
        mask.children()
            .map_while(|child| links.get(child))
            .map(occupant)
    }

    /// The members named in `mask`. An inner node has none.
    pub(super) fn members_in(&self, mask: Mask) -> impl Iterator<Item = &Member<T>> {
        let links = match &self.children {
            Children::Members(links) => &**links,
            Children::Nodes(_) => &[],
        };
        mask.children()
            .map_while(|child| links.get(child))
            .map(occupant)
    }

    /// Calls `visit` on this node and on every node below it, parents first.
    pub(super) fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        if let Children::Nodes(links) = &self.children {
            links
                .iter()
                .filter_map(Link::get)
                .for_each(|child| child.walk(visit));
        }
    }

    /// Calls `visit` on each leaf that `mask_of` leads to, skipping all other subtrees.
    pub(super) fn walk_leaves<'a>(
        &'a self,
        mask_of: fn(&Self) -> &AtomicMask,
        visit: &mut impl FnMut(&'a Self),
    ) {
        match self.children {
            Children::Members(_) => visit(self),
            Children::Nodes(_) => {
                for child in self.nodes_in(mask_of(self).get()) {
                    child.walk_leaves(mask_of, visit);
                }
            }
        }
    }

    /// Replaces the online mask, and tells the ancestors if that changes its emptiness (T1).
    pub(super) fn set_online(&self, _held: &NodeGuard<'_>, online: Mask) {
        let was_empty = self.online.get().is_empty();
        self.online.set(online);
        if was_empty == online.is_empty() {
            return;
        }
        if let Some(parent) = self.parent.get() {
            let held = parent.lock();
            let siblings = parent.online.get().without(self.bit);
            parent.set_online(
                &held,
                if was_empty {
                    siblings | self.bit
                } else {
                    siblings
                },
            );
        }
    }

    /// Makes every online member below this node owe a report, parents first (T2).
    pub(super) fn arm(&self, is_top: bool) -> Progress {
        let mut held = self.lock();
        held.is_top = is_top;
        let owed = self.online.get();
        self.owed.set(owed);
        if owed.is_empty() {
            // Everyone left after the parent was armed.
            return self.pass_upward(held);
        }
        drop(held);
        let children = self.nodes_in(owed);
        children.fold(Progress::Owed, |progress, child| {
            progress.or(child.arm(false))
        })
    }

    /// Clears `mask` from the owed children. Bits that are not owed are ignored.
    pub(super) fn report(&self, held: NodeGuard<'_>, mask: Mask) -> Progress {
        let owed = self.owed.get();
        if !owed.overlaps(mask) {
            return Progress::Owed;
        }
        let rest = owed.without(mask);
        self.owed.set(rest);
        if rest.is_empty() {
            self.pass_upward(held)
        } else {
            Progress::Owed
        }
    }

    /// Reports this node, which owes nothing now, to its parent (T3).
    fn pass_upward(&self, held: NodeGuard<'_>) -> Progress {
        if held.is_top {
            return Progress::Cleared;
        }
        drop(held);
        let parent = self
            .parent
            .get()
            .expect("a node below the top has a parent");
        parent.report(parent.lock(), self.bit)
    }

    /// # Safety
    /// No other thread exists, and this one holds no node's lock.
    pub(super) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.state.reset(NodeState::default()) };
        self.online.set(Mask::EMPTY);
        self.owed.set(Mask::EMPTY);
        self.gp_seq_needed
            .store(GpSeq::INITIAL, std::sync::atomic::Ordering::Relaxed);
    }
}

impl<T> Drop for Node<T> {
    fn drop(&mut self) {
        match &self.children {
            // SAFETY: the node owns its children, and nothing borrows a tree that is being dropped.
            Children::Nodes(links) => links.iter().for_each(|link| unsafe { free(link) }),
            // SAFETY: as above.
            Children::Members(links) => links.iter().for_each(|link| unsafe { free(link) }),
        }
    }
}

fn empty_links<C>(count: usize) -> Box<[Link<C>]> {
    (0..count).map(|_| Link::empty()).collect()
}

fn occupant<C>(link: &Link<C>) -> &C {
    link.get().expect("a mask names only children that exist")
}

/// Moves `value` to the heap, to be owned through a link and dropped by [`free`].
pub(super) fn allocate<C>(value: C) -> NonNull<C> {
    NonNull::from(Box::leak(Box::new(value)))
}

/// # Safety
/// The link owns its target, which came from [`allocate`] and is never used again.
pub(super) unsafe fn free<C>(link: &Link<C>) {
    if let Some(target) = link.last_target() {
        // SAFETY: the caller's contract.
        drop(unsafe { Box::from_raw(target.as_ptr()) });
    }
}
