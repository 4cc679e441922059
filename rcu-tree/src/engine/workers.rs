//! The callback threads, `rcu_cb/N`, and the running of one batch.

use super::inbox::Demand;
use super::trace::trace;
use super::{Handle, local};
use crate::callbacks::{Job, Limit, QueueState};
use crate::sync::LightGuard;

impl Handle {
    /// Gives a lane that has just been scheduled to the callback threads.
    pub(super) fn submit(self, job: Job) {
        self.engine.pool.push(job);
        if !self.staff_pool(false) {
            // The grace-period thread keeps trying.
            self.post(Demand::Revisit, None);
        }
    }

    /// Starts callback threads as the load calls for them. False if one is needed and there is none.
    pub(super) fn staff_pool(self, at_least_one: bool) -> bool {
        let spawn =
            |number| self.spawn(format!("rcu_cb/{number}"), move || self.run_worker(number));
        self.engine.pool.staff(at_least_one, spawn)
    }

    fn run_worker(self, number: usize) {
        while let Some(job) = self.engine.pool.next_job(number) {
            let is_unfinished = self.run_job(job);
            if !is_unfinished {
                local::attached_domains().for_each(Self::rest);
            }
            self.engine.pool.finish_job(is_unfinished.then_some(job));
        }
    }

    /// Runs one batch of a scheduled lane. True if the lane must go back to the pool.
    pub(super) fn run_job(self, job: Job) -> bool {
        let mut state = job.queue.lock();
        let is_lifted = state.lane(job.cost).pace.is_lifted;
        let items = if is_lifted {
            usize::MAX
        } else {
            state.tuning.batch_limit
        };
        let mut state = self.run_batch(
            job,
            state,
            Limit {
                calls: usize::MAX,
                items,
            },
        );
        state.lane(job.cost).reschedule()
    }

    /// Runs a batch with the queue unlocked, and locks it again.
    pub(super) fn run_batch(
        self,
        Job { queue, cost }: Job,
        mut state: LightGuard<'static, QueueState>,
        limit: Limit,
    ) -> LightGuard<'static, QueueState> {
        let mut front = state.lane(cost).begin_batch();
        drop(state);
        local::as_callback(|| {
            trace!(self, TRACE, "rcu_batch_start");
            let invoked = front.run(limit, queue.invoked(cost), &self.engine.reporter);
            trace!(self, TRACE, "rcu_batch_end", invoked = invoked);
        });
        let mut state = queue.lock();
        state.lane(cost).end_batch(front);
        let (len, tuning) = (queue.backlog(&mut state, cost).len(), state.tuning);
        state.lane(cost).pace.note_length(len, &tuning);
        state
    }
}
