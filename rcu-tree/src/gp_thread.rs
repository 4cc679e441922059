//! Step 3, *grace period*: the thread `rcu_gp`, which waits for readers on behalf of callbacks,
//! polled states and futures.
//!
//! Each round labels the watched queues, waits for one grace period, and hands on what that made
//! ready. It passes over a queue whose writer has lost its CPU inside the lock, and comes back. A
//! round that is demanded always has a grace period to wait for or a timer to sleep on.

use rcu_segcblist::GpSeq;

use crate::grace::{Driver, GracePeriods, Haste};
use crate::hold::Reclaimer;
use crate::invoke::Pool;
use crate::queue::{Locked, RcuData};
use crate::report::Reporter;
use crate::request::{Demand, REVISIT_AFTER, Requests};
use crate::stall::StallCause;
use crate::sync::{self, Instant};

#[derive(Clone, Copy)]
#[doc(alias = "rcu_gp_kthread")]
pub(crate) struct GpThread<'thread> {
    pub(crate) requests: &'static Requests,
    pub(crate) grace: &'static GracePeriods,
    pub(crate) driver: Driver<'thread>,
    pub(crate) pool: &'static Pool,
    pub(crate) reclaimer: Reclaimer,
    pub(crate) reporter: &'static Reporter,
}

/// What a visit to the queues and the futures leaves to do.
struct Visit {
    /// It covered the grace periods up to this.
    up_to: GpSeq,
    demand: Demand,
    /// Whether callbacks may be ready that no callback thread has been given.
    must_revisit: bool,
}

impl GpThread<'_> {
    pub(crate) fn run(self, before_sleep: fn()) {
        let mut watched = Vec::new();
        let (mut demand, mut has_interrupted) = (Demand::None, false);
        loop {
            let goes_on = self
                .requests
                .await_round(demand, has_interrupted, || self.reclaimer.collect());
            let fences = self.driver.heavy_fences();
            let mut visit = self.visit(&mut watched, Self::label);
            self.requests.note_needed(self.requests.urgent_until());
            if !visit.up_to.has_reached(self.requests.needed()) {
                // A release cannot wake this wait, and its value need not wait for a slow reader.
                let must_revisit = visit.must_revisit || self.reclaimer.holds.is_used();
                let deadline = must_revisit.then(|| sync::now() + REVISIT_AFTER);
                self.await_end_after(visit.up_to, deadline);
                visit = self.visit(&mut watched, |this, lists| lists.advance(this.grace));
            }
            demand = if !visit.up_to.has_reached(self.requests.urgent_until()) {
                Demand::Now
            } else if !visit.up_to.has_reached(self.requests.needed()) {
                visit.demand.max(Demand::Batched)
            } else {
                visit.demand
            };
            has_interrupted = self.driver.heavy_fences() != fences;
            before_sleep();
            if !goes_on {
                return self.requests.hand_back(demand, watched);
            }
        }
    }

    /// Gives all that a queue holds a grace period.
    fn label(self, lists: &mut Locked) {
        lists.seal();
        lists.accelerate(self.grace);
        // The writer's own request may still be on its way.
        if let Some(target) = lists.needed() {
            self.requests.note_needed(target);
        }
    }

    /// Lets `update` at each queue, then hands on the callbacks and wakes the futures that are ready.
    fn visit(self, watched: &mut Vec<&'static RcuData>, update: fn(Self, &mut Locked)) -> Visit {
        // Read first: whatever this does not cover is then sure to get another round.
        let up_to = self.grace.current();
        self.requests.collect(watched);
        let (now, mut demand, mut must_revisit) = (sync::now(), Demand::None, false);
        watched.retain(|data| {
            let Some(mut lists) = data.try_lock() else {
                (demand, must_revisit) = (Demand::Soon, true);
                return true;
            };
            update(self, &mut lists);
            let jobs = lists.offload_after(now, REVISIT_AFTER);
            let (has_pending, has_ready) = (lists.needed().is_some(), lists.has_ready());
            if has_pending {
                demand = demand.max(Demand::Batched);
            } else {
                lists.writer.check_next();
            }
            must_revisit |= has_ready;
            lists.is_watched = has_pending || has_ready;
            drop(lists);
            self.pool.submit(jobs);
            has_pending || has_ready
        });
        self.reclaimer.after_grace_period(up_to);
        while let Some(waker) = self.grace.wakers.pop_done(up_to) {
            self.reporter.contain("a waker", || waker.wake());
        }
        must_revisit |= !self.pool.start_threads(false);
        if must_revisit {
            demand = demand.max(Demand::Revisit);
        }
        Visit {
            up_to,
            demand,
            must_revisit,
        }
    }

    /// Waits for the first end after `seen`, not for all that are needed: callbacks that the first
    /// one frees must not wait for the readers of the second.
    fn await_end_after(self, seen: GpSeq, deadline: Option<Instant>) {
        let next_end = if seen.is_running() {
            seen.end()
        } else {
            seen.snap()
        };
        self.driver.wait_until(next_end, Haste::Normal, deadline);
    }

    /// For callers that rely on the thread, and so can see it fail.
    pub(crate) fn warn_if_overdue(self) {
        if self.driver.check_on_readers() {
            return;
        }
        let grace = self.grace;
        let claim =
            self.requests
                .claim_stall(grace.current(), grace.last_end(), grace.stall_timeout());
        if let Some(waited) = claim {
            self.driver
                .warn(StallCause::NeverStarted, waited, Vec::new());
        }
    }

    /// Does one round on the calling thread, because `rcu_gp` cannot be started.
    pub(crate) fn stand_in(self, queues: &[&'static RcuData], may_block: bool) {
        let label_all = || {
            for data in queues {
                let mut lists = data.lock();
                self.label(&mut lists);
                let jobs = lists.offload();
                drop(lists);
                self.pool.submit(jobs);
            }
        };
        let seen = self.grace.current();
        label_all();
        if !may_block {
            self.driver.step_toward(self.requests.needed());
        } else if !seen.has_reached(self.requests.needed()) {
            self.await_end_after(seen, None);
        }
        label_all();
        self.reclaimer.after_grace_period(self.grace.current());
    }
}
