//! The grace-period thread, `rcu_gp`: it waits for grace periods on behalf of callbacks, polled
//! states and futures.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use rcu_segcblist::GpSeq;

use super::inbox::{Demand, REVISIT_AFTER};
use super::{Handle, local};
use crate::callbacks::{Cost, Job, Queue, Watch};
use crate::grace::Haste;
use crate::sync;

/// What a visit to the queues and the futures leaves to do.
struct Served {
    up_to: GpSeq,
    /// Whether callbacks still wait for a grace period.
    has_pending: bool,
    /// Whether ready ones are left to a writer, or have no thread.
    has_leftovers: bool,
}

impl Handle {
    /// Asks the thread for a round. Returns false if there is no thread and none can be started.
    pub(super) fn post(self, demand: Demand, queue: Option<&'static Queue>) -> bool {
        let spawn = || self.spawn("rcu_gp".to_owned(), move || self.run_gp_thread());
        self.engine.inbox.post(demand, queue, spawn)
    }

    /// Sees to it that `gp_seq` reaches `target`. Of the callers that ask for one grace period,
    /// the funnel lets only the first through to the thread.
    pub(super) fn request(self, target: GpSeq) {
        let is_past_root = self.own_slot().is_none_or(|slot| slot.request(target));
        if is_past_root && self.engine.grace.gp_seq_needed.raise(target) {
            self.post(Demand::Batched, None);
        }
    }

    /// Like [`request`](Self::request), without the batching delay.
    pub(super) fn hurry(self, target: GpSeq) {
        self.engine.grace.gp_seq_needed.raise(target);
        if self.engine.inbox.urgent_until.raise(target) {
            self.post(Demand::Now, None);
        }
    }

    pub(super) fn needed(self) -> GpSeq {
        // The inbox's lock orders this after the request that woke the thread.
        self.engine.grace.gp_seq_needed.load(Relaxed)
    }

    fn run_gp_thread(self) {
        let mut watched = Vec::new();
        let mut demand = Demand::None;
        loop {
            let goes_on = self.engine.inbox.await_round(demand, &mut watched);
            watched.iter().for_each(|queue| self.label(queue));
            // Other drivers may have ended grace periods, whose work must not wait for the next.
            let mut served = self.serve(&mut watched);
            if !served.up_to.has_reached(self.needed()) {
                let deadline = served.has_leftovers.then(|| sync::now() + REVISIT_AFTER);
                self.await_end_after(served.up_to, deadline);
                served = self.serve(&mut watched);
            }

            let has_reached = |target| served.up_to.has_reached(target);
            demand = if !has_reached(self.engine.inbox.urgent_until.load(Relaxed)) {
                Demand::Now
            } else if served.has_pending || !has_reached(self.needed()) {
                Demand::Batched
            } else if served.has_leftovers {
                Demand::Revisit
            } else {
                Demand::None
            };
            local::attached_domains().for_each(Self::rest);
            if demand >= Demand::Batched && has_reached(self.needed()) {
                // Perhaps a caller has labelled or hurried, and has yet to make its request.
                sync::spin_loop();
            }
            if !goes_on {
                return self.engine.inbox.hand_back(demand, watched);
            }
        }
    }

    /// Hands on the callbacks and wakes the futures whose grace periods have ended.
    fn serve(self, watched: &mut Vec<&'static Queue>) -> Served {
        // Read first: whatever this does not cover is then sure to get another round.
        let mut served = Served {
            up_to: self.engine.grace.current(),
            has_pending: false,
            has_leftovers: false,
        };
        self.engine.inbox.take_introduced(watched);
        watched.retain(|queue| {
            let (watch, relies_on_writer) = self.collect(queue);
            served.has_pending |= watch == Watch::Pending;
            served.has_leftovers |= relies_on_writer;
            watch != Watch::Unlisted
        });
        self.wake_futures(served.up_to);
        served.has_leftovers |= !self.staff_pool(false);
        served
    }

    /// Waits for the first end after `seen`, not for all that are needed: callbacks that the first
    /// one frees must not wait for the readers of the second.
    pub(super) fn await_end_after(self, seen: GpSeq, deadline: Option<Instant>) {
        if !seen.has_reached(self.needed()) {
            let next_end = if seen.is_running() {
                seen.end()
            } else {
                seen.snap()
            };
            self.wait_until(next_end, Haste::Normal, deadline);
        }
    }

    /// Gives all that `queue` holds a grace period, and hands on what is ready already.
    pub(super) fn label(self, queue: &'static Queue) {
        let grace = &self.engine.grace;
        let mut state = queue.lock();
        let is_due = state.lanes.each_mut().map(|lane| {
            lane.advance(grace);
            lane.seal();
            if let Some(target) = lane.accelerate(grace) {
                grace.gp_seq_needed.raise(target);
            }
            lane.dispatch()
        });
        drop(state);
        self.submit_lanes(queue, is_due);
    }

    /// Hands on what has become ready in `queue`. Also says whether any is left to its writer.
    fn collect(self, queue: &'static Queue) -> (Watch, bool) {
        let now = sync::now();
        let mut state = queue.lock();
        let is_due = Cost::ALL.map(|cost| {
            let lane = state.lane(cost);
            lane.advance(&self.engine.grace);
            lane.dispatch() || lane.take_from_writer(queue.invoked(cost), now, REVISIT_AFTER)
        });
        let relies_on_writer = state.lanes.iter().any(|lane| lane.relies_on_writer());
        let watch = state.review_watch();
        drop(state);
        self.submit_lanes(queue, is_due);
        (watch, relies_on_writer)
    }

    fn submit_lanes(self, queue: &'static Queue, is_due: [bool; 2]) {
        for cost in Cost::ALL.into_iter().filter(|&cost| is_due[cost as usize]) {
            self.submit(Job { queue, cost });
        }
    }

    fn wake_futures(self, current: GpSeq) {
        while let Some(waker) = self.engine.grace.wakers.pop_done(current) {
            self.engine.reporter.contain("a waker", || waker.wake());
        }
    }
}
