//! The `rcu_node` combining tree: who is online, and who still owes a report.
//!
//! # Protocol
//! Members sit at the leaves. [`Tree::begin`] copies each node's online mask into its owed mask;
//! reports clear owed bits; whoever empties a node reports it to its parent. So a node is written
//! about once for each child, however many members there are. The tree grows by putting a new root
//! above the old one. Nodes never move.
//!
//! Joining, leaving and reporting take at most one atomic operation at each level, and wait for
//! nobody. [`Member::lock`] adds a lock at the leaf, for callers that have no other way to keep T4.
//!
//! # Invariants
//! - **T1.** Once a member has joined, each later grace period finds its bit and those of all the
//!   nodes above it. A join sets them from leaf to root. A member that leaves clears only its own,
//!   so a node's bit may outlast its members. Only `begin` clears that: it then looks at the node
//!   again, and joins anew for whoever has come meanwhile.
//! - **T2.** A grace period is armed from its *top*, the lowest node that covers every online
//!   bit, and reports stop there. So growth never disturbs a running grace period, and a few
//!   readers in a large tree cost what they would in a small one.
//! - **T3.** Only the caller that empties a node carries the report on. So [`Progress::Cleared`] is
//!   returned once for each grace period, and after that no report is still climbing.
//! - **T4.** A report is made by the one caller who has the right to, and who found the member
//!   quiescent while it had that right. The grace period cannot end meanwhile, so no report is late,
//!   and none needs a number. The right is the leaf's lock, or else a claim that the members keep
//!   among themselves, as the engine's slots do. One tree's reports must all use the same.

mod mask;
mod member;
mod node;
#[cfg(all(test, not(rcu_loom)))]
mod tests;

use std::ops::RangeInclusive;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use mask::Mask;
pub use member::{LockedMember, Member};
use node::{Children, Node, Right, allocate};

use crate::sync::{AtomicU64, Link, Mutex, fence};

/// How many children a node may be given.
pub(crate) const FANOUTS: RangeInclusive<usize> = 2..=64;

/// What a call did for the running grace period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "whoever clears the tree must say so, or the grace period never ends"]
pub enum Progress {
    /// It did not make the last report.
    Owed,
    /// It made the last report: the grace period may end.
    Cleared,
}

impl Progress {
    fn or(self, other: Self) -> Self {
        if self == Self::Cleared { self } else { other }
    }
}

/// What [`Tree::scan_locked`] is to do with a member that owes a report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Nothing.
    Owes,
    /// Report for it.
    Passed,
    /// Report for it, and take it offline.
    Leaves,
}

/// A growing tree of members, each holding a `T`.
#[derive(Debug)]
pub struct Tree<T> {
    /// Owns every node.
    root: Link<Node<T>>,
    /// The top of the latest grace period that had one (T2).
    top: Link<Node<T>>,
    leaf_fanout: usize,
    inner_fanout: usize,
    growth: Mutex<()>,
    /// Written under `growth`, and kept outside it to survive a fork.
    len: AtomicU64,
    owns: std::marker::PhantomData<std::sync::Mutex<T>>,
}

impl<T> Tree<T> {
    /// A tree of one empty leaf.
    ///
    /// # Panics
    /// Panics unless both fanouts are from 2 to 64.
    pub fn new(leaf_fanout: usize, inner_fanout: usize) -> Self {
        assert!(
            FANOUTS.contains(&leaf_fanout) && FANOUTS.contains(&inner_fanout),
            "a fanout must be from 2 to 64, not {leaf_fanout} and {inner_fanout}"
        );
        let root = Link::empty();
        // SAFETY: the tree frees its nodes only when it is dropped.
        unsafe { root.set(allocate(Node::leaf(0, leaf_fanout))) };
        Self {
            root,
            top: Link::empty(),
            leaf_fanout,
            inner_fanout,
            growth: Mutex::new(()),
            len: AtomicU64::new(0),
            owns: std::marker::PhantomData,
        }
    }

    fn root(&self) -> &Node<T> {
        self.root.get().expect("a tree always has a root")
    }

    /// Adds an offline member, growing the tree if it is full. Never waits for a grace period.
    pub fn add(&self, value: T) -> &Member<T> {
        let _growing = self.growth.lock();
        let index = self.len.fetch_add(1, Relaxed) as usize;
        while index >= self.root().span {
            self.deepen();
        }
        let mut node = self.root();
        loop {
            match &node.children {
                Children::Nodes(links) => {
                    let span = node.span / self.inner_fanout;
                    let place = index % node.span / span;
                    node = Self::get_or_adopt(&links[place], || self.child_of(node, place, span));
                }
                Children::Members(links) => {
                    // SAFETY: the leaf will own the member.
                    let member = || unsafe { Member::new(value, node, index) };
                    return Self::get_or_adopt(&links[index % node.span], member);
                }
            }
        }
    }

    /// The child in a node's `link`, made first if there is none. Called under `growth`.
    fn get_or_adopt<C>(link: &Link<C>, make: impl FnOnce() -> C) -> &C {
        if link.get().is_none() {
            // SAFETY: the link's node owns the child from here on.
            unsafe { link.set(allocate(make())) };
        }
        link.get().expect("the link was just set")
    }

    fn child_of(&self, parent: &Node<T>, place: usize, span: usize) -> Node<T> {
        let child = if span == self.leaf_fanout {
            Node::leaf(place, span)
        } else {
            Node::inner(place, span, self.inner_fanout)
        };
        // SAFETY: the parent will own the child, and so outlives it.
        unsafe { child.parent.set(NonNull::from(parent)) };
        child
    }

    /// Puts a new root above the old one. Called under `growth`.
    fn deepen(&self) {
        let old = self.root();
        let new = Node::inner(0, old.span * self.inner_fanout, self.inner_fanout);
        let (Children::Nodes(links), Some(owner)) = (&new.children, self.root.pointer()) else {
            unreachable!("an inner node has links, and a tree has a root");
        };
        // SAFETY: the new root takes the old one over.
        unsafe { links[0].set(owner) };
        let new = allocate(new);
        // SAFETY: the tree frees its nodes only when it is dropped.
        unsafe { old.parent.set(new) };
        // ORDERING: pairs with the fences in `Node::join`. Either a join goes on to the new root, or
        // we see it in the old one (T1). Model: `join_races_with_growth`.
        fence(SeqCst);
        // SAFETY: as above.
        unsafe {
            if !old.online.get().is_empty() {
                new.as_ref().online.insert(Mask::of(0));
            }
            self.root.set(new);
        }
    }

    /// The member with this [`index`](Member::index).
    pub fn member(&self, index: usize) -> Option<&Member<T>> {
        let mut node = Some(self.root()).filter(|root| index < root.span)?;
        loop {
            match &node.children {
                Children::Nodes(links) => {
                    node = links[index % node.span / (node.span / self.inner_fanout)].get()?;
                }
                Children::Members(links) => return links[index % node.span].get(),
            }
        }
    }

    /// Every member, online or not.
    pub(crate) fn members(&self) -> impl Iterator<Item = &Member<T>> {
        (0..self.len.load(Relaxed) as usize).filter_map(|index| self.member(index))
    }

    /// How many members are online.
    pub fn online(&self) -> usize {
        let mut count = 0;
        // Not by the nodes' bits, which `begin` may clear for a moment (T1).
        self.root().walk(&mut |node| {
            if let Children::Members(_) = node.children {
                count += node.online.get().len();
            }
        });
        count
    }

    /// Starts a grace period: every online member now owes a report.
    ///
    /// The previous one must have been cleared, and every call to `begin` or a scan made for it
    /// must have returned.
    pub fn begin(&self) -> Progress {
        self.arm(Right::Lock)
    }

    /// Like [`begin`](Self::begin) with no lock, for the driver of members that use claims (T4).
    pub(crate) fn begin_claimed(&self) -> Progress {
        self.arm(Right::Claim)
    }

    fn arm(&self, right: Right) -> Progress {
        let mut top = self.root();
        let mut online = top.online.get();
        while let Some(only) = online
            .only_child()
            .and_then(|_| top.nodes_in(online).next())
        {
            top = only;
            online = top.online.get();
        }
        if online.is_empty() {
            return Progress::Cleared;
        }
        // SAFETY: the tree frees its nodes only when it is dropped.
        unsafe { self.top.set(NonNull::from(top)) };
        top.arm(true, right)
    }

    fn for_owing_leaves<'a>(&'a self, mut visit: impl FnMut(&'a Node<T>) -> Progress) -> Progress {
        let mut progress = Progress::Owed;
        if let Some(top) = self.top.get() {
            top.walk_owing_leaves(&mut |leaf| progress = progress.or(visit(leaf)));
        }
        progress
    }

    /// Asks, with no lock held, whether each member that owes a report has passed, and reports
    /// for those that have, once for each leaf.
    pub fn scan(&self, mut has_passed: impl FnMut(&Member<T>) -> bool) -> Progress {
        self.for_owing_leaves(|leaf| {
            let passers = leaf
                .members_in(leaf.owed.get())
                .filter(|member| has_passed(member));
            let passed = passers.fold(Mask::EMPTY, |mask, member| mask | member.bit);
            if passed.is_empty() {
                Progress::Owed
            } else {
                leaf.report_locked(&leaf.lock(), passed)
            }
        })
    }

    /// Like [`scan`](Self::scan), but `judge` runs under the leaf's lock and may remove members.
    pub fn scan_locked(&self, mut judge: impl FnMut(&Member<T>) -> Verdict) -> Progress {
        self.for_owing_leaves(|leaf| {
            let _held = leaf.lock();
            leaf.settle(&mut judge, |_| false)
        })
    }

    /// Like [`scan_locked`](Self::scan_locked) with no lock, for the driver of members that use
    /// claims (T4). A member may join just as it is taken offline, and `has_rejoined` must then say so.
    pub(crate) fn scan_claimed(
        &self,
        mut judge: impl FnMut(&Member<T>) -> Verdict,
        has_rejoined: impl Fn(&Member<T>) -> bool,
    ) -> Progress {
        self.for_owing_leaves(|leaf| leaf.settle(&mut judge, &has_rejoined))
    }

    /// Calls `visit` on each member that owes a report.
    pub(crate) fn for_each_owing(&self, mut visit: impl FnMut(&Member<T>)) {
        let _none_passed = self.scan(|member| {
            visit(member);
            false
        });
    }

    /// How often each node has been locked since the last call, parents first. Only leaves ever are.
    pub fn take_lock_counts(&self) -> Vec<u64> {
        let mut counts = Vec::new();
        // Less one, for the lock taken to read the count.
        let mut take =
            |node: &Node<T>| counts.push(std::mem::take(&mut node.lock().times_locked) - 1);
        self.root().walk(&mut take);
        counts
    }

    /// Unlocks everything and takes every member offline, whatever other threads were doing.
    ///
    /// # Safety
    /// No other thread exists, and this one is in no other call on the tree.
    pub(crate) unsafe fn reset_after_fork(&self) {
        // A thread may have vanished between the last two steps of `deepen`.
        if let Some(parent) = self.root().parent.pointer() {
            // SAFETY: that node was about to become the root.
            unsafe { self.root.set(parent) };
        }
        // SAFETY: the caller's contract.
        unsafe { self.growth.reset(()) };
        // SAFETY: the caller's contract.
        self.root()
            .walk(&mut |node| unsafe { node.reset_after_fork() });
    }
}

impl<T> Drop for Tree<T> {
    fn drop(&mut self) {
        // SAFETY: `root` owns the nodes, and nothing borrows the tree any more.
        unsafe { node::free(&self.root) };
    }
}
