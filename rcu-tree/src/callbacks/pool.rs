//! The lanes that are ready to run, and the roster of callback threads that take them.

use std::collections::VecDeque;

use super::{Cost, Queue};
use crate::sync::{Condvar, Mutex, Thread, const_fn};

/// A scheduled lane.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Job {
    pub(crate) queue: &'static Queue,
    pub(crate) cost: Cost,
}

#[derive(Debug)]
pub(crate) struct Pool {
    state: Mutex<PoolState>,
    work: Condvar,
    /// Where threads past a lowered cap sleep. One that ended would have nobody to join it.
    bench: Condvar,
}

#[derive(Debug)]
struct PoolState {
    ready: VecDeque<Job>,
    /// By thread number.
    workers: Vec<Thread>,
    /// Threads that are neither running a job nor on the bench.
    idle: usize,
    /// Set when the domain starts.
    cap: usize,
    stopping: bool,
}

impl PoolState {
    const fn new() -> Self {
        Self {
            ready: VecDeque::new(),
            workers: Vec::new(),
            idle: 0,
            cap: 0,
            stopping: false,
        }
    }

    fn is_manned(&self) -> bool {
        self.stopping || !self.workers.is_empty()
    }
}

impl Pool {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self { state: Mutex::new(PoolState::new()), work: Condvar::new(), bench: Condvar::new() }
        }
    }

    pub(crate) fn push(&self, job: Job) {
        self.state.lock().ready.push_back(job);
        self.work.notify_one();
    }

    /// Starts a thread if jobs outnumber idle threads, or if there is none and `at_least_one`.
    /// Returns whether the jobs, or that wish, have a thread to serve them.
    pub(crate) fn staff(
        &self,
        at_least_one: bool,
        spawn: impl Fn(usize) -> Option<Thread>,
    ) -> bool {
        let mut state = self.state.lock();
        let wants_one =
            |state: &PoolState| !state.is_manned() && (at_least_one || !state.ready.is_empty());
        while !state.stopping && (wants_one(&state) || state.ready.len() > state.idle) {
            let number = state.workers.len();
            let Some(thread) = (number < state.cap).then(|| spawn(number)).flatten() else {
                break;
            };
            state.workers.push(thread);
            state.idle += 1;
        }
        !wants_one(&state)
    }

    /// Waits for a job for thread `number`, which is idle. `None` tells the thread to end.
    pub(crate) fn next_job(&self, number: usize) -> Option<Job> {
        let mut state = self.state.lock();
        let job = loop {
            if state.stopping {
                break None;
            } else if number >= state.cap {
                // It may have been woken for a job.
                self.work.notify_one();
                state.idle -= 1;
                state = self.bench.wait(state, None);
                state.idle += 1;
            } else if let Some(job) = state.ready.pop_front() {
                break Some(job);
            } else {
                state = self.work.wait(state, None);
            }
        };
        state.idle -= 1;
        job
    }

    /// Makes a thread idle again, and puts its job at the back if it is `unfinished`.
    pub(crate) fn finish_job(&self, unfinished: Option<Job>) {
        let mut state = self.state.lock();
        state.idle += 1;
        state.ready.extend(unfinished);
    }

    /// A job for a caller that stands in for the threads.
    pub(crate) fn steal_job(&self) -> Option<Job> {
        self.state.lock().ready.pop_front()
    }

    pub(crate) fn set_cap(&self, cap: usize) {
        self.state.lock().cap = cap;
        self.wake_all();
    }

    fn wake_all(&self) {
        self.work.notify_all();
        self.bench.notify_all();
    }

    /// Ends every thread after its current job, and joins it. Jobs that are left stay queued.
    pub(crate) fn stop(&self) {
        let mut state = self.state.lock();
        state.stopping = true;
        let workers = std::mem::take(&mut state.workers);
        drop(state);
        self.wake_all();
        workers.into_iter().for_each(Thread::join);
        self.state.lock().stopping = false;
    }

    /// # Safety
    /// No other thread exists, and this one is in no other call on the pool.
    pub(crate) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.state.reset(PoolState::new()) };
    }
}
