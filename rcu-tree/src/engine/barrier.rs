//! Barriers: a marker behind each list's callbacks, and a count of the markers yet to run.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::{Engine, Handle, local};
use crate::context;
use crate::queue::RcuData;
use crate::request::Demand;
use crate::sync::{self, Condvar, Mutex};
use crate::trace::trace;

/// How often a blocked barrier checks on the threads that it relies on.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// How long a barrier that stands in for them waits for a batch that another thread is running.
const STAND_IN_PAUSE: Duration = Duration::from_millis(1);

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
        if state.markers > 0 {
            return;
        }
        let waker = state.waker.take();
        drop(state);
        self.finished.notify_one();
        waker.into_iter().for_each(Waker::wake);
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
    #[doc(alias = "rcu_barrier")]
    #[track_caller]
    pub fn barrier(self) {
        self.assert_may_block_on_callbacks("`rcu_barrier`");
        let countdown = self.entrain_markers();
        while !countdown.is_finished() {
            self.go_dormant();
            if !self.has_threads() {
                self.stand_in_for_threads(true);
                if !countdown.is_finished() {
                    sync::sleep(STAND_IN_PAUSE);
                }
            } else if !countdown.wait(CHECK_INTERVAL.min(self.engine.grace.stall_timeout())) {
                self.with_gp_thread(|it| it.warn_if_overdue());
            }
        }
        trace!(self.engine.reporter, DEBUG, "rcu_barrier_end");
    }

    /// Begins a barrier now, and returns the future of its end.
    pub fn barrier_async(self) -> BarrierFuture {
        BarrierFuture {
            handle: self,
            countdown: self.entrain_markers(),
            forks: self.engine.lifecycle.forks.load(Relaxed),
        }
    }

    #[track_caller]
    pub(super) fn assert_may_block_on_callbacks(self, call: &str) {
        self.assert_not_reading(call);
        assert!(
            !context::is_in_callback(),
            "{call} called inside an RCU callback, destructor or stall handler, which it might \
             have to wait for",
        );
    }

    /// It leaves the registry's lock alone before the domain's first use, when no fork would reset it.
    fn all_queues(self) -> Vec<&'static RcuData> {
        if self.engine.readers.has_started() {
            self.engine.queues.all()
        } else {
            Vec::new()
        }
    }

    fn entrain_markers(self) -> Arc<Countdown> {
        let Engine {
            requests,
            grace,
            pool,
            ..
        } = self.engine;
        // The markers then go behind the values whose holds have been released.
        self.reclaimer().collect_all();
        // From one, so that early markers cannot bring it to zero while lists are being visited.
        let state = Mutex::new(CountdownState {
            markers: 1,
            waker: None,
        });
        let countdown = Arc::new(Countdown {
            state,
            finished: Condvar::new(),
        });
        let mut has_pending = false;
        for data in self.all_queues() {
            let mut lists = data.lock();
            lists.entrain(|| {
                countdown.state.lock().markers += 1;
                let countdown = Arc::clone(&countdown);
                move || countdown.arrive()
            });
            lists.accelerate(grace);
            has_pending |= lists.needed().is_some();
            let jobs = lists.offload();
            drop(lists);
            pool.submit(jobs);
        }
        if has_pending {
            requests.hurry(grace.snapshot());
            // Another caller may have hurried that grace period, and its round may be over.
            requests.post(Demand::Now);
        }
        trace!(self.engine.reporter, DEBUG, "rcu_barrier_start");
        countdown.arrive();
        countdown
    }

    fn has_threads(self) -> bool {
        !self.engine.requests.lacks_thread()
            && self.engine.pool.start_threads(true)
            && self.engine.spawner.await_new_threads()
    }

    /// Does one round of the work of the threads that could not be started.
    fn stand_in_for_threads(self, may_block: bool) {
        self.with_gp_thread(|it| it.stand_in(&self.all_queues(), may_block));
        if may_block || local::may_run_callbacks() {
            self.stand_in_for_pool();
        }
    }
}

impl BarrierFuture {
    /// A forked child inherits no callbacks, so it has none to wait for.
    fn is_inherited(&self) -> bool {
        self.forks != self.handle.engine.lifecycle.forks.load(Relaxed)
    }
}

impl Future for BarrierFuture {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        if self.is_inherited() {
            return Poll::Ready(());
        }
        let mut waker = Some(context.waker().clone());
        let mut state = self.countdown.state.lock();
        if state.markers == 0 {
            drop(state);
            trace!(self.handle.engine.reporter, DEBUG, "rcu_barrier_end");
            return Poll::Ready(());
        }
        std::mem::swap(&mut state.waker, &mut waker);
        drop(state);
        if !self.handle.has_threads() {
            self.handle.stand_in_for_threads(false);
            context.waker().wake_by_ref();
        }
        Poll::Pending
    }
}

impl Drop for BarrierFuture {
    fn drop(&mut self) {
        // The markers keep the countdown, but need not keep the task.
        if !self.is_inherited() {
            let waker = self.countdown.state.lock().waker.take();
            drop(waker);
        }
    }
}
