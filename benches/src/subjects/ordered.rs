//! Ordered maps from `u64` to `u64`. Each operation takes and drops its own guard.

use std::ops::Range;

use crossbeam_skiplist::SkipMap;
use imbl::OrdMap;
use rcu_core::{Domain, Global, RcuCell};
use scc::TreeIndex;

use super::peers::drain_epoch;
use crate::label::{Label, Labelled, Side};

pub(crate) trait Ordered: Labelled + Default + Sync {
    fn look_up(&self, key: u64) -> Option<u64>;

    /// The sum of the values of `keys`.
    fn sum(&self, keys: Range<u64>) -> u64;

    /// Inserts or overwrites.
    fn put(&self, key: u64, value: u64);

    /// Frees what has been retired. No other thread is reading or writing.
    fn drain(&self);
}

/// The manual's recipe.
pub(crate) type InCell = RcuCell<OrdMap<u64, u64>>;
pub(crate) type Tree = TreeIndex<u64, u64>;
pub(crate) type Skip = SkipMap<u64, u64>;

impl Labelled for InCell {
    const LABEL: Label = Side::Ours.named("OrdMap in an RcuCell");
}

impl Ordered for InCell {
    fn look_up(&self, key: u64) -> Option<u64> {
        self.load().get(&key).copied()
    }

    fn sum(&self, keys: Range<u64>) -> u64 {
        self.load().range(keys).map(|(_, value)| value).sum()
    }

    fn put(&self, key: u64, value: u64) {
        self.update(|old| old.update(key, value));
    }

    fn drain(&self) {
        Global::barrier();
    }
}

impl Labelled for Tree {
    const LABEL: Label = Side::Peer.named("scc TreeIndex");
}

impl Ordered for Tree {
    fn look_up(&self, key: u64) -> Option<u64> {
        self.peek_with(&key, |_, value| *value)
    }

    fn sum(&self, keys: Range<u64>) -> u64 {
        let guard = scc::Guard::new();
        self.range(keys, &guard).map(|(_, value)| value).sum()
    }

    fn put(&self, key: u64, value: u64) {
        self.upsert_sync(key, value);
    }

    /// It frees as it goes, and is not charged for its last few nodes.
    fn drain(&self) {}
}

impl Labelled for Skip {
    const LABEL: Label = Side::Peer.named("crossbeam-skiplist");
}

impl Ordered for Skip {
    fn look_up(&self, key: u64) -> Option<u64> {
        self.get(&key).map(|entry| *entry.value())
    }

    fn sum(&self, keys: Range<u64>) -> u64 {
        self.range(keys).map(|entry| *entry.value()).sum()
    }

    fn put(&self, key: u64, value: u64) {
        self.insert(key, value);
    }

    fn drain(&self) {
        drain_epoch();
    }
}
