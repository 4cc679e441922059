//! One `rcu_node`: its masks, and how a change to them travels upward.

use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use rcu_segcblist::GpSeq;

use super::mask::{AtomicMask, Mask};
use super::{Member, Progress, Verdict};
use crate::sync::{AtomicBool, AtomicSeq, Link, Mutex, MutexGuard, fence};

#[derive(Debug)]
#[repr(align(128))]
pub(super) struct Node<T> {
    /// Taken only at a leaf, and never by the engine (T4).
    state: Mutex<NodeState>,
    /// A leaf's online members, or the children that may have one below them (T1).
    pub(super) online: AtomicMask,
    /// Children that still owe the running grace period a report.
    pub(super) owed: AtomicMask,
    /// Whether the running grace period was armed from here, so that reports stop here.
    is_top: AtomicBool,
    /// The furthest grace-period end requested through this node.
    pub(super) gp_seq_needed: AtomicSeq,
    /// Empty at the root. Set once.
    pub(super) parent: Link<Self>,
    /// This node's place in its parent. A root becomes the first child of the next root.
    bit: Mask,
    /// How many members fit below this node.
    pub(super) span: usize,
    pub(super) children: Children<T>,
}

#[derive(Debug, Default)]
pub(super) struct NodeState {
    pub(super) times_locked: u64,
}

/// Each link is set once, to a box that the node owns.
#[derive(Debug)]
pub(super) enum Children<T> {
    Nodes(Box<[Link<Node<T>>]>),
    Members(Box<[Link<Member<T>>]>),
}

/// What gives a caller the right to report (T4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Right {
    Lock,
    Claim,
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
            is_top: AtomicBool::new(false),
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

    /// Calls `visit` on each leaf that owes a report, skipping all other subtrees.
    pub(super) fn walk_owing_leaves<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        match self.children {
            Children::Members(_) => visit(self),
            Children::Nodes(_) => {
                for child in self.nodes_in(self.owed.get()) {
                    child.walk_owing_leaves(visit);
                }
            }
        }
    }

    /// Marks `children` online, and every node from here to the root (T1).
    pub(super) fn join(&self, children: Mask) {
        self.online.insert(children);
        let mut node = self;
        loop {
            // ORDERING: each pairs with the fences in `prune` and `Tree::deepen`: either they see
            // this node's bits, or we see that it has a parent which lacks its bit. The last also
            // pairs with the fence in `GracePeriods::start`: either that grace period finds us
            // online, or we see all that was unlinked before it. Models: `join_races_with_pruning`,
            // `join_races_with_growth`, `reader_joins_during_grace_period`.
            fence(SeqCst);
            let Some(parent) = node.parent.get() else {
                return;
            };
            // Whoever set the bit may have been stopped on the way up, so we go on regardless.
            if !parent.online.get().overlaps(node.bit) {
                parent.online.insert(node.bit);
            }
            node = parent;
        }
    }

    /// Clears the bit of a `child` that has nobody online (T1).
    fn prune(&self, child: &Self) {
        if child.online.get().is_empty() {
            self.online.remove(child.bit);
            // ORDERING: pairs with the fences in `join`. Model: `join_races_with_pruning`.
            fence(SeqCst);
            if !child.online.get().is_empty() {
                // All the way, since a new root may have found this node empty just now.
                self.join(child.bit);
            }
        }
    }

    /// Makes every online member below this node owe a report, parents first (T2).
    pub(super) fn arm(&self, is_top: bool, right: Right) -> Progress {
        let is_leaf = matches!(self.children, Children::Members(_));
        let held = (is_leaf && right == Right::Lock).then(|| self.lock());
        self.is_top.store(is_top, Relaxed);
        let owed = self.online.get();
        self.owed.set(owed);
        drop(held);
        if owed.is_empty() {
            return self.pass_upward();
        }
        self.nodes_in(owed).fold(Progress::Owed, |progress, child| {
            let progress = progress.or(child.arm(false, right));
            self.prune(child);
            progress
        })
    }

    /// Carries out `judge`'s verdict on each of this leaf's members that owe a report. One that is
    /// taken offline is put back if it `has_rejoined` meanwhile.
    pub(super) fn settle(
        &self,
        mut judge: impl FnMut(&Member<T>) -> Verdict,
        has_rejoined: impl Fn(&Member<T>) -> bool,
    ) -> Progress {
        let (mut passed, mut leaving) = (Mask::EMPTY, Mask::EMPTY);
        for member in self.members_in(self.owed.get()) {
            match judge(member) {
                Verdict::Owes => {}
                Verdict::Passed => passed |= member.bit,
                Verdict::Leaves => leaving |= member.bit,
            }
        }
        if !leaving.is_empty() {
            self.online.remove(leaving);
            for member in self.members_in(leaving).filter(|it| has_rejoined(it)) {
                self.join(member.bit);
            }
        }
        self.report(passed | leaving)
    }

    /// Reports for `children`, which owe a report that only the caller may make (T4).
    pub(super) fn report(&self, children: Mask) -> Progress {
        if !children.is_empty() && self.owed.take(children) {
            self.pass_upward()
        } else {
            Progress::Owed
        }
    }

    /// Reports for those of this leaf's `members` that owe a report.
    pub(super) fn report_locked(&self, _held: &NodeGuard<'_>, members: Mask) -> Progress {
        self.report(members.among(self.owed.get()))
    }

    /// Reports this node, which owes nothing now, to its parent (T3).
    fn pass_upward(&self) -> Progress {
        if self.is_top.load(Relaxed) {
            return Progress::Cleared;
        }
        let parent = self.parent.get();
        parent
            .expect("a node below the top has a parent")
            .report(self.bit)
    }

    /// # Safety
    /// No other thread exists, and this one holds no node's lock.
    pub(super) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.state.reset(NodeState::default()) };
        self.online.set(Mask::EMPTY);
        self.owed.set(Mask::EMPTY);
        self.gp_seq_needed.store(GpSeq::INITIAL, Relaxed);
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
