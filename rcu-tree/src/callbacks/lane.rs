//! A lane: one thread's callbacks of one cost, from queuing to running.
//!
//! # Invariants
//! - **C1.** The order is front, list, open block. Only the holder of the front runs callbacks, so
//!   they start in the order queued and a barrier's marker overtakes none.
//! - **C2.** A block joins the list unlabelled, and takes no more calls from then on. A label is a
//!   snapshot taken under the queue's lock, so it comes after every unlink that it covers.
//! - **C3.** A lane is `scheduled` exactly while it is in the pool or on a callback thread. The
//!   writer runs it only while it is not, and while it holds no marker.

use std::time::{Duration, Instant};

use rcu_segcblist::{GpSeq, SegCbList};

use super::block::{BLOCK_LEN, Block, Item};
use super::front::{Front, Invoked, Limit};
use super::pace::Pace;
use super::{Cost, Deferred};
use crate::grace::GracePeriods;
use crate::report::Reporter;

#[derive(Debug)]
pub(crate) struct Lane {
    cost: Cost,
    /// The block being filled. Never empty.
    open: Option<Box<Block>>,
    list: SegCbList,
    /// `None` while a batch is in flight.
    front: Option<Front>,
    /// How long the last block grew, as a guess at the next.
    last_block_len: usize,
    /// Callbacks ever queued.
    queued: u64,
    markers: usize,
    scheduled: bool,
    /// Whether the settings let the writer run this lane.
    pub(crate) is_writers: bool,
    /// A position that the writer has been left to run up to, and since when.
    left_to_writer: Option<(u64, Instant)>,
    pub(crate) pace: Pace,
}

impl Lane {
    pub(super) fn new(cost: Cost) -> Self {
        Self {
            cost,
            open: None,
            list: SegCbList::new(),
            front: Some(Front::default()),
            last_block_len: 1,
            queued: 0,
            markers: 0,
            scheduled: false,
            is_writers: cost == Cost::Lazy,
            left_to_writer: None,
            pace: Pace::default(),
        }
    }

    pub(crate) fn queued(&self) -> u64 {
        self.queued
    }

    #[inline]
    pub(crate) fn push(&mut self, call: Deferred) {
        let block = match &mut self.open {
            Some(block) if block.calls.len() < BLOCK_LEN => block,
            _ => self.open_block(),
        };
        block.calls.push_back(call);
        self.queued += 1;
    }

    #[cold]
    fn open_block(&mut self) -> &mut Box<Block> {
        self.seal();
        let spare = self.front.as_mut().and_then(|front| front.spare.take());
        self.open
            .insert(spare.unwrap_or_else(|| Block::with_capacity(self.last_block_len)))
    }

    pub(crate) fn push_item(&mut self, item: Item) {
        self.seal();
        self.list.enqueue(item.0);
        self.queued += 1;
    }

    /// Moves the open block to the list (C2).
    pub(crate) fn seal(&mut self) {
        if let Some(block) = self.open.take() {
            self.last_block_len = block.calls.len();
            self.list
                .enqueue(block.into_item(self.cost == Cost::Lazy).0);
        }
    }

    /// Puts a barrier's marker behind all that is queued, unless nothing is. It shares the grace
    /// period of the callback ahead of it.
    pub(crate) fn entrain(&mut self, arrive: impl FnOnce() -> Deferred) {
        self.seal();
        if !self.list.is_empty() {
            let marker = Block::marker(arrive()).into_item(false);
            self.list
                .entrain(marker.0)
                .expect("a list with work takes a marker");
            self.markers += 1;
        }
    }

    /// Moves callbacks whose grace period has ended to DONE.
    pub(crate) fn advance(&mut self, grace: &GracePeriods) {
        self.list.advance(grace.current());
    }

    /// Labels what has no label (C2), and may advance. Returns the grace period to request, if any.
    pub(crate) fn accelerate(&mut self, grace: &GracePeriods) -> Option<GpSeq> {
        if !self.list.has_unlabelled() {
            return None;
        }
        let target = grace.snapshot();
        // At most two grace periods lie ahead of a snapshot, so after this the list has room.
        self.advance(grace);
        self.list.accelerate(target).then_some(target)
    }

    /// Whether anything waits for a grace period.
    pub(crate) fn has_pending(&self) -> bool {
        self.open.is_some() || self.list.has_pending()
    }

    /// Whether a batch could start now.
    fn has_ready(&self) -> bool {
        self.front
            .as_ref()
            .is_some_and(|front| !front.is_empty() || self.list.has_ready())
    }

    /// Whether callbacks are ready or running.
    pub(crate) fn has_work(&self) -> bool {
        self.front.is_none() || self.has_ready()
    }

    /// Whether work has been left to the writer, who may not come back for it.
    pub(crate) fn relies_on_writer(&self) -> bool {
        !self.scheduled && self.has_work()
    }

    #[inline]
    fn writer_may_run(&self) -> bool {
        self.is_writers && !self.scheduled && self.markers == 0
    }

    /// Whether the writer could start a batch now (C3).
    #[inline]
    pub(crate) fn awaits_writer(&self) -> bool {
        self.writer_may_run() && self.has_ready()
    }

    /// Marks the lane for a callback thread if it is ready. True if the caller must submit it.
    #[must_use]
    pub(crate) fn schedule(&mut self) -> bool {
        let is_due = !self.scheduled && self.has_ready();
        self.scheduled |= is_due;
        is_due
    }

    /// [`schedule`](Self::schedule), unless the lane is left to the writer.
    #[must_use]
    pub(crate) fn dispatch(&mut self) -> bool {
        !self.writer_may_run() && self.schedule()
    }

    /// [`schedule`](Self::schedule), if the writer has fallen `patience` behind.
    #[must_use]
    pub(crate) fn take_from_writer(
        &mut self,
        invoked: &Invoked,
        now: Instant,
        patience: Duration,
    ) -> bool {
        if !self.awaits_writer() {
            return false;
        }
        self.left_to_writer
            .take_if(|(position, _)| invoked.get() >= *position);
        let (_, since) = *self.left_to_writer.get_or_insert((self.queued, now));
        now - since >= patience && self.schedule()
    }

    /// For a callback thread, after a batch. True if it must submit the lane again.
    #[must_use]
    pub(crate) fn reschedule(&mut self) -> bool {
        self.scheduled = self.has_ready();
        self.scheduled
    }

    /// Starts a batch. The lane must be scheduled on the caller, or await it as the writer.
    pub(crate) fn begin_batch(&mut self) -> Front {
        let mut front = self.front.take().expect("one batch is in flight at a time");
        front.refill(&mut self.list);
        front
    }

    pub(crate) fn end_batch(&mut self, mut front: Front) {
        front.settle(&mut self.list);
        self.markers -= std::mem::take(&mut front.markers_run);
        self.front = Some(front);
        if !self.has_ready() {
            self.left_to_writer = None;
        }
    }

    /// Makes one plain free, if one is ready. It runs no user code, so the lock stays held.
    #[inline]
    pub(crate) fn free_one(&mut self, invoked: &Invoked, reporter: &Reporter) {
        let Some(front) = self.front.as_mut().filter(|_| !self.scheduled) else {
            return;
        };
        if !front.run_one_quickly(invoked) && self.has_ready() {
            self.free(1, invoked, reporter);
        }
    }

    /// Makes up to `calls` plain frees, with the lock held.
    pub(crate) fn free(&mut self, calls: usize, invoked: &Invoked, reporter: &Reporter) {
        if self.awaits_writer() {
            let mut front = self.begin_batch();
            front.run(
                Limit {
                    calls,
                    items: usize::MAX,
                },
                invoked,
                reporter,
            );
            self.end_batch(front);
        }
    }

    /// Lets go of memory kept for the next burst.
    pub(crate) fn trim(&mut self) {
        if let Some(front) = &mut self.front {
            front.spare = None;
        }
    }
}
