//! Barriers: a marker behind each lane's callbacks, and a count of the markers yet to run.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::inbox::Demand;
use super::trace::trace;
use super::{Handle, local};
use crate::callbacks::{Cost, Deferred, Job};
use crate::sync::{self, Condvar, Mutex};

/// How often a blocked barrier checks on the threads that it relies on.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// How long a barrier that stands in for them waits for a batch that another thread is running.
const STAND_IN_NAP: Duration = Duration::from_millis(1);

#[derive(Debug)]
struct Countdown {
    state: Mutex<CountdownState>,
    finished: Condvar,
}

#[derive(Debug)]
struct CountdownState {
    markers: usize,
    waker: Option<Waker>,
}

impl Countdown {
    fn arrive(&self) {
        let mut state = self.state.lock();
        state.markers -= 1;
        if state.markers == 0 {
            let waker = state.waker.take();
            drop(state);
            self.finished.notify_one();
            waker.into_iter().for_each(Waker::wake);
        }
    }

    fn is_finished(&self) -> bool {
        self.state.lock().markers == 0
    }

    /// Returns whether it has finished.
    fn wait(&self, limit: Duration) -> bool {
        let state = self.state.lock();
        state.markers == 0 || self.finished.wait(state, Some(limit)).markers == 0
    }
}

/// Ready once every callback queued before it was made has finished.
#[derive(Debug)]
#[must_use = "the barrier has begun, but only awaiting this waits for it"]
pub struct BarrierFuture {
    handle: Handle,
    countdown: Arc<Countdown>,
    forks: u32,
}

impl Handle {
    /// Blocks until every callback queued before the call has finished.
    ///
    /// # Panics
    /// Panics inside a section or a callback.
    #[track_caller]
    pub fn barrier(self) {
        self.assert_may_block_on_callbacks("`rcu_barrier`");
        let countdown = self.entrain_markers();
        while !countdown.is_finished() {
            self.rest();
            if !self.has_threads() {
                self.stand_in(true);
                if !countdown.is_finished() {
                    sync::sleep(STAND_IN_NAP);
                }
            } else if !countdown.wait(CHECK_INTERVAL.min(self.engine.grace.stall_timeout())) {
                self.warn_if_overdue();
            }
        }
        trace!(self, DEBUG, "rcu_barrier_end");
    }

    /// Begins a barrier now, and returns the future of its end.
    pub fn barrier_async(self) -> BarrierFuture {
        BarrierFuture {
            handle: self,
            countdown: self.entrain_markers(),
            forks: self.forks(),
        }
    }

    #[track_caller]
    pub(super) fn assert_may_block_on_callbacks(self, call: &str) {
        self.assert_not_reading(call);
        assert!(
            !local::context(|context| context.in_callback.get()),
            "{call} called inside an RCU callback, destructor or stall handler, which it might \
             have to wait for",
        );
    }

    fn entrain_markers(self) -> Arc<Countdown> {
        // From one, so that early markers cannot bring it to zero while lanes are being visited.
        let state = Mutex::new(CountdownState {
            markers: 1,
            waker: None,
        });
        let countdown = Arc::new(Countdown {
            state,
            finished: Condvar::new(),
        });
        let grace = &self.engine.grace;
        let has_started = self.engine.readers.has_started();
        let mut has_pending = false;
        for queue in has_started
            .then(|| self.engine.queues.all())
            .into_iter()
            .flatten()
        {
            for cost in Cost::ALL {
                let mut state = queue.lock();
                let lane = state.lane(cost);
                lane.advance(grace);
                lane.entrain(|| {
                    countdown.state.lock().markers += 1;
                    let countdown = Arc::clone(&countdown);
                    Deferred::new(move || countdown.arrive())
                });
                lane.accelerate(grace);
                has_pending |= lane.has_pending();
                let is_due = lane.dispatch();
                drop(state);
                if is_due {
                    self.submit(Job { queue, cost });
                }
            }
        }
        if has_pending {
            self.hurry(grace.snapshot());
            // Another caller may have hurried that grace period, and its round may be over.
            self.post(Demand::Now, None);
        }
        trace!(self, DEBUG, "rcu_barrier_start");
        countdown.arrive();
        countdown
    }

    fn has_threads(self) -> bool {
        !self.lacks_gp_thread() && self.staff_pool(true)
    }

    /// Does one round of the work of the threads that could not be started.
    fn stand_in(self, may_block: bool) {
        let (queues, seen) = (self.engine.queues.all(), self.engine.grace.current());
        queues.iter().for_each(|queue| self.label(queue));
        if may_block {
            self.await_end_after(seen, None);
        } else {
            self.step_toward(self.needed());
        }
        queues.iter().for_each(|queue| self.label(queue));
        if may_block || local::may_run_callbacks() {
            // A bounded number, in case the callbacks keep queuing more.
            for job in (0..2 * queues.len()).map_while(|_| self.engine.pool.steal_job()) {
                if self.run_job(job) {
                    self.submit(job);
                }
            }
        }
    }
}

impl Future for BarrierFuture {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        // A forked child inherits no callbacks, so it has none to wait for.
        if self.forks != self.handle.forks() {
            return Poll::Ready(());
        }
        let mut waker = Some(context.waker().clone());
        let mut state = self.countdown.state.lock();
        if state.markers == 0 {
            drop(state);
            trace!(self.handle, DEBUG, "rcu_barrier_end");
            return Poll::Ready(());
        }
        std::mem::swap(&mut state.waker, &mut waker);
        drop(state);
        if !self.handle.has_threads() {
            self.handle.stand_in(false);
            context.waker().wake_by_ref();
        }
        Poll::Pending
    }
}

impl Drop for BarrierFuture {
    fn drop(&mut self) {
        // The markers keep the countdown, but need not keep the task.
        if self.forks == self.handle.forks() {
            let waker = self.countdown.state.lock().waker.take();
            drop(waker);
        }
    }
}
