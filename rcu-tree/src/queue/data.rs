//! A thread's queue.
//!
//! Its lists are under one lock, so the engine can work on them while the owner is idle or gone,
//! and an exiting thread may go on using a queue that it has given back. The owner takes that lock
//! for every retirement, and may lose its CPU inside. So `rcu_gp` only tries it, and the callback
//! threads never take it: they are given [`Nocb`] lists.

use std::ops::{Index, IndexMut};
use std::time::Duration;

use crossbeam_utils::CachePadded;
use rcu_segcblist::GpSeq;

use super::{Amount, Backlog, CbList, Cost, Jobs, Nocb, Position, Writer};
use crate::config::Tuning;
use crate::grace::GracePeriods;
use crate::reader::Slot;
use crate::sync::{self, AtomicPtr, Instant, LightGuard, LightMutex};

#[derive(Debug)]
#[doc(alias = "rcu_data")]
pub(crate) struct RcuData {
    lists: CachePadded<LightMutex<Lists>>,
    nocb: [&'static Nocb; 2],
    /// Its place in the tree, where its requests enter the funnel.
    pub(crate) leaf: &'static Slot,
    /// The next queue that `rcu_gp` has yet to learn of.
    pub(crate) next_arrival: AtomicPtr<Self>,
}

pub(crate) type Locked = LightGuard<'static, Lists>;

#[derive(Debug)]
pub(crate) struct Lists {
    lists: [CbList; 2],
    /// The latest label given to a callback.
    label: GpSeq,
    /// Whether `rcu_gp` visits this queue, or has been told to. True while it has callbacks.
    pub(crate) is_watched: bool,
    pub(crate) tuning: Tuning,
    pub(crate) writer: Writer,
}

impl RcuData {
    pub(super) fn new(
        backlogs: &'static [Backlog; 2],
        leaf: &'static Slot,
        tuning: Tuning,
    ) -> Self {
        let nocb = backlogs.each_ref().map(|it| sync::leak(Nocb::new(it)));
        let mut lists = Lists {
            lists: Cost::ALL.map(|cost| CbList::new(cost, nocb[cost as usize])),
            label: GpSeq::INITIAL,
            is_watched: false,
            tuning,
            writer: Writer::default(),
        };
        lists.retune(tuning);
        Self {
            lists: CachePadded::new(LightMutex::new(lists)),
            nocb,
            leaf,
            next_arrival: AtomicPtr::new(std::ptr::null_mut()),
        }
    }

    #[inline]
    pub(crate) fn lock(&'static self) -> Locked {
        self.lists.lock()
    }

    /// `None` if the holder does not seem to be running.
    pub(crate) fn try_lock(&'static self) -> Option<Locked> {
        self.lists.try_lock()
    }

    pub(crate) fn nocb(&self, cost: Cost) -> &'static Nocb {
        self.nocb[cost as usize]
    }

    /// Its part of the domain's backlog.
    pub(crate) fn backlog(&self) -> Amount {
        let [frees, callbacks] = self.nocb.map(|nocb| nocb.counts.backlog.get());
        frees + callbacks
    }

    /// Whether it has no callback left, not even one that a hold keeps back.
    pub(super) fn is_drained(&self) -> bool {
        self.position().backlog() == 0 && self.nocb.iter().all(|it| it.counts.kept_back() == 0)
    }

    /// How far both lists have got.
    pub(crate) fn position(&self) -> Position {
        let [frees, callbacks] = self.nocb.map(|nocb| nocb.counts.position());
        Position {
            queued: frees.queued + callbacks.queued,
            invoked: frees.invoked + callbacks.invoked,
        }
    }
}

impl Lists {
    pub(super) fn retune(&mut self, tuning: Tuning) {
        self.tuning = tuning;
        self[Cost::Callback].runs_on_writer = tuning.runs_on_writer;
    }

    /// Everything ever queued.
    pub(crate) fn queued(&self) -> Amount {
        self[Cost::Lazy].queued + self[Cost::Callback].queued
    }

    /// True once for each batch's worth of callbacks, if the writer runs its own. That gives its
    /// allocator frees and allocations evenly mixed.
    #[inline]
    pub(crate) fn is_batch_due(&self) -> bool {
        let (tuning, queued) = (&self.tuning, self[Cost::Callback].queued.len);
        tuning.runs_on_writer && queued % tuning.batch_limit as u64 == 0
    }

    /// Closes the open blocks, so that they can be labelled.
    pub(crate) fn seal(&mut self) {
        self.lists.iter_mut().for_each(CbList::seal);
    }

    /// Advances, and labels all that is sealed. Returns the snapshot that it used.
    #[doc(alias = "rcu_accelerate_cbs")]
    pub(crate) fn accelerate(&mut self, grace: &GracePeriods) -> GpSeq {
        let snapshot = grace.snapshot();
        let now = grace.current();
        for list in &mut self.lists {
            if list.accelerate(now, snapshot) {
                self.label = snapshot;
            }
        }
        snapshot
    }

    /// Makes ready the callbacks whose grace period has ended.
    #[doc(alias = "rcu_advance_cbs")]
    pub(crate) fn advance(&mut self, grace: &GracePeriods) {
        let now = grace.current();
        self.lists.iter_mut().for_each(|list| list.advance(now));
    }

    /// The grace period that the labelled callbacks need, if any callback needs one.
    pub(crate) fn needed(&self) -> Option<GpSeq> {
        let has_pending = self.lists.iter().any(CbList::has_pending);
        has_pending.then_some(self.label)
    }

    /// Whether ready callbacks are still with the writer.
    pub(crate) fn has_ready(&self) -> bool {
        self.lists.iter().any(CbList::has_ready)
    }

    /// Puts a barrier's marker behind each list that has callbacks.
    pub(crate) fn entrain<F: FnOnce() + Send + 'static>(&mut self, arrive: impl Fn() -> F) {
        self.lists.iter_mut().for_each(|list| list.entrain(&arrive));
    }

    /// Offloads the ready callbacks that are not the writer's to run.
    #[must_use]
    pub(crate) fn offload(&mut self) -> Jobs {
        self.lists.each_mut().map(|list| list.offload(true))
    }

    /// Offloads those too, if the writer has left them for as long as `limit`.
    #[must_use]
    pub(crate) fn offload_after(&mut self, now: Instant, limit: Duration) -> Jobs {
        self.lists.each_mut().map(|list| {
            let is_late = list.is_writer_late(now, limit);
            list.offload(!is_late)
        })
    }
}

impl Index<Cost> for Lists {
    type Output = CbList;

    #[inline]
    fn index(&self, cost: Cost) -> &CbList {
        &self.lists[cost as usize]
    }
}

impl IndexMut<Cost> for Lists {
    #[inline]
    fn index_mut(&mut self, cost: Cost) -> &mut CbList {
        &mut self.lists[cost as usize]
    }
}
