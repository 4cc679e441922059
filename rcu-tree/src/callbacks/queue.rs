//! A thread's queue, and the registry that leases queues.
//!
//! Everything in a queue is under its lock, so the engine can work on it while the owner is idle
//! or gone, and an exiting thread may go on using one that it has given back.

use std::collections::VecDeque;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::Cost;
use super::front::Invoked;
use super::lane::Lane;
use super::pace::{Backlog, Obstacle};
use crate::config::{Config, RunCallbacks};
use crate::stats::Stats;
use crate::sync::{self, LightGuard, LightMutex, Mutex, const_fn};

/// The settings that a queue needs, kept under its lock.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    pub(crate) batch_limit: usize,
    pub(super) high_mark: u64,
    pub(super) low_mark: u64,
    pub(super) throttle_mark: u64,
    pub(super) max_age: Duration,
    pub(super) stall_timeout: Duration,
    on_writer: bool,
}

impl From<&Config> for Tuning {
    fn from(config: &Config) -> Self {
        Self {
            batch_limit: config.batch_limit,
            high_mark: config.high_mark as u64,
            low_mark: config.low_mark as u64,
            throttle_mark: config.throttle_mark as u64,
            max_age: config.throttle_age.saturating_add(config.batch_delay),
            stall_timeout: config.stall_timeout,
            on_writer: config.run_callbacks == RunCallbacks::OnWriter,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Queue {
    state: LightMutex<QueueState>,
    /// Outside the lock, and away from it, since a batch in flight counts each callback.
    invoked: [CachePadded<Invoked>; 2],
}

/// What the grace-period thread knows of a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Watch {
    /// Nothing: the next callback must introduce it.
    Unlisted,
    /// That ready work is left to the writer. The next callback must wake it.
    Leftovers,
    /// That it has callbacks which need a grace period.
    Pending,
}

#[derive(Debug)]
pub(crate) struct QueueState {
    pub(crate) lanes: [Lane; 2],
    pub(crate) tuning: Tuning,
    pub(crate) watch: Watch,
    /// Retirements since the writer's last turn at its callbacks.
    since_turn: usize,
}

impl QueueState {
    #[inline]
    pub(crate) fn lane(&mut self, cost: Cost) -> &mut Lane {
        &mut self.lanes[cost as usize]
    }

    /// Counts a callback queued. True if the writer should run a batch now: one for each batch's
    /// worth, so that its allocator sees frees and allocations evenly mixed.
    #[inline]
    pub(crate) fn claim_turn(&mut self) -> bool {
        if !self.tuning.on_writer {
            return false;
        }
        self.since_turn += 1;
        let is_due = self.since_turn >= self.tuning.batch_limit;
        if is_due {
            self.since_turn = 0;
        }
        is_due
    }

    /// For the grace-period thread: works out what it must go on doing for this queue.
    pub(crate) fn review_watch(&mut self) -> Watch {
        self.watch = if self.lanes.iter().any(Lane::has_pending) {
            Watch::Pending
        } else if self.lanes.iter().any(Lane::relies_on_writer) {
            Watch::Leftovers
        } else {
            self.lanes.iter_mut().for_each(Lane::trim);
            Watch::Unlisted
        };
        if self.watch != Watch::Pending {
            self.lanes.iter_mut().for_each(|lane| lane.pace.look_next());
        }
        self.watch
    }

    fn retune(&mut self, tuning: Tuning) {
        self.tuning = tuning;
        self.lane(Cost::Callback).is_writers = tuning.on_writer;
    }
}

impl Queue {
    fn new(tuning: Tuning) -> Self {
        let lanes = Cost::ALL.map(Lane::new);
        let mut state = QueueState {
            lanes,
            tuning,
            watch: Watch::Unlisted,
            since_turn: 0,
        };
        state.retune(tuning);
        let invoked = Cost::ALL.map(|_| CachePadded::new(Invoked::new()));
        Self {
            state: LightMutex::new(state),
            invoked,
        }
    }

    #[inline]
    pub(crate) fn lock(&self) -> LightGuard<'_, QueueState> {
        self.state.lock()
    }

    #[inline]
    pub(crate) fn invoked(&self, cost: Cost) -> &Invoked {
        &self.invoked[cost as usize]
    }

    pub(crate) fn backlog(&self, state: &mut QueueState, cost: Cost) -> Backlog {
        let lane = state.lane(cost);
        let obstacle = if lane.has_work() {
            Obstacle::Callbacks
        } else {
            Obstacle::Readers
        };
        Backlog {
            queued: lane.queued(),
            invoked: self.invoked(cost).get(),
            obstacle,
        }
    }

    fn is_drained(&self) -> bool {
        let mut state = self.lock();
        Cost::ALL
            .into_iter()
            .all(|cost| self.backlog(&mut state, cost).len() == 0)
    }
}

/// Every queue of a domain. They are reused and never freed.
#[derive(Debug)]
pub(crate) struct Queues(Mutex<Registry>);

#[derive(Debug)]
struct Registry {
    all: Vec<&'static Queue>,
    /// Given back by exited threads, oldest first.
    free: VecDeque<&'static Queue>,
    /// Set when the domain starts.
    tuning: Option<Tuning>,
}

impl Registry {
    const fn new() -> Self {
        Self {
            all: Vec::new(),
            free: VecDeque::new(),
            tuning: None,
        }
    }
}

impl Queues {
    /// A new thread would rather not queue behind a dead one's callbacks, but does so once this
    /// many queues are waiting to drain.
    const MAX_DRAINING: usize = 64;

    const_fn! {
        pub(crate) const fn new() -> Self {
            Self(Mutex::new(Registry::new()))
        }
    }

    pub(crate) fn lease(&self) -> &'static Queue {
        let mut registry = self.0.lock();
        let is_crowded = registry.free.len() >= Self::MAX_DRAINING;
        if let Some(&oldest) = registry
            .free
            .front()
            .filter(|queue| is_crowded || queue.is_drained())
        {
            registry.free.pop_front();
            return oldest;
        }
        let queue = sync::leak(Queue::new(registry.tuning.expect("the domain has started")));
        registry.all.push(queue);
        queue
    }

    pub(crate) fn give_back(&self, queue: &'static Queue) {
        self.0.lock().free.push_back(queue);
    }

    pub(crate) fn all(&self) -> Vec<&'static Queue> {
        self.0.lock().all.clone()
    }

    pub(crate) fn retune(&self, tuning: Tuning) {
        let mut registry = self.0.lock();
        registry.tuning = Some(tuning);
        registry
            .all
            .iter()
            .for_each(|queue| queue.lock().retune(tuning));
    }

    pub(crate) fn fill(&self, stats: &mut Stats) {
        for queue in self.all() {
            let mut state = queue.lock();
            for cost in Cost::ALL {
                let backlog = queue.backlog(&mut state, cost);
                stats.callbacks_pending += backlog.len();
                stats.callbacks_invoked += backlog.invoked;
            }
        }
    }

    /// Abandons every queue, with its callbacks: they are the parent's to run.
    ///
    /// # Safety
    /// No other thread exists, and this one is in no other call on the queues.
    pub(crate) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.0.reset(Registry::new()) };
    }
}
