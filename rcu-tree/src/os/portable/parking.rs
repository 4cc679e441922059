//! Sleeping on a word where there is no futex, through `Thread::unpark`.

use std::cell::UnsafeCell;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU32, fence};
use std::thread::{self, Thread};
use std::time::Duration;

use crate::os::std_thread;

/// How long a thread sleeps instead, if it is too far into its exit to park.
const NAP: Duration = Duration::from_millis(1);

/// A sleeper has the entry.
const TAKEN: u32 = 1;
/// Its handle is in place.
const READY: u32 = 1 << 1;
/// The other bits count the wakers that are looking at the entry.
const WAKER: u32 = 1 << 2;

/// The threads that sleep on one word: a list that grows to as many as ever slept at once.
#[derive(Debug)]
pub(crate) struct WaitQueue {
    state: AtomicU32,
    /// Left behind for the next sleeper to drop, so that a waker never frees anything.
    sleeper: UnsafeCell<Option<Thread>>,
    next: OnceLock<Box<WaitQueue>>,
}

// SAFETY: `sleeper` is written only by the thread that took an entry which no waker was looking
// at, and read only by wakers that have seen it `READY` since.
unsafe impl Sync for WaitQueue {}

impl std::panic::RefUnwindSafe for WaitQueue {}

impl WaitQueue {
    pub(crate) const fn new() -> Self {
        Self {
            state: AtomicU32::new(0),
            sleeper: UnsafeCell::new(None),
            next: OnceLock::new(),
        }
    }

    pub(crate) fn wait(&self, word: &AtomicU32, expected: u32, limit: Option<Duration>) {
        let Some(this_thread) = std_thread::current() else {
            return thread::sleep(limit.map_or(NAP, |limit| limit.min(NAP)));
        };
        // The thread has one token, which its own code may be counting on. So a wait always leaves
        // one behind, and must first take any that is there.
        thread::park_timeout(Duration::ZERO);
        let mut entry = self;
        // ORDERING: pairs with the subtractions here and in `wake_all`, so the entry's last users
        // are done with it. No model: loom stands in for this file.
        while (entry.state.compare_exchange(0, TAKEN, Acquire, Relaxed)).is_err() {
            entry = entry.next.get_or_init(|| Box::new(Self::new()));
        }
        // SAFETY: the entry is ours, and no waker reads the handle until it is `READY`.
        unsafe { *entry.sleeper.get() = Some(this_thread.clone()) };
        // ORDERING: pairs with the addition in `wake_all`, which reads the handle.
        entry.state.fetch_add(READY, Release);
        // ORDERING: pairs with the fence in `wake_all`. Either it finds us, or we see the word change.
        fence(SeqCst);
        if word.load(Relaxed) == expected {
            limit.map_or_else(thread::park, thread::park_timeout);
        }
        entry.state.fetch_sub(TAKEN | READY, Release);
        this_thread.unpark();
    }

    pub(crate) fn wake_all(&self, _word: &AtomicU32) {
        fence(SeqCst);
        for entry in std::iter::successors(Some(self), |it| it.next.get().map(Box::as_ref)) {
            if entry.state.fetch_add(WAKER, Acquire) & READY != 0 {
                // SAFETY: the handle is in place, and nobody takes the entry while we are counted.
                unsafe { &*entry.sleeper.get() }
                    .iter()
                    .for_each(Thread::unpark);
            }
            entry.state.fetch_sub(WAKER, Release);
        }
    }
}
