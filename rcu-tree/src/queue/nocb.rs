//! One list's offloaded callbacks: all of a queue that a callback thread touches.
//!
//! # Invariants
//! - **N1.** The list `is_scheduled` exactly while it is in the pool or on a callback thread. It
//!   stops being so only when its last callback has finished.

use crossbeam_utils::CachePadded;
use rcu_segcblist::SegCbList;

use super::done::{Counts, Done, run_work};
use super::{Backlog, Block, Deferred};
use crate::sync::{Counter, Mutex};

/// The lists of one queue that have just been scheduled, and must be submitted to the pool.
pub(crate) type Jobs = [Option<&'static Nocb>; 2];

#[derive(Debug)]
pub(crate) struct Nocb {
    pub(crate) counts: Counts,
    state: Mutex<State>,
    /// A copy of `is_scheduled`, for those who need no ordering.
    is_busy: Counter,
}

#[derive(Debug, Default)]
struct State {
    done: Done,
    is_scheduled: bool,
}

impl Nocb {
    pub(crate) fn new(backlog: &'static Backlog) -> Self {
        let counts = Counts {
            queued: Counter::new(),
            markers: Counter::new(),
            backlog: Backlog::part_of(backlog),
            invoked: CachePadded::new(Counter::new()),
        };
        let state = Mutex::new(State::default());
        Self {
            counts,
            state,
            is_busy: Counter::new(),
        }
    }

    /// If not, the lock orders every offloaded callback before the caller.
    pub(crate) fn is_scheduled(&self) -> bool {
        self.state.lock().is_scheduled
    }

    pub(crate) fn seems_busy(&self) -> bool {
        self.is_busy.get() != 0
    }

    /// Takes over what the writer has `begun`, and the DONE segment. True if the caller must submit
    /// the list to the pool.
    pub(crate) fn adopt(&self, begun: &mut Done, segments: &mut SegCbList) -> bool {
        let mut state = self.state.lock();
        if !begun.is_empty() {
            // Ours is empty (C1).
            std::mem::swap(begun, &mut state.done);
        }
        state.done.refill(segments);
        // A quiet writer keeps no spare block. `rcu_gp` must not free it: the allocator may be locked.
        if state.done.spare.is_none() {
            state.done.spare = begun.spare.take();
        }
        self.is_busy.set(1);
        !std::mem::replace(&mut state.is_scheduled, true)
    }

    /// Like [`adopt`](Self::adopt), for the keeper's list, which belongs to no queue.
    pub(crate) fn push(&self, calls: impl IntoIterator<Item = Deferred>) -> bool {
        let mut state = self.state.lock();
        calls.into_iter().for_each(|call| state.done.push(call));
        !std::mem::replace(&mut state.is_scheduled, true)
    }

    /// Runs up to `items` blocks or heads of a scheduled list. See [`run_work`].
    pub(crate) fn run(
        &self,
        items: usize,
        take_held: impl Fn(&mut Block) -> usize,
        invoke: impl Fn(Deferred),
    ) {
        let spare = self.state.lock().done.spare.take();
        drop(spare);
        let pop = |_| self.state.lock().done.pop();
        for work in (0..items).map_while(pop) {
            run_work(work, &mut { usize::MAX }, &self.counts, &take_held, &invoke);
        }
    }

    /// Follows each [`run`](Self::run). True if the list stays scheduled (N1).
    pub(crate) fn end_batch(&self) -> bool {
        let mut state = self.state.lock();
        state.is_scheduled = !state.done.is_empty();
        self.is_busy.set(state.is_scheduled.into());
        state.is_scheduled
    }
}
