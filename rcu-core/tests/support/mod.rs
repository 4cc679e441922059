//! What the test binaries share.

#![allow(dead_code, reason = "each binary uses a part")]

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

/// Generous, for sanitizers and emulators on a loaded machine.
pub const TIMEOUT: Duration = Duration::from_secs(120);

/// `.ci/sanitize thread` sets this variable.
pub fn is_under_thread_sanitizer() -> bool {
    std::env::var_os("TSAN_OPTIONS").is_some()
}

/// A sanitizer takes over the signal stacks, by which Linux's back end knows std's threads. Warnings
/// then have only the first 15 bytes of a name.
pub fn are_thread_names_cut() -> bool {
    is_under_thread_sanitizer() || std::env::var_os("ASAN_OPTIONS").is_some()
}

/// Runs `test` on a thread of its own, and fails if it hangs.
pub fn within_timeout<R: Send + 'static>(test: impl FnOnce() -> R + Send + 'static) -> R {
    let (running, finished) = mpsc::channel::<()>();
    let name = thread::current().name().unwrap_or("test").to_owned();
    let body = move || {
        let _running = running;
        test()
    };
    let runner = thread::Builder::new().name(name).spawn(body).unwrap();
    assert_ne!(
        finished.recv_timeout(TIMEOUT),
        Err(RecvTimeoutError::Timeout),
        "the test hung"
    );
    runner.join().unwrap_or_else(|panic| resume_unwind(panic))
}

/// Waits for something that must happen by itself.
#[track_caller]
pub fn wait_until(what: &str, mut has_happened: impl FnMut() -> bool) {
    let began = Instant::now();
    while !has_happened() {
        assert!(
            began.elapsed() < TIMEOUT / 2,
            "timed out waiting until {what}"
        );
        thread::sleep(Duration::from_micros(200));
    }
}

/// The message with which `misuse` panics.
#[track_caller]
pub fn panic_message<R>(misuse: impl FnOnce() -> R) -> String {
    let Err(payload) = catch_unwind(AssertUnwindSafe(misuse)) else {
        panic!("it did not panic")
    };
    let text = payload.downcast_ref::<String>().map(String::as_str);
    text.or(payload.downcast_ref::<&str>().copied())
        .expect("a text message")
        .to_owned()
}

/// Counts the [`Tracked`] values made from it, and their drops.
#[derive(Clone, Debug, Default)]
pub struct Drops(Arc<Counts>);

#[derive(Debug, Default)]
struct Counts {
    made: AtomicUsize,
    dropped: AtomicUsize,
}

impl Drops {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn track<T>(&self, value: T) -> Tracked<T> {
        self.0.made.fetch_add(1, SeqCst);
        Tracked {
            value,
            drops: self.clone(),
        }
    }

    pub fn made(&self) -> usize {
        self.0.made.load(SeqCst)
    }

    pub fn dropped(&self) -> usize {
        self.0.dropped.load(SeqCst)
    }

    pub fn live(&self) -> usize {
        let dropped = self.dropped();
        self.made()
            .checked_sub(dropped)
            .expect("a value was dropped twice")
    }
}

/// A value whose drop is counted. A clone counts as another.
#[derive(Debug)]
pub struct Tracked<T = u64> {
    pub value: T,
    drops: Drops,
}

impl<T: Clone> Clone for Tracked<T> {
    fn clone(&self) -> Self {
        self.drops.track(self.value.clone())
    }
}

impl<T> Drop for Tracked<T> {
    fn drop(&mut self) {
        self.drops.0.dropped.fetch_add(1, SeqCst);
    }
}

mod allocator_local;
#[allow(unused_imports, reason = "each binary uses a part")]
pub(crate) use allocator_local::*;
