//! The contenders' names.

/// What a contender stands for in a comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// This library.
    Ours,
    /// Another library for the same job.
    Peer,
    /// A value behind a lock. It is written in place, so its updates retire nothing.
    Lock,
    /// A yardstick that does not do the whole job.
    Reference,
}

/// A contender's name and side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    /// Unique within a workload.
    pub name: &'static str,
    /// What it stands for.
    pub side: Side,
}

impl Side {
    pub(crate) const fn named(self, name: &'static str) -> Label {
        Label { name, side: self }
    }
}

pub(crate) trait Labelled {
    const LABEL: Label;
}

pub(crate) const CELL: Label = Side::Ours.named("RcuCell");
pub(crate) const PTR: Label = Side::Ours.named("RcuPtr");
pub(crate) const CELL_ON_WRITER: Label = Side::Ours.named("RcuCell, OnWriter");
pub(crate) const PTR_ON_WRITER: Label = Side::Ours.named("RcuPtr, OnWriter");
pub(crate) const CELL_REAL_FENCES: Label = Side::Ours.named("RcuCell, real fences");
pub(crate) const PTR_REAL_FENCES: Label = Side::Ours.named("RcuPtr, real fences");
pub(crate) const CELL_WEIGHED: Label = Side::Ours.named("RcuCell, weighed");
pub(crate) const PTR_WEIGHED: Label = Side::Ours.named("RcuPtr, weighed");
pub(crate) const CELL_QSBR: Label = Side::Ours.named("RcuCell, QSBR");
pub(crate) const CELL_SIGNAL_SAFE: Label = Side::Ours.named("RcuCell, SignalSafeGuard");
pub(crate) const CELL_OWNED: Label = Side::Ours.named("RcuCell, OwnedGuard");
pub(crate) const CELL_FULL: Label = Side::Ours.named("RcuCell::load_full");
pub(crate) const CELL_HOLD: Label = Side::Ours.named("RcuCell::hold");
pub(crate) const CELL_HOLD_OWNED: Label = Side::Ours.named("RcuCell::hold_owned");
pub(crate) const NO_HOLDS: Label = Side::Ours.named("no holds");
pub(crate) const LIVE_HOLDS: Label = Side::Ours.named("10,000 alive");
pub(crate) const PAST_HOLDS: Label = Side::Ours.named("10,000, now gone");
pub(crate) const CALL: Label = Side::Ours.named("call_rcu");
pub(crate) const CALL_ON_WRITER: Label = Side::Ours.named("call_rcu, OnWriter");
pub(crate) const CALL_REAL_FENCES: Label = Side::Ours.named("call_rcu, real fences");
pub(crate) const WAIT: Label = Side::Ours.named("synchronize_rcu");
pub(crate) const WAIT_EXPEDITED: Label = Side::Ours.named("expedited");
pub(crate) const WAIT_QSBR: Label = Side::Ours.named("QSBR readers");
pub(crate) const WAIT_REAL_FENCES: Label = Side::Ours.named("real fences");
pub(crate) const MAP: Label = Side::Ours.named("RcuHashMap");
pub(crate) const MAP_MANY: Label = Side::Ours.named("RcuHashMap::get_many");
pub(crate) const LOCK_MAP: Label = Side::Ours.named("RcuLockMap");
pub(crate) const LIST: Label = Side::Ours.named("RcuList");
pub(crate) const HLIST: Label = Side::Ours.named("RcuHList");
pub(crate) const FANOUT_SERVER: Label = Side::Ours.named("fanout_server");

pub(crate) const EPOCH: Label = Side::Peer.named("crossbeam-epoch");
pub(crate) const SEIZE: Label = Side::Peer.named("seize");
pub(crate) const SEIZE_OWNED: Label = Side::Peer.named("seize, OwnedGuard");
pub(crate) const ARC_SWAP: Label = Side::Peer.named("arc-swap");
pub(crate) const ARC_SWAP_CACHE: Label = Side::Peer.named("arc-swap Cache");
pub(crate) const ARC_SWAP_FULL: Label = Side::Peer.named("arc-swap load_full");
pub(crate) const ARC_SWAP_VEC: Label = Side::Peer.named("arc-swap of a Vec");
pub(crate) const URCU_MEMB: Label = Side::Peer.named("liburcu memb");
pub(crate) const URCU_QSBR: Label = Side::Peer.named("liburcu qsbr");
pub(crate) const PAPAYA: Label = Side::Peer.named("papaya");
pub(crate) const DASHMAP: Label = Side::Peer.named("dashmap");
pub(crate) const DASHMAP_OF_VECS: Label = Side::Peer.named("on a dashmap of Vecs");
pub(crate) const SCC: Label = Side::Peer.named("scc HashMap");

pub(crate) const RW_LOCK: Label = Side::Lock.named("parking_lot RwLock");

pub(crate) const BARE_LOAD: Label = Side::Reference.named("bare load");
pub(crate) const STD_MAP: Label = Side::Reference.named("std, no writers");
