//! One thread's callbacks of one cost: enqueue, accelerate, advance, and hand on.
//!
//! # Invariants
//! - **C1.** From oldest to newest, callbacks are in the [`Nocb`] list, the writer's [`Done`], the
//!   segments and the open block. The writer's `Done` is filled only while the `Nocb` list is idle,
//!   and nothing is offloaded while the writer runs it. So one thread at a time runs them, in order,
//!   and a barrier's marker overtakes none.
//! - **C2.** A block joins the segments unlabelled, and takes no more calls from then on. A label is
//!   a snapshot taken under the queue's lock, so it comes after every unlink that it covers.
//! - **C3.** While a marker is queued, nothing is left to the writer, who may never come back.

use std::time::Duration;

use rcu_segcblist::{GpSeq, SegCbList};

use super::{Amount, Block, Cost, Deferred, Done, Item, Nocb, TakeHeld};
use crate::runtime::{LastRuntime, Runtime};
use crate::sync::Instant;
use crate::weight::Weight;

/// The most that one call counts for, so that no weigher can make a sum overflow.
const MAX_BYTES: u64 = 1 << 40;

#[derive(Debug)]
#[doc(alias = "cblist")]
pub(crate) struct CbList {
    cost: Cost,
    /// The block being filled. Never empty.
    open: Option<Box<Block>>,
    /// How long the last block grew, as a guess at the next.
    last_block_len: usize,
    last_runtime: LastRuntime,
    segments: SegCbList,
    /// What the writer has begun to run. `None` while it does so with the queue unlocked.
    done: Option<Done>,
    nocb: &'static Nocb,
    /// Everything ever queued; that, when the last block was sealed; and that, when the domain's
    /// backlog was last told.
    pub(super) queued: Amount,
    sealed: Amount,
    reported: Amount,
    /// Whether the settings let the writer run this list.
    pub(super) runs_on_writer: bool,
    /// A position that the writer has been left to run up to, and since when.
    left_to_writer: Option<(u64, Instant)>,
}

impl CbList {
    pub(super) fn new(cost: Cost, nocb: &'static Nocb) -> Self {
        Self {
            cost,
            open: None,
            last_block_len: 1,
            last_runtime: LastRuntime::default(),
            segments: SegCbList::new(),
            done: Some(Done::default()),
            nocb,
            queued: Amount::default(),
            sealed: Amount::default(),
            reported: Amount::default(),
            runs_on_writer: cost == Cost::Lazy,
            left_to_writer: None,
        }
    }

    /// Queues a call that frees `weight`.
    #[inline]
    pub(crate) fn enqueue(&mut self, call: Deferred, weight: Weight, runtime: &Runtime) {
        let block = match &mut self.open {
            Some(block) if block.len() < Block::LEN && block.runtime.is(runtime) => block,
            _ => self.open_block(runtime),
        };
        block.push(call);
        self.count(Amount {
            len: 1,
            bytes: (weight.bytes as u64).min(MAX_BYTES) + size_of::<Deferred>() as u64,
            unweighed: (!weight.is_exact).into(),
        });
    }

    /// Gives a large value a block of its own. Only a block remembers its weight, and a hold may part
    /// a free from the rest.
    #[cold]
    pub(crate) fn enqueue_alone(&mut self, call: Deferred, weight: Weight, runtime: &Runtime) {
        self.seal();
        self.last_block_len = 1;
        self.enqueue(call, weight, runtime);
        self.seal();
    }

    pub(crate) fn enqueue_head(&mut self, head: Item) {
        self.seal();
        self.segments.enqueue(head.0);
        self.count(Item::HEAD);
        self.sealed = self.queued;
    }

    #[inline]
    fn count(&mut self, amount: Amount) {
        self.queued = self.queued + amount;
        self.nocb.counts.queued.set(self.queued.len);
    }

    #[cold]
    fn open_block(&mut self, runtime: &Runtime) -> &mut Box<Block> {
        self.seal();
        let spare = self.done.as_mut().and_then(|done| done.spare.take());
        let new = || Block::new(Vec::with_capacity(self.last_block_len));
        let block = self.open.insert(spare.map_or_else(new, Block::reuse));
        block.runtime = self.last_runtime.remember(runtime);
        block
    }

    /// Moves the open block to the segments (C2).
    pub(super) fn seal(&mut self) {
        if let Some(mut block) = self.open.take() {
            self.last_block_len = block.len();
            block.amount = self.queued.since(&mut self.sealed);
            self.segments
                .enqueue(block.into_item(self.cost == Cost::Lazy).0);
        }
    }

    /// Moves what `now` has freed to DONE, and labels what has no label with `snapshot` (C2).
    /// Returns whether there was any.
    pub(super) fn accelerate(&mut self, now: GpSeq, snapshot: GpSeq) -> bool {
        // Here, so that nothing can leave the domain's backlog before it has been added.
        let added = self.queued.since(&mut self.reported);
        self.nocb.counts.backlog.add(added);
        // At most two grace periods lie ahead of a snapshot, so after this the segments have room.
        self.advance(now);
        self.segments.has_unlabelled() && self.segments.accelerate(snapshot)
    }

    pub(super) fn advance(&mut self, now: GpSeq) {
        self.segments.advance(now);
    }

    /// Puts a barrier's marker behind all that is queued, unless nothing is. It shares the grace
    /// period of the callback ahead of it.
    pub(super) fn entrain<F: FnOnce() + Send + 'static>(&mut self, arrive: impl FnOnce() -> F) {
        if self.has_pending() || self.has_ready() || self.nocb.is_scheduled() {
            self.seal();
            let (markers, arrive) = (&self.nocb.counts.markers, arrive());
            markers.add(1);
            let call = Deferred::bare(move || {
                markers.subtract(1);
                arrive();
            });
            let marker = Block::new(vec![call]).into_item(false);
            // A list counts its latest batch until it has another. But it may have had none, and be
            // busy with what `free_unless_held` left to it. The marker is then ready at once.
            if let Err(marker) = self.segments.entrain(marker.0) {
                self.segments.enqueue(marker);
                let _labelled = self.segments.accelerate(GpSeq::INITIAL);
                self.segments.advance(GpSeq::INITIAL);
            }
        }
    }

    /// Whether anything waits for a grace period.
    pub(super) fn has_pending(&self) -> bool {
        self.open.is_some() || self.segments.has_pending()
    }

    /// Whether ready callbacks are still with the writer.
    pub(crate) fn has_ready(&self) -> bool {
        self.segments.has_ready() || self.done.as_ref().is_none_or(|done| !done.is_empty())
    }

    fn is_left_to_writer(&self) -> bool {
        let is_declined = self.done.as_ref().is_some_and(Done::is_declined);
        self.runs_on_writer && !is_declined && self.nocb.counts.markers.get() == 0 // C3
    }

    /// Gives ready callbacks to the callback threads, unless they are left to the writer and it
    /// `may_keep` them. Returns the list to submit to the pool, if it is not there already.
    #[must_use]
    pub(crate) fn offload(&mut self, may_keep: bool) -> Option<&'static Nocb> {
        if !self.has_ready() || (may_keep && self.is_left_to_writer()) {
            return None;
        }
        let done = self.done.as_mut()?; // C1
        self.nocb
            .adopt(done, &mut self.segments)
            .then_some(self.nocb)
    }

    /// Whether the writer has left ready callbacks for as long as `limit`.
    pub(super) fn is_writer_late(&mut self, now: Instant, limit: Duration) -> bool {
        let (invoked, has_ready) = (self.nocb.counts.invoked.get(), self.has_ready());
        self.left_to_writer
            .take_if(|(position, _)| !has_ready || invoked >= *position);
        has_ready && now - self.left_to_writer.get_or_insert((self.queued.len, now)).1 >= limit
    }

    /// Adds the ready callbacks to the writer's batch, if they are its to run (C1, C3).
    pub(crate) fn gather_batch(&mut self) {
        let may_run = self.is_left_to_writer() && self.segments.has_ready();
        if let Some(done) = (self.done.as_mut()).filter(|_| may_run && !self.nocb.is_scheduled()) {
            done.refill(&mut self.segments);
        }
    }

    /// The gathered callbacks, if there are any and the writer may still run them (C3).
    fn writers_batch(&mut self) -> Option<&mut Done> {
        let may_run = self.is_left_to_writer();
        self.done.as_mut().filter(|it| may_run && !it.is_empty())
    }

    /// Takes those callbacks out, for the writer to run with the queue unlocked.
    pub(crate) fn begin_batch(&mut self) -> Option<Done> {
        self.writers_batch()?;
        self.done.take()
    }

    pub(crate) fn end_batch(&mut self, done: Done) {
        self.done = Some(done);
    }

    /// Makes one plain free, if one is ready.
    #[inline]
    pub(crate) fn free_one(&mut self, take_held: impl TakeHeld) {
        let counts = &self.nocb.counts;
        if !self.done.as_mut().is_some_and(|done| done.run_one(counts)) && self.has_ready() {
            self.free(1, take_held);
        }
    }

    /// Makes up to `limit` plain frees. They run no user code, so the queue stays locked.
    pub(crate) fn free(&mut self, limit: usize, take_held: impl TakeHeld) {
        let list = self.nocb;
        self.gather_batch();
        if let Some(done) = self.writers_batch() {
            done.run(limit, list, take_held, Deferred::call);
        }
    }

    /// Makes all that are ready. It keeps no spare block, since no offload may follow to take it.
    pub(crate) fn free_all(&mut self, take_held: impl TakeHeld) {
        self.free(usize::MAX, take_held);
        self.done.iter_mut().for_each(|done| done.spare = None);
    }
}
