//! One list's offloaded callbacks: all of a queue that a callback thread touches.
//!
//! # Invariants
//! - **N1.** The list `is_scheduled` exactly while it is in the pool or on a callback thread. It
//!   stops being so only when its last callback has finished.
//! - **N2.** Frees that holds had kept back go first, and so no barrier's marker overtakes one. They
//!   were queued before the marker, so it waits for nothing later. They are counted apart, since the
//!   writer may be running the list's other callbacks meanwhile.

use std::collections::VecDeque;

use crossbeam_utils::CachePadded;
use rcu_segcblist::SegCbList;

use super::done::{Counts, Done, TakeHeld, run_work};
use super::{Amount, Backlog, Block, Deferred};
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
    returned: VecDeque<(Deferred, Amount)>,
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
            kept: Counter::new(),
            returned: Counter::new(),
            returned_and_run: Counter::new(),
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
        self.schedule(&mut state)
    }

    /// Takes back a free whose last hold has ended. True as for [`adopt`](Self::adopt).
    pub(crate) fn take_back(&self, free: Deferred, amount: Amount) -> bool {
        self.counts.backlog.add(amount);
        self.counts.returned.add(1);
        let mut state = self.state.lock();
        state.returned.push_back((free, amount));
        self.schedule(&mut state)
    }

    fn schedule(&self, state: &mut State) -> bool {
        self.is_busy.set(1);
        !std::mem::replace(&mut state.is_scheduled, true)
    }

    /// Runs up to `items` blocks or heads of a scheduled list, inside a callback.
    pub(crate) fn run(
        &'static self,
        items: usize,
        take_held: impl TakeHeld,
        invoke: impl Fn(Deferred),
    ) {
        let spare = self.state.lock().done.spare.take();
        drop(spare);
        for _ in 0..items {
            let mut state = self.state.lock();
            if !state.returned.is_empty() {
                let len = state.returned.len().min(Block::LEN); // N2
                let frees = Vec::from_iter(state.returned.drain(..len));
                drop(state);
                self.run_returned(frees, &invoke);
            } else if let Some(work) = state.done.pop() {
                drop(state);
                run_work(work, &mut { usize::MAX }, self, &take_held, &invoke);
            } else {
                break;
            }
        }
    }

    fn run_returned(&self, frees: Vec<(Deferred, Amount)>, invoke: impl Fn(Deferred)) {
        for (free, amount) in frees {
            invoke(free);
            self.counts.returned_and_run.add(1);
            self.counts.backlog.remove(amount);
        }
    }

    /// Follows each [`run`](Self::run). True if the list stays scheduled (N1).
    pub(crate) fn end_batch(&self) -> bool {
        let mut state = self.state.lock();
        if state.returned.is_empty() {
            state.returned.shrink_to(Block::LEN);
        }
        state.is_scheduled = !state.returned.is_empty() || !state.done.is_empty();
        self.is_busy.set(state.is_scheduled.into());
        state.is_scheduled
    }
}
