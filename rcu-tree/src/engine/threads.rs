//! Starting the engine's threads, and what happens when the system refuses.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use super::{Handle, local};
use crate::config::Config;
use crate::os::{self, ThreadOptions};
use crate::request::Demand;
use crate::sync::{self, Cell, Counter, Instant, Mutex, Thread, const_fn, thread_static};

/// How long after a refusal the next attempt is made.
const RETRY_AFTER: Duration = Duration::from_millis(100);
/// How often `start_threads` looks whether they are all ready.
const READY_POLL: Duration = Duration::from_micros(100);

thread_static! {
    static PLACES_THREADS_OF: Cell<Option<&'static Spawner>> = Cell::new(None);
}

#[derive(Debug)]
pub(super) struct Spawner {
    /// When a thread was last refused, unless one has started since.
    refused_at: Mutex<Option<Instant>>,
    /// Zero for the default.
    stack_size: Counter,
    /// Threads that have yet to finish their hook. No model waits for it, so it is std's there too.
    starting: AtomicUsize,
}

impl Spawner {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self {
                refused_at: Mutex::new(None),
                stack_size: Counter::new(),
                starting: AtomicUsize::new(0),
            }
        }
    }

    pub(super) fn configure(&self, config: &Config) {
        let stack_size = config.thread_stack_size.unwrap_or(0);
        self.stack_size.set(stack_size as u64);
    }

    /// Whether its threads are to run where and how this one does, not like the main thread: this
    /// one is in `start_threads`, or is one of them and is still as it was placed.
    fn is_led_by_this_thread(&self) -> bool {
        let led = PLACES_THREADS_OF.with(Cell::get);
        led.is_some_and(|it| std::ptr::eq(it, self))
    }

    /// Stops at zero, in case a hook has forked.
    fn one_fewer_starting(&self) {
        // ORDERING: pairs with the load in `start_threads`, whose caller then sees what the hooks
        // did. No model: ThreadSanitizer checks the pair.
        let one_fewer = |count: usize| count.checked_sub(1);
        let _was_zero = self.starting.fetch_update(Release, Relaxed, one_fewer);
    }

    /// # Safety
    /// No other thread exists, and this one is not spawning.
    pub(super) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.refused_at.reset(None) };
        self.starting.store(0, Relaxed);
    }
}

/// The right to start a domain's threads, and nothing else.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Threads(Handle);

impl Handle {
    pub(super) fn threads(self) -> Threads {
        Threads(self)
    }

    /// Starts every thread of the domain that is not running, placed as this one is. Returns once
    /// each has run its hook.
    ///
    /// # Panics
    /// Panics inside a section or a callback.
    #[track_caller]
    pub fn start_threads(self) {
        self.assert_may_block_on_callbacks("`start_threads`");
        self.start();
        let engine = self.engine;
        let outer = PLACES_THREADS_OF.with(|it| it.replace(Some(&engine.spawner)));
        engine.requests.post(Demand::None);
        engine.pool.start_every_thread();
        PLACES_THREADS_OF.with(|it| it.set(outer));
        // ORDERING: pairs with the exchange in `one_fewer_starting`.
        while engine.spawner.starting.load(Acquire) > 0 {
            sync::sleep(READY_POLL);
        }
    }
}

impl Threads {
    pub(crate) fn start_gp_thread(self) -> Option<Thread> {
        self.spawn("rcu_gp".to_owned(), move || self.0.gp_thread().run())
    }

    pub(crate) fn start_callback_thread(self, number: usize) -> Option<Thread> {
        let body = move || self.0.engine.pool.run_thread(number, self.0.invoker());
        self.spawn(format!("rcu_cb/{number}"), body)
    }

    /// Has `rcu_gp` keep trying to start a callback thread.
    pub(crate) fn retry_later(self) {
        self.0.engine.requests.post(Demand::Revisit);
    }

    /// A run of refusals is reported once.
    fn spawn(self, name: String, body: impl FnOnce() + Send + 'static) -> Option<Thread> {
        let spawner = &self.0.engine.spawner;
        let mut refused_at = spawner.refused_at.lock();
        if !os::HAS_THREADS || refused_at.is_some_and(|at| sync::now() - at < RETRY_AFTER) {
            return None;
        }
        let options = ThreadOptions {
            name: name.clone(),
            stack_size: Some(spawner.stack_size.get() as usize).filter(|&size| size > 0),
            follows_main_thread: !spawner.is_led_by_this_thread(),
        };
        let own_name = name.clone();
        let body = move || {
            self.prepare_this_thread(own_name);
            body();
        };
        spawner.starting.fetch_add(1, Relaxed);
        let spawned = sync::spawn(options, Box::new(body));
        if let Err(error) = &spawned {
            spawner.one_fewer_starting();
            if refused_at.is_none() {
                self.0.engine.reporter.warn(format_args!(
                    "cannot start the thread {name}: {error}; until it starts, callers will do its \
                     work, and destructors may wait for a barrier"
                ));
            }
        }
        *refused_at = spawned.is_err().then(sync::now);
        spawned.ok()
    }

    /// From here on, all user code on this thread counts as a callback.
    fn prepare_this_thread(self, name: String) {
        let engine = self.0.engine;
        // Left set, to cover the destructors of the callbacks' thread-locals too.
        local::context(|context| context.in_callback.set(true));
        engine.reporter.contain("the thread hook", || {
            match engine.settings.read(|config| config.thread_hook.clone()) {
                Some(hook) => hook.call(&name),
                None => PLACES_THREADS_OF.with(|it| it.set(Some(&engine.spawner))),
            }
        });
        engine.spawner.one_fewer_starting();
    }
}
