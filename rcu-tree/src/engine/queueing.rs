//! Queuing a callback, and the chores that a writer does every so often.

use std::ptr::NonNull;

use rcu_segcblist::{Callback, RcuHead};

use super::inbox::Demand;
use super::local::{self, Life};
use super::trace::trace;
use super::{Handle, throttle};
use crate::callbacks::{Cost, Deferred, Force, Item, Job, Limit, Queue, QueueState, Watch};
use crate::grace::Haste;
use crate::sync::{self, LightGuard};

/// The most that a writer runs at a time while its batch limit is lifted.
const LIFTED_WRITER_LIMIT: usize = 4096;

type Locked = LightGuard<'static, QueueState>;

impl Handle {
    /// Runs `callback` after a grace period.
    ///
    /// With [`Cost::Lazy`] it runs under a lock, and must only free memory.
    #[inline]
    pub fn defer(self, cost: Cost, callback: impl FnOnce() + Send + 'static) {
        let call = Deferred::new(callback);
        let queue = self.own_queue();
        let mut state = queue.lock();
        state.lane(cost).push(call);
        self.queued(Job { queue, cost }, state);
    }

    /// Calls `callback(head)` after a grace period, and allocates nothing for it. A head that is
    /// queued already is reported and ignored.
    ///
    /// # Safety
    /// `head` stays valid and in place until the callback begins, and the callback is safe to call
    /// with it, once, on any thread.
    pub unsafe fn call_head(self, head: NonNull<RcuHead>, callback: Callback) {
        // SAFETY: the caller's contract.
        let Some(item) = (unsafe { Item::from_head(head, callback) }) else {
            return self.engine.reporter.warn(format_args!(
                "the `RcuHead` at {head:p} was queued twice; the second call is ignored"
            ));
        };
        let queue = self.own_queue();
        let mut state = queue.lock();
        state.lane(Cost::Callback).push_item(item);
        self.queued(
            Job {
                queue,
                cost: Cost::Callback,
            },
            state,
        );
    }

    #[inline]
    fn own_queue(self) -> &'static Queue {
        self.local
            .with(|local| local.queue.get())
            .unwrap_or_else(|| self.lease_queue())
    }

    #[cold]
    fn lease_queue(self) -> &'static Queue {
        let (life, queue) = self.leasing(|| (self.attach(), self.engine.queues.lease()));
        if life == Life::Exiting {
            self.engine.queues.give_back(queue);
        }
        self.local.with(|local| local.queue.set(Some(queue)));
        queue
    }

    #[inline(always)]
    fn queued(self, job: Job, mut state: Locked) {
        if job.cost == Cost::Lazy {
            // One free for each allocation keeps the allocator on its fastest path.
            state
                .lane(job.cost)
                .free_one(job.queue.invoked(job.cost), &self.engine.reporter);
        }
        if state.lane(job.cost).pace.tick() {
            self.do_chores(job, state);
        } else if job.cost == Cost::Callback && state.claim_turn() {
            let calls = state.tuning.batch_limit;
            self.take_turn(job, state, calls);
        }
    }

    /// Runs every few dozen retirements, and whenever the grace-period thread must be told.
    #[cold]
    fn do_chores(self, job: Job, mut state: Locked) {
        let grace = &self.engine.grace;
        let tuning = state.tuning;
        let watch = std::mem::replace(&mut state.watch, Watch::Pending);
        // Under the lock, so that a barrier which finds this callback can count on the thread.
        if watch != Watch::Pending {
            self.post(
                Demand::Batched,
                (watch == Watch::Unlisted).then_some(job.queue),
            );
        }
        state.lane(job.cost).advance(grace);
        let backlog = job.queue.backlog(&mut state, job.cost);
        let lane = state.lane(job.cost);
        let stride = lane.pace.look(sync::now(), backlog, &tuning);
        let is_stuck = lane.pace.is_stuck;
        let force = lane.pace.claim_force(backlog, &tuning);
        let is_overloaded = force == Some(Force::Overload);
        lane.pace.is_lifted |= (is_overloaded && grace.current().is_running())
            || lane.pace.is_swamped(backlog, &tuning);
        if force.is_some() {
            lane.seal();
        }
        let request = lane.accelerate(grace);
        drop(state);

        if let Some(target) = request {
            self.request(target);
        }
        if is_overloaded {
            trace!(self, DEBUG, "rcu_overload", backlog = backlog.len());
        }
        let was_cheap = force.map(|_| self.force_grace_period());
        if self.lacks_gp_thread() {
            self.label(job.queue);
            self.step_toward(self.needed());
        }
        if is_stuck && !local::is_held() {
            self.warn_if_overdue();
        }

        // A little more than was queued, so that the writer catches up.
        let calls = if job.cost == Cost::Lazy {
            stride / 32 + 1
        } else {
            tuning.batch_limit
        };
        let mut state = job.queue.lock();
        let lane = state.lane(job.cost);
        lane.advance(grace);
        if let Some(was_cheap) = was_cheap {
            lane.pace.is_eager = was_cheap && lane.is_writers;
        }
        self.take_turn(job, state, calls);
        throttle::check(job);
    }

    /// Drives a grace period as far as it goes without waiting, which spares a thread switch if
    /// the readers are healthy. True if it ended with no heavy fence.
    fn force_grace_period(self) -> bool {
        let fences = self.engine.readers.heavy_fences();
        let target = self.engine.grace.snapshot();
        self.step_toward(target);
        let has_ended = self.engine.grace.is_done(target);
        if !has_ended {
            self.hurry(target);
        }
        has_ended && self.engine.readers.heavy_fences() == fences
    }

    /// Runs ready callbacks that are the writer's to run, and hands on those that are not.
    #[inline(never)]
    fn take_turn(self, job: Job, mut state: Locked, calls: usize) {
        let lane = state.lane(job.cost);
        let calls = if lane.pace.is_lifted {
            calls.max(LIFTED_WRITER_LIMIT)
        } else {
            calls
        };
        let mut is_due = false;
        if job.cost == Cost::Lazy {
            lane.free(calls, job.queue.invoked(job.cost), &self.engine.reporter);
        } else if lane.awaits_writer() {
            if local::may_run_callbacks() {
                state = self.run_batch(
                    job,
                    state,
                    Limit {
                        calls,
                        items: usize::MAX,
                    },
                );
            } else {
                is_due = lane.schedule();
            }
        }
        is_due |= state.lane(job.cost).dispatch();
        drop(state);
        if is_due {
            self.submit(job);
        }
    }

    /// At most two steps: one to end a grace period that has been cleared, and one to run the next.
    pub(super) fn step_toward(self, target: rcu_segcblist::GpSeq) {
        let _ = self.step(target, Haste::Normal) && self.step(target, Haste::Normal);
    }
}
