//! Starting the engine's threads, and what happens when the system refuses.

use std::time::{Duration, Instant};

use super::{Handle, local};
use crate::request::Demand;
use crate::sync::{self, Mutex, Thread, const_fn};

/// How long after a refusal the next attempt is made.
const RETRY_AFTER: Duration = Duration::from_millis(100);

/// When a thread was last refused, unless one has started since.
#[derive(Debug)]
pub(super) struct Spawner(Mutex<Option<Instant>>);

impl Spawner {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self(Mutex::new(None))
        }
    }

    /// # Safety
    /// No other thread exists, and this one is not spawning.
    pub(super) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.0.reset(None) };
    }
}

/// The right to start a domain's threads, and nothing else.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Threads(Handle);

impl Handle {
    pub(super) fn threads(self) -> Threads {
        Threads(self)
    }
}

impl Threads {
    pub(crate) fn start_gp_thread(self) -> Option<Thread> {
        self.spawn("rcu_gp".to_owned(), move || self.0.gp_thread().run())
    }

    pub(crate) fn start_callback_thread(self, number: usize) -> Option<Thread> {
        let engine = self.0.engine;
        let body = move || engine.pool.run_thread(number, &engine.reporter);
        self.spawn(format!("rcu_cb/{number}"), body)
    }

    /// Has `rcu_gp` keep trying to start a callback thread.
    pub(crate) fn retry_later(self) {
        self.0.engine.requests.post(Demand::Revisit);
    }

    /// Starts a thread, on which all user code counts as a callback. A run of refusals is reported
    /// once.
    fn spawn(self, name: String, body: impl FnOnce() + Send + 'static) -> Option<Thread> {
        let mut refused_at = self.0.engine.spawner.0.lock();
        if refused_at.is_some_and(|at| sync::now() - at < RETRY_AFTER) {
            return None;
        }
        let body = || {
            // Left set, to cover the destructors of the callbacks' thread-locals too.
            local::context(|context| context.in_callback.set(true));
            body();
        };
        let spawned = sync::spawn(name.clone(), Box::new(body));
        if let (Err(error), None) = (&spawned, *refused_at) {
            self.0.engine.reporter.warn(format_args!(
                "cannot start the thread {name}: {error}; callers will do its work until it starts"
            ));
        }
        *refused_at = spawned.is_err().then(sync::now);
        spawned.ok()
    }
}
