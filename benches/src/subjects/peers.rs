//! The Rust peers, each with its default settings and used as its own documentation shows.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64};

use crossbeam_epoch as epoch;
use crossbeam_utils::CachePadded;
use seize::Guard as _;

use super::{Defers, Reads, Replaces, Stalls, intervals, read_variant, repeat, sum_of};
use crate::label::{self, Label, Labelled};
use crate::values::{Plain, Value};

pub(crate) struct Epoch<V = Plain>(epoch::Atomic<V>);

impl<V> Labelled for Epoch<V> {
    const LABEL: Label = label::EPOCH;
}

impl<V: Value> Reads for Epoch<V> {
    fn new() -> Self {
        Self(epoch::Atomic::new(V::make(0)))
    }

    fn read(&self, count: u64) -> u64 {
        sum_of(count, || {
            let guard = epoch::pin();
            // SAFETY: the pointer is never null, and the guard keeps its target.
            unsafe { self.0.load(Acquire, &guard).deref() }.mark()
        })
    }
}

impl<V: Value> Replaces for Epoch<V> {
    fn replace(&self, count: u64) {
        repeat(count, |serial| {
            let new = epoch::Owned::new(V::make(serial));
            let guard = epoch::pin();
            // ORDERING: publishes the new value to `read`, and acquires the old one.
            let old = self.0.swap(new, AcqRel, &guard);
            // SAFETY: the swap unlinked it.
            unsafe { guard.defer_destroy(old) };
        });
    }

    fn drain(&self) {
        drain_epoch();
    }
}

/// Garbage is collected in order, so all of it is gone once a last closure has run.
pub(super) fn drain_epoch() {
    let has_run = Arc::new(AtomicBool::new(false));
    let marker = Arc::clone(&has_run);
    epoch::pin().defer(move || marker.store(true, Relaxed));
    while !has_run.load(Relaxed) {
        epoch::pin().flush();
    }
}

impl<V: Value> Stalls for Epoch<V> {
    fn while_reading(&self, work: &mut dyn FnMut()) {
        let _guard = epoch::pin();
        work();
    }
}

impl Defers for Epoch {
    fn defer_and_drain(count: u64, total: &'static AtomicU64, amount: u64) {
        repeat(count, |_| {
            epoch::pin().defer(move || total.fetch_add(amount, Relaxed))
        });
        drain_epoch();
    }
}

impl<V> Drop for Epoch<V> {
    fn drop(&mut self) {
        // SAFETY: the pointer is never null, and no reader borrows `self` any more.
        drop(unsafe { std::mem::take(&mut self.0).into_owned() });
    }
}

/// An owning pointer with no way of its own to reclaim.
struct BoxPointer<V>(AtomicPtr<V>);

impl<V: Value> BoxPointer<V> {
    fn new() -> Self {
        Self(AtomicPtr::new(Box::into_raw(Box::new(V::make(0)))))
    }
}

impl<V> Drop for BoxPointer<V> {
    fn drop(&mut self) {
        // SAFETY: it always holds a box, and no reader borrows `self` any more.
        drop(unsafe { Box::from_raw(*self.0.get_mut()) });
    }
}

pub(crate) struct Seize<V = Plain> {
    /// Padded, so that updates do not evict the collector from the readers' caches.
    pointer: CachePadded<BoxPointer<V>>,
    collector: seize::Collector,
}

impl<V: Value> Seize<V> {
    #[inline(always)]
    fn mark_under(&self, guard: &impl seize::Guard) -> u64 {
        // SAFETY: the pointer is never null, and the guard, which is this collector's, keeps it.
        unsafe { &*guard.protect(&self.pointer.0, Acquire) }.mark()
    }
}

impl<V> Labelled for Seize<V> {
    const LABEL: Label = label::SEIZE;
}

impl<V: Value> Reads for Seize<V> {
    fn new() -> Self {
        Self {
            pointer: CachePadded::new(BoxPointer::new()),
            collector: seize::Collector::new(),
        }
    }

    fn read(&self, count: u64) -> u64 {
        sum_of(count, || self.mark_under(&self.collector.enter()))
    }
}

impl<V: Value> Replaces for Seize<V> {
    fn replace(&self, count: u64) {
        repeat(count, |serial| {
            // ORDERING: publishes the new value to `read`, and acquires the old one.
            let old = self
                .pointer
                .0
                .swap(Box::into_raw(Box::new(V::make(serial))), AcqRel);
            // SAFETY: the swap unlinked the box. This thread never reads it, so needs no guard.
            unsafe { self.collector.retire(old, seize::reclaim::boxed) };
        });
    }

    /// It may leave a part of one batch for each writer.
    fn drain(&self) {
        self.collector.enter().flush();
    }
}

impl<V: Value> Stalls for Seize<V> {
    fn while_reading(&self, work: &mut dyn FnMut()) {
        let _guard = self.collector.enter();
        work();
    }
}

read_variant!(SeizeOwned(Seize), label::SEIZE_OWNED, |seize, count| {
    sum_of(count, || seize.mark_under(&seize.collector.enter_owned()))
});

pub(crate) struct ArcSwap<V = Plain>(arc_swap::ArcSwap<V>);

impl<V> Labelled for ArcSwap<V> {
    const LABEL: Label = label::ARC_SWAP;
}

impl<V: Value> Reads for ArcSwap<V> {
    fn new() -> Self {
        Self(arc_swap::ArcSwap::from_pointee(V::make(0)))
    }

    fn read(&self, count: u64) -> u64 {
        sum_of(count, || self.0.load().mark())
    }
}

impl<V: Value> Replaces for ArcSwap<V> {
    fn replace(&self, count: u64) {
        repeat(count, |serial| self.0.store(Arc::new(V::make(serial))));
    }

    /// A value is freed by its last user, so nothing is left.
    fn drain(&self) {}
}

impl<V: Value> Stalls for ArcSwap<V> {
    fn while_reading(&self, work: &mut dyn FnMut()) {
        let _value = self.0.load();
        work();
    }
}

read_variant!(
    ArcSwapCache(ArcSwap),
    label::ARC_SWAP_CACHE,
    |shared, count| {
        let mut cache = arc_swap::Cache::new(&shared.0);
        sum_of(count, move || cache.load().mark())
    }
);

read_variant!(ArcSwapFull(ArcSwap), label::ARC_SWAP_FULL, |it, count| {
    sum_of(count, || it.0.load_full().mark())
});

/// The value lies in the lock, as it would in a program: an update allocates no box.
pub(crate) struct RwLock<V = Plain>(parking_lot::RwLock<V>);

impl<V> Labelled for RwLock<V> {
    const LABEL: Label = label::RW_LOCK;
}

impl<V: Value> Reads for RwLock<V> {
    fn new() -> Self {
        Self(parking_lot::RwLock::new(V::make(0)))
    }

    fn read(&self, count: u64) -> u64 {
        sum_of(count, || self.0.read().mark())
    }
}

impl<V: Value> Replaces for RwLock<V> {
    fn replace(&self, count: u64) {
        repeat(count, |serial| {
            // Both making and dropping are done outside the lock.
            let new = V::make(serial);
            let old = std::mem::replace(&mut *self.0.write(), new);
            drop(old);
        });
    }

    /// The writer drops each old value, so nothing is left.
    fn drain(&self) {}
}

/// The floor: a pointer that is never replaced, read in the same loop as under a QSBR guard.
pub(crate) struct BareLoad(BoxPointer<Plain>);

impl Labelled for BareLoad {
    const LABEL: Label = label::BARE_LOAD;
}

impl Reads for BareLoad {
    fn new() -> Self {
        Self(BoxPointer::new())
    }

    fn read(&self, count: u64) -> u64 {
        // SAFETY: the box lives as long as `self`.
        let read = || unsafe { &*self.0.0.load(Acquire) }.mark();
        intervals(count).map(|reads| sum_of(reads, read)).sum()
    }
}
