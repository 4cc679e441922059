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
}

#[derive(Debug)]
struct PoolState {
    ready: VecDeque<Job>,
    /// By thread number.
    workers: Vec<Worker>,
    /// Threads that are not running a job.
    idle: usize,
    /// Set when the domain starts.
    cap: usize,
    stopping: bool,
}

#[derive(Debug)]
struct Worker {
    thread: Thread,
    has_quit: bool,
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
        self.stopping || self.workers.first().is_some_and(|first| !first.has_quit)
    }
}

impl Pool {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self { state: Mutex::new(PoolState::new()), work: Condvar::new() }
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
            let vacant = state.workers.iter().position(|worker| worker.has_quit);
            let number = vacant.unwrap_or(state.workers.len());
            let Some(thread) = (number < state.cap).then(|| spawn(number)).flatten() else {
                break;
            };
            let worker = Worker {
                thread,
                has_quit: false,
            };
            match vacant {
                Some(number) => state.workers[number] = worker,
                None => state.workers.push(worker),
            }
            state.idle += 1;
        }
        !wants_one(&state)
    }

    /// Waits for a job for thread `number`, which is idle. `None` tells the thread to end.
    pub(crate) fn next_job(&self, number: usize) -> Option<Job> {
        let mut state = self.state.lock();
        let job = loop {
            if state.stopping || number >= state.cap {
                if let Some(worker) = state.workers.get_mut(number) {
                    worker.has_quit = true;
                }
                // It may have been woken for a job.
                self.work.notify_one();
                break None;
            }
            match state.ready.pop_front() {
                Some(job) => break Some(job),
                None => state = self.work.wait(state, None),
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
        self.work.notify_all();
    }

    /// Ends every thread after its current job, and joins it. Jobs that are left stay queued.
    pub(crate) fn stop(&self) {
        let mut state = self.state.lock();
        state.stopping = true;
        let workers = std::mem::take(&mut state.workers);
        drop(state);
        self.work.notify_all();
        workers.into_iter().for_each(|worker| worker.thread.join());
        self.state.lock().stopping = false;
    }

    /// # Safety
    /// No other thread exists, and this one is in no other call on the pool.
    pub(crate) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.state.reset(PoolState::new()) };
    }
}
