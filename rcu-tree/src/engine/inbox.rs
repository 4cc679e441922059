//! What the grace-period thread is asked to do, and where it sleeps.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rcu_segcblist::GpSeq;

use crate::callbacks::Queue;
use crate::grace::Overdue;
use crate::sync::{self, AtomicBool, AtomicSeq, Condvar, Mutex, Thread, const_fn};

/// How soon the thread should make its next round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Demand {
    None,
    /// In a while, to see whether writers have run what was left to them.
    Revisit,
    /// After the batching delay.
    Batched,
    Now,
}

/// How long writers get to run their own ready callbacks.
pub(super) const REVISIT_AFTER: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(super) struct Inbox {
    state: Mutex<InboxState>,
    bell: Condvar,
    /// Until `gp_seq` reaches this, someone is waiting, and there is no batching delay.
    pub(super) urgent_until: AtomicSeq,
    /// Whether the thread is needed and could not be started.
    is_unmanned: AtomicBool,
}

#[derive(Debug)]
struct InboxState {
    /// Queues that the thread is to start watching.
    introduced: Vec<&'static Queue>,
    demand: Demand,
    /// The demand under which the thread is sleeping, if it is.
    sleeping_on: Option<Demand>,
    /// Since when the thread has been expected to act. `None` while it rightly sleeps.
    expected: Option<Overdue>,
    batch_delay: Duration,
    thread: Option<Thread>,
    stopping: bool,
}

impl InboxState {
    const fn new() -> Self {
        Self {
            introduced: Vec::new(),
            demand: Demand::None,
            sleeping_on: None,
            expected: None,
            batch_delay: Duration::ZERO,
            thread: None,
            stopping: false,
        }
    }
}

impl Inbox {
    const_fn! {
        pub(super) const fn new(first: GpSeq) -> Self {
            Self {
                state: Mutex::new(InboxState::new()),
                bell: Condvar::new(),
                urgent_until: AtomicSeq::new(first),
                is_unmanned: AtomicBool::new(false),
            }
        }
    }

    /// Leaves a demand, and starts the thread if there is none. Returns whether there is one.
    pub(super) fn post(
        &self,
        demand: Demand,
        queue: Option<&'static Queue>,
        spawn: impl FnOnce() -> Option<Thread>,
    ) -> bool {
        let mut state = self.state.lock();
        state.introduced.extend(queue);
        state.demand = state.demand.max(demand);
        if state.thread.is_none() && !state.stopping {
            state.thread = spawn();
            self.is_unmanned.store(state.thread.is_none(), Relaxed);
        }
        let is_manned = state.thread.is_some() || state.stopping;
        let must_wake = state.sleeping_on.take_if(|known| *known < demand).is_some();
        if state.sleeping_on.is_none() && state.expected.is_none() {
            state.expected = Some(Overdue::since(sync::now()));
        }
        drop(state);
        if must_wake {
            self.bell.notify_one();
        }
        is_manned
    }

    pub(super) fn is_unmanned(&self) -> bool {
        self.is_unmanned.load(Relaxed)
    }

    /// For the thread: sleeps until its next round is due, and adds new queues to `watched`.
    /// `own` is what its last round left to do. Returns false if this round is to be the last.
    pub(super) fn await_round(&self, own: Demand, watched: &mut Vec<&'static Queue>) -> bool {
        let mut state = self.state.lock();
        state.demand = state.demand.max(own);
        let mut since = (state.demand, sync::now());
        while !state.stopping {
            let now = sync::now();
            if state.demand != since.0 {
                since = (state.demand, now);
            }
            let delay = match state.demand {
                Demand::None => None,
                Demand::Revisit => Some(REVISIT_AFTER),
                Demand::Batched => Some(state.batch_delay),
                Demand::Now => break,
            };
            let left = delay.map(|delay| delay.saturating_sub(now - since.1));
            if left.is_some_and(|left| left.is_zero()) {
                break;
            }
            state.sleeping_on = Some(state.demand);
            state.expected = None;
            state = self.bell.wait(state, left);
            state.sleeping_on = None;
        }
        state.demand = Demand::None;
        state.expected = Some(Overdue::since(sync::now()));
        watched.append(&mut state.introduced);
        !state.stopping
    }

    /// For the thread: adds the queues that have come since its round began.
    pub(super) fn take_introduced(&self, watched: &mut Vec<&'static Queue>) {
        watched.append(&mut self.state.lock().introduced);
    }

    /// For the thread, as it ends: leaves its work to the next one.
    pub(super) fn hand_back(&self, own: Demand, mut watched: Vec<&'static Queue>) {
        let mut state = self.state.lock();
        state.demand = state.demand.max(own);
        state.introduced.append(&mut watched);
    }

    /// Ends the thread after one more round, and joins it. Returns whether work is left.
    pub(super) fn stop(&self) -> bool {
        let mut state = self.state.lock();
        state.stopping = true;
        let thread = state.thread.take();
        drop(state);
        self.bell.notify_one();
        if let Some(thread) = thread {
            thread.join();
        }
        let mut state = self.state.lock();
        state.stopping = false;
        state.expected = None;
        state.demand != Demand::None
    }

    pub(super) fn set_batch_delay(&self, batch_delay: Duration) {
        self.state.lock().batch_delay = batch_delay;
        self.bell.notify_one();
    }

    /// How long the thread has ignored a request, if a warning is due. No grace period is running,
    /// and none has been since `last_end`.
    pub(super) fn claim_stall(
        &self,
        is_requested: bool,
        last_end: Option<Instant>,
        timeout: Duration,
    ) -> Option<Duration> {
        let mut state = self.state.lock();
        let is_requested = is_requested || state.demand >= Demand::Batched;
        let expected = state.expected.as_mut().filter(|_| is_requested)?;
        if let Some(last_end) = last_end {
            expected.not_before(last_end);
        }
        expected.claim_warning(sync::now(), timeout)
    }

    /// If a grace period `is_requested`, the next poll or retirement starts a thread for it.
    ///
    /// # Safety
    /// No other thread exists, and this one is in no other call on the inbox.
    pub(super) unsafe fn reset_after_fork(&self, is_requested: bool) {
        let mut state = InboxState::new();
        if is_requested {
            state.demand = Demand::Batched;
        }
        // SAFETY: the caller's contract.
        unsafe { self.state.reset(state) };
        self.urgent_until.store(GpSeq::INITIAL, Relaxed);
        self.is_unmanned.store(is_requested, Relaxed);
    }
}
