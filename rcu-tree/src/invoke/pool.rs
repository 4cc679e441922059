//! The callback threads, `rcu_cb/N`, and the scheduled lists that they take in turn.

use std::collections::VecDeque;

use crate::config::Config;
use crate::os;
use crate::queue::{Jobs, Nocb};
use crate::request::{Demand, Requests};
use crate::sync::{Condvar, Mutex, Thread, const_fn};
use crate::threads::{Duty, Spawner, Threads};

#[derive(Debug)]
pub(crate) struct Pool {
    state: Mutex<State>,
    submitted: Condvar,
    /// Where threads past a lowered cap sleep. One that ended would have nobody to join it.
    cap_raised: Condvar,
}

#[derive(Debug)]
struct State {
    ready: VecDeque<&'static Nocb>,
    /// By thread number.
    workers: Vec<Thread>,
    /// Threads within the cap that are running no list.
    idle: usize,
    /// These four are set when the domain starts.
    threads: Option<Threads>,
    requests: Option<&'static Requests>,
    cap: usize,
    batch_limit: usize,
    stopping: bool,
}

impl State {
    const NEW: Self = Self {
        ready: VecDeque::new(),
        workers: Vec::new(),
        idle: 0,
        threads: None,
        requests: None,
        cap: 0,
        batch_limit: 0,
        stopping: false,
    };

    /// Starts a thread if lists outnumber idle threads, or if there is none and `at_least_one`.
    /// Returns whether the lists, or that wish, have a thread to serve them.
    fn start_threads(&mut self, at_least_one: bool) -> bool {
        let wants_one = !self.stopping && (at_least_one || !self.ready.is_empty());
        while wants_one && (self.workers.is_empty() || self.ready.len() > self.idle) {
            if !self.add_thread() {
                break;
            }
        }
        !wants_one || !self.workers.is_empty()
    }

    /// False at the cap, or if the system refuses.
    fn add_thread(&mut self) -> bool {
        let number = self.workers.len();
        let threads = self.threads.filter(|_| number < self.cap);
        let Some(thread) = threads.and_then(|it| it.spawn(Duty::Callbacks(number))) else {
            return false;
        };
        self.workers.push(thread);
        self.idle += 1;
        true
    }
}

impl Pool {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                state: Mutex::new(State::NEW),
                submitted: Condvar::new(),
                cap_raised: Condvar::new(),
            }
        }
    }

    /// Gives the threads the lists that have just been scheduled. It may have to start a thread, so
    /// a queue had better be unlocked.
    pub(crate) fn submit(&self, jobs: Jobs) {
        for nocb in jobs.into_iter().flatten() {
            let mut state = self.state.lock();
            state.ready.push_back(nocb);
            let has_thread = state.start_threads(false);
            let unserved = state.requests.filter(|_| !has_thread);
            drop(state);
            self.submitted.notify_one();
            if let Some(requests) = unserved {
                // `rcu_gp` keeps trying to start a thread.
                requests.post(Demand::Revisit);
            }
        }
    }

    /// False if a thread is needed, or `at_least_one` is wanted, and none can be started.
    pub(crate) fn start_threads(&self, at_least_one: bool) -> bool {
        self.state.lock().start_threads(at_least_one)
    }

    /// Whether a list that was submitted now would get a thread of its own.
    pub(crate) fn has_spare_thread(&self) -> bool {
        let state = self.state.lock();
        os::HAS_THREADS
            && state.ready.len() < state.idle + state.cap.saturating_sub(state.workers.len())
    }

    pub(crate) fn start_every_thread(&self) {
        let mut state = self.state.lock();
        while !state.stopping && state.add_thread() {}
    }

    /// The body of thread `number`. It has `run` take a list so many items further, and say whether
    /// the list has more.
    #[doc(alias = "rcu_nocb_kthread")]
    pub(crate) fn run_thread(
        &self,
        number: usize,
        run: impl Fn(&'static Nocb, usize) -> bool,
        before_sleep: fn(),
    ) {
        let mut state = self.state.lock();
        while !state.stopping {
            if number >= state.cap {
                // It may have been woken for a list.
                self.submitted.notify_one();
                state.idle -= 1;
                state = self.cap_raised.wait(state, None);
                state.idle += 1;
            } else if let Some(nocb) = state.ready.pop_front() {
                state.idle -= 1;
                let items = state.batch_limit;
                drop(state);
                let has_more = run(nocb, items);
                if !has_more {
                    before_sleep();
                }
                state = self.state.lock();
                state.idle += 1;
                state.ready.extend(has_more.then_some(nocb));
            } else {
                state = self.submitted.wait(state, None);
            }
        }
        state.idle -= 1;
    }

    /// Runs a batch of each list on the calling thread, because no thread can be started.
    pub(crate) fn stand_in(&self, run: impl Fn(&'static Nocb, usize) -> bool) {
        // No more than are there now, in case the callbacks keep queuing more.
        let count = self.state.lock().ready.len();
        for nocb in (0..count).map_while(|_| self.state.lock().ready.pop_front()) {
            // Markers are left out of the count.
            let items = nocb.counts.position().backlog() as usize + 8;
            let has_more = run(nocb, items);
            self.submit([has_more.then_some(nocb), None]);
        }
    }

    pub(crate) fn configure(&self, threads: Threads, requests: &'static Requests, config: &Config) {
        let mut state = self.state.lock();
        (state.threads, state.requests) = (Some(threads), Some(requests));
        (state.cap, state.batch_limit) = (config.max_callback_threads, config.batch_limit);
        drop(state);
        self.wake_all();
    }

    fn wake_all(&self) {
        self.submitted.notify_all();
        self.cap_raised.notify_all();
    }

    /// Ends every thread after its current batch, and joins it. Lists that are left stay queued.
    /// Returns false, having done nothing, if a thread is late.
    pub(crate) fn stop(&self, spawner: &Spawner) -> bool {
        let Some(mut state) = spawner.lock_once_all_have_begun(&self.state) else {
            return false;
        };
        state.stopping = true;
        let workers = std::mem::take(&mut state.workers);
        drop(state);
        self.wake_all();
        workers.into_iter().for_each(Thread::join);
        self.state.lock().stopping = false;
        true
    }

    /// # Safety
    /// No other thread exists, and this one is in no other call on the pool.
    pub(crate) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.state.reset(State::NEW) };
    }
}
