//! Step 2, *request*: how `rcu_gp` learns that it has work, and where it sleeps.
//!
//! # Protocol
//! A writer [announces](Requests::announce) its queue, unless `rcu_gp` watches it already. It then
//! takes a snapshot of `gp_seq`, and [requests](Requests::request) that grace period up the tree's
//! funnel. Neither takes a lock. Only the first request for a grace period comes out at the root,
//! and posts a [`Demand`]. So writers take the lock here a few times for each grace period in all.
//!
//! The release of a hold must not wait, so it [sets a bit](Requests::note_release) instead.
//!
//! # Invariants
//! - **Q1.** Whoever raises `gp_seq_needed` is `rcu_gp`, or posts a demand.
//! - **Q2.** The first writer to announce its queue after a round posts a demand, even if its request
//!   is stopped in the funnel. The round that follows collects the later ones too.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use rcu_segcblist::GpSeq;

use crate::grace::Overdue;
use crate::queue::RcuData;
use crate::reader::Slot;
use crate::sync::{
    self, AtomicBool, AtomicPtr, AtomicSeq, AtomicU32, EventCount, Instant, Mutex, Thread, const_fn,
};
use crate::tally::{self, Event};
use crate::threads::{Duty, Spawner, Threads};

/// How long writers get to run their own ready callbacks.
pub(crate) const REVISIT_AFTER: Duration = Duration::from_millis(10);
/// The least time between rounds that nobody waits for, since each costs every busy reader a cache
/// miss. A round that had to interrupt the readers costs them far more, and then it is longer.
const MIN_INTERVAL: Duration = Duration::from_micros(if cfg!(rcu_loom) { 0 } else { 250 });
const INTERVALS_AFTER_INTERRUPT: u32 = 8;

/// Written under the lock, with `State::thread`.
const HAS_THREAD: u32 = 1;
/// A hold that keeps a free back has been released since the thread last looked.
const HAS_RELEASE: u32 = 1 << 1;

/// How soon `rcu_gp` should make its next round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Demand {
    None,
    /// After [`REVISIT_AFTER`].
    Revisit,
    /// After the batching delay.
    Batched,
    /// As soon as [`MIN_INTERVAL`] allows.
    Soon,
    /// Somebody is waiting.
    Now,
}

#[derive(Debug)]
pub(crate) struct Requests {
    /// The mouth of the funnel: the furthest end that `rcu_gp` must reach.
    gp_seq_needed: AtomicSeq,
    /// Until `gp_seq` reaches this, somebody is waiting.
    urgent_until: AtomicSeq,
    /// A stack of the queues that `rcu_gp` is to start watching.
    arrivals: AtomicPtr<RcuData>,
    /// Whether the thread is needed and could not be started.
    lacks_thread: AtomicBool,
    state: Mutex<State>,
    /// `HAS_THREAD` and `HAS_RELEASE`, in one word so that a release cannot miss the thread's end.
    news: AtomicU32,
    posted: EventCount,
}

#[derive(Debug)]
struct State {
    demand: Demand,
    /// The demand under which the thread is sleeping, if it is.
    sleeping_on: Option<Demand>,
    /// Since when the thread has been expected to act. `None` while it rightly sleeps.
    expected: Option<Overdue>,
    last_round: Option<Instant>,
    batch_delay: Duration,
    /// Set when the domain starts.
    threads: Option<Threads>,
    thread: Option<Thread>,
    stopping: bool,
}

impl State {
    const fn new(demand: Demand) -> Self {
        Self {
            demand,
            sleeping_on: None,
            expected: None,
            last_round: None,
            batch_delay: Duration::ZERO,
            threads: None,
            thread: None,
            stopping: false,
        }
    }

    /// How long until the next round, under a demand that is `age` old. `None` is for ever.
    fn until_round(&self, now: Instant, age: Duration, has_interrupted: bool) -> Option<Duration> {
        let delay = match self.demand {
            Demand::None => return None,
            Demand::Now => return Some(Duration::ZERO),
            Demand::Revisit => REVISIT_AFTER,
            Demand::Batched => self.batch_delay,
            Demand::Soon => Duration::ZERO,
        };
        let interval = if has_interrupted {
            // A domain with little or no delay has asked for promptness.
            let longest = MIN_INTERVAL * INTERVALS_AFTER_INTERRUPT;
            self.batch_delay
                .saturating_mul(2)
                .clamp(longest / 2, longest)
        } else {
            MIN_INTERVAL
        };
        let rested = self.last_round.map_or(interval, |last| now - last);
        Some(
            delay
                .saturating_sub(age)
                .max(interval.saturating_sub(rested)),
        )
    }
}

impl Requests {
    const_fn! {
        pub(crate) const fn new(first: GpSeq) -> Self {
            Self {
                gp_seq_needed: AtomicSeq::new(first),
                urgent_until: AtomicSeq::new(first),
                arrivals: AtomicPtr::new(ptr::null_mut()),
                lacks_thread: AtomicBool::new(false),
                state: Mutex::new(State::new(Demand::None)),
                news: AtomicU32::new(0),
                posted: EventCount::new(),
            }
        }
    }

    /// Has `rcu_gp` watch `data`, from its next round on. The caller has just set `is_watched`.
    /// Returns whether it is the first since the last round.
    pub(crate) fn announce(&self, data: &'static RcuData) -> bool {
        // ORDERING: pairs with the swap in `collect`, which must see the link. That it sees the
        // queue at all is up to Q2. Model: `writers_share_a_request`.
        let earlier = self.arrivals.fetch_update(Release, Relaxed, |next| {
            data.next_arrival.store(next, Relaxed);
            Some(ptr::from_ref(data).cast_mut())
        });
        earlier.is_ok_and(|earlier| earlier.is_null())
    }

    /// Sees to it that `gp_seq` reaches `target`. The request enters the funnel at `leaf`'s node.
    /// Returns whether it came out at the root.
    #[doc(alias = "rcu_start_this_gp")]
    pub(crate) fn request(&self, leaf: Option<&Slot>, target: GpSeq) -> bool {
        tally::count(Event::Request);
        let is_first = leaf.is_none_or(|it| it.request(target)) && self.gp_seq_needed.raise(target);
        if is_first {
            tally::count(Event::RequestPastRoot);
            self.post(Demand::Batched);
        }
        is_first
    }

    /// Like [`request`](Self::request), for a caller that is about to wait.
    pub(crate) fn hurry(&self, target: GpSeq) {
        if self.gp_seq_needed.raise(target) | self.urgent_until.raise(target) {
            self.post(Demand::Now);
        }
    }

    /// Leaves a demand, and starts the thread if there is none. Returns whether there is one.
    pub(crate) fn post(&self, demand: Demand) -> bool {
        let mut state = self.state.lock();
        state.demand = state.demand.max(demand);
        if state.thread.is_none() && !state.stopping {
            state.thread = state.threads.and_then(|it| it.spawn(Duty::GracePeriods));
            self.lacks_thread.store(state.thread.is_none(), Relaxed);
            if state.thread.is_some() {
                self.news.fetch_or(HAS_THREAD, Relaxed);
            }
        }
        let has_thread = state.thread.is_some() || state.stopping;
        let must_wake = state.sleeping_on.take_if(|known| *known < demand).is_some();
        if state.sleeping_on.is_none() && state.expected.is_none() {
            state.expected = Some(Overdue::since(sync::now()));
        }
        drop(state);
        if must_wake {
            self.posted.notify_all();
        }
        has_thread
    }

    /// Has the thread collect the releases. It takes no lock, unless the thread must be started.
    pub(crate) fn note_release(&self) {
        // ORDERING: pairs with the exchange in `await_round`, after which the thread must find the
        // record marked. Model: `flagged_release_is_collected`.
        let news = self.news.fetch_or(HAS_RELEASE, Release);
        if news & HAS_THREAD == 0 {
            self.post(Demand::Revisit);
        } else {
            // Even if the bit was set: whoever set it may have lost its CPU before this step.
            self.posted.notify_all();
        }
    }

    /// Whether callers must do the thread's work. Tries to start it first.
    pub(crate) fn lacks_thread(&self) -> bool {
        self.lacks_thread.load(Relaxed) && !self.post(Demand::None)
    }

    /// The furthest end that has been requested. `state` orders this after a post (Q1).
    pub(crate) fn needed(&self) -> GpSeq {
        self.gp_seq_needed.load(Relaxed)
    }

    pub(crate) fn urgent_until(&self) -> GpSeq {
        self.urgent_until.load(Relaxed)
    }

    /// For the thread, or a caller in its place: notes a grace period that it has found needed.
    pub(crate) fn note_needed(&self, target: GpSeq) {
        self.gp_seq_needed.raise(target);
    }

    /// For the thread: adds the announced queues to `watched`.
    pub(crate) fn collect(&self, watched: &mut Vec<&'static RcuData>) {
        // SAFETY: only `announce` stores these pointers, and queues are never freed.
        let queue = |pointer: *mut RcuData| unsafe { pointer.as_ref::<'static>() };
        // ORDERING: pairs with the exchange in `announce`. Model: `writers_share_a_request`.
        let newest = queue(self.arrivals.swap(ptr::null_mut(), Acquire));
        let next = |data: &&RcuData| queue(data.next_arrival.load(Relaxed));
        watched.extend(std::iter::successors(newest, next));
    }

    /// For the thread: sleeps until its next round is due. `own` is what its last round left to do,
    /// and `has_interrupted` whether that round issued a heavy fence. Meanwhile it calls `collect`
    /// after releases. Returns false if this round is to be the last.
    pub(crate) fn await_round(
        &self,
        own: Demand,
        has_interrupted: bool,
        collect: impl Fn(),
    ) -> bool {
        let mut state = self.state.lock();
        state.demand = state.demand.max(own);
        let mut since = (state.demand, sync::now());
        while !state.stopping {
            let now = sync::now();
            if state.demand != since.0 {
                since = (state.demand, now);
            }
            let left = state.until_round(now, now - since.1, has_interrupted);
            if left.is_some_and(|left| left.is_zero()) {
                break;
            }
            state.sleeping_on = Some(state.demand);
            state.expected = None;
            let ticket = self.posted.ticket();
            drop(state);
            // ORDERING: pairs with `note_release`. Model: `flagged_release_is_collected`.
            if self.news.fetch_and(!HAS_RELEASE, Acquire) & HAS_RELEASE != 0 {
                collect();
            }
            self.posted.wait(ticket, left);
            state = self.state.lock();
            state.sleeping_on = None;
        }
        let now = sync::now();
        state.demand = Demand::None;
        state.expected = Some(Overdue::since(now));
        state.last_round = Some(now);
        !state.stopping
    }

    /// For the thread, as it ends: leaves its work to the next one.
    pub(crate) fn hand_back(&self, own: Demand, watched: Vec<&'static RcuData>) {
        watched.into_iter().for_each(|data| _ = self.announce(data));
        let mut state = self.state.lock();
        state.demand = state.demand.max(own);
    }

    /// Ends the thread after one more round, and joins it. Returns whether work is left, or `None`,
    /// having done nothing, if a thread is late.
    pub(crate) fn stop(&self, spawner: &Spawner) -> Option<bool> {
        let mut state = spawner.lock_once_all_have_begun(&self.state)?;
        state.stopping = true;
        let thread = state.thread.take();
        drop(state);
        self.posted.notify_all();
        thread.into_iter().for_each(Thread::join);
        let mut state = self.state.lock();
        state.stopping = false;
        state.expected = None;
        // ORDERING: as in `await_round`, for the thread that the caller then starts.
        let news = self.news.swap(0, Acquire);
        Some(state.demand != Demand::None || news & HAS_RELEASE != 0)
    }

    pub(crate) fn configure(&self, threads: Threads, batch_delay: Duration) {
        let mut state = self.state.lock();
        (state.threads, state.batch_delay) = (Some(threads), batch_delay);
        drop(state);
        self.posted.notify_all();
    }

    /// How long the thread has ignored a request, if a warning is due. No grace period is running,
    /// and none has been since `last_end`.
    pub(crate) fn claim_stall(
        &self,
        now: GpSeq,
        last_end: Option<Instant>,
        timeout: Duration,
    ) -> Option<Duration> {
        let mut state = self.state.lock();
        let is_requested = !now.has_reached(self.needed()) || state.demand >= Demand::Batched;
        let expected = state.expected.as_mut().filter(|_| is_requested)?;
        if let Some(last_end) = last_end {
            expected.not_before(last_end);
        }
        expected.claim_warning(sync::now(), timeout)
    }

    /// If `now` is short of what was requested, the next poll or retirement starts a thread for it.
    ///
    /// # Safety
    /// No other thread exists, and this one is in no other call on the requests.
    pub(crate) unsafe fn reset_after_fork(&self, now: GpSeq) {
        let is_requested = !now.has_reached(self.needed());
        let demand = if is_requested {
            Demand::Batched
        } else {
            Demand::None
        };
        // SAFETY: the caller's contract.
        unsafe { self.state.reset(State::new(demand)) };
        self.urgent_until.store(GpSeq::INITIAL, Relaxed);
        self.arrivals.store(ptr::null_mut(), Relaxed);
        self.news.store(0, Relaxed);
        self.lacks_thread.store(is_requested, Relaxed);
    }
}
