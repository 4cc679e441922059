//! Starting the engine's threads, and what happens when the system refuses, or holds one back.

use std::fmt;
use std::panic::{AssertUnwindSafe, RefUnwindSafe};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use crate::config::Config;
use crate::context;
use crate::os::{self, ThreadOptions};
use crate::report::Reporter;
use crate::settings::Settings;
use crate::sync::{
    self, Cell, Counter, Instant, Link, Mutex, MutexGuard, Thread, const_fn, thread_static,
};

/// How long after a refusal the next attempt is made.
const RETRY_AFTER: Duration = Duration::from_millis(100);
/// How long a new thread gets to begin, before those who wait for it do its work.
const START_LIMIT: Duration = Duration::from_secs(1);
/// How often a caller looks whether new threads are ready.
const READY_POLL: Duration = Duration::from_micros(100);

thread_static! {
    static PLACES_THREADS_OF: Cell<Option<&'static Spawner>> = Cell::new(None);
}

/// What one of the library's threads is for.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Duty {
    GracePeriods,
    /// With the thread's number.
    Callbacks(usize),
}

/// Does a duty until the domain is shut down.
struct Main(Box<dyn Fn(Duty) + Send + Sync + RefUnwindSafe>);

impl fmt::Debug for Main {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Main(..)")
    }
}

#[derive(Debug)]
pub(crate) struct Spawner {
    /// Set when the domain starts.
    main: Link<Main>,
    /// When a thread was last refused, unless one has started since.
    refused_at: Mutex<Option<Instant>>,
    /// Zero for the default.
    stack_size: Counter,
    /// Threads that have yet to finish their hook. No model waits for it, so it is std's there too.
    starting: AtomicUsize,
    /// Those of them that have yet to begin, and since when there have been any.
    held_back: AtomicUsize,
    held_back_since: Mutex<Option<Instant>>,
}

impl Spawner {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                main: Link::empty(),
                refused_at: Mutex::new(None),
                stack_size: Counter::new(),
                starting: AtomicUsize::new(0),
                held_back: AtomicUsize::new(0),
                held_back_since: Mutex::new(None),
            }
        }
    }

    pub(crate) fn set_main(&self, main: impl Fn(Duty) + Send + Sync + 'static) {
        let main = AssertUnwindSafe(main);
        let main = Main(Box::new(move |duty| (*main)(duty)));
        self.main.set_static(sync::leak(main));
    }

    /// Places the threads that `start` starts as this one is placed. Returns once every thread has
    /// run its hook, or one is late.
    pub(crate) fn lead(&'static self, start: impl FnOnce()) {
        let outer = PLACES_THREADS_OF.with(|it| it.replace(Some(self)));
        start();
        PLACES_THREADS_OF.with(|it| it.set(outer));
        if !self.await_new_threads_afresh() {
            return;
        }
        // ORDERING: pairs with the exchange in `one_fewer_starting`.
        while self.starting.load(Acquire) > 0 && !self.has_late_thread() {
            sync::sleep(READY_POLL);
        }
    }

    /// Whether a thread that the system accepted has not begun in good time. It may need the loader's
    /// lock, which a library's constructor holds, and on Windows a thread-local's destructor. So a
    /// caller that waits for it could wait for ever. So could one whose process has lost its other threads.
    pub(crate) fn has_late_thread(&self) -> bool {
        let is_late = |since: Instant| sync::now() - since >= START_LIMIT;
        os::is_process_ending()
            || self.held_back.load(Relaxed) > 0 && self.held_back_since.lock().is_some_and(is_late)
    }

    /// Blocks until every new thread has begun, which usually takes microseconds. False if one is
    /// late.
    pub(crate) fn await_new_threads(&self) -> bool {
        self.await_new_threads_unless(|| self.has_late_thread())
    }

    /// Like [`await_new_threads`](Self::await_new_threads), but a thread that is late already gets
    /// its time again: whatever held it back may have just ended.
    pub(crate) fn await_new_threads_afresh(&self) -> bool {
        let began = sync::now();
        self.await_new_threads_unless(|| {
            sync::now() - began >= START_LIMIT && self.has_late_thread()
        })
    }

    /// Takes a lock under which threads are started, at a moment when all have begun and so can be
    /// joined. `None` if one is late.
    pub(crate) fn lock_once_all_have_begun<'a, T>(
        &self,
        state: &'a Mutex<T>,
    ) -> Option<MutexGuard<'a, T>> {
        while self.await_new_threads_afresh() {
            let state = state.lock();
            if self.held_back.load(Relaxed) == 0 {
                return Some(state);
            }
        }
        None
    }

    fn await_new_threads_unless(&self, gives_up: impl Fn() -> bool) -> bool {
        if os::is_process_ending() {
            return false;
        }
        while self.held_back.load(Relaxed) > 0 {
            if gives_up() {
                return false;
            }
            sync::sleep(READY_POLL);
        }
        true
    }

    /// Time stands still in a model, so no thread is ever late there.
    fn one_more_held_back(&self) {
        if !cfg!(rcu_loom) {
            let mut since = self.held_back_since.lock();
            if self.held_back.fetch_add(1, Relaxed) == 0 {
                *since = Some(sync::now());
            }
        }
    }

    fn one_fewer_held_back(&self) {
        if !cfg!(rcu_loom) {
            self.held_back.fetch_sub(1, Relaxed);
        }
    }

    pub(crate) fn configure(&self, config: &Config) {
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
        // ORDERING: pairs with the load in `lead`, whose caller then sees what the hooks
        // did. No model: ThreadSanitizer checks the pair.
        let one_fewer = |count: usize| count.checked_sub(1);
        let _was_zero = self.starting.fetch_update(Release, Relaxed, one_fewer);
    }

    /// # Safety
    /// No other thread exists, and this one is not spawning.
    pub(crate) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe {
            self.refused_at.reset(None);
            self.held_back_since.reset(None);
        }
        self.held_back.store(0, Relaxed);
        self.starting.store(0, Relaxed);
    }
}

/// The right to start a domain's threads, and nothing else.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Threads {
    pub(crate) spawner: &'static Spawner,
    pub(crate) settings: &'static Settings,
    pub(crate) reporter: &'static Reporter,
}

impl Threads {
    /// A run of refusals is reported once.
    pub(crate) fn spawn(self, duty: Duty) -> Option<Thread> {
        let spawner = self.spawner;
        let main = spawner.main.get()?;
        let mut refused_at = spawner.refused_at.lock();
        if !os::HAS_THREADS || refused_at.is_some_and(|at| sync::now() - at < RETRY_AFTER) {
            return None;
        }
        let name = match duty {
            Duty::GracePeriods => "rcu_gp".to_owned(),
            Duty::Callbacks(number) => format!("rcu_cb/{number}"),
        };
        let options = ThreadOptions {
            name: name.clone(),
            stack_size: Some(spawner.stack_size.get() as usize).filter(|&size| size > 0),
            follows_main_thread: !spawner.is_led_by_this_thread(),
        };
        let own_name = name.clone();
        let body = move || {
            self.prepare_this_thread(own_name);
            main.0(duty);
        };
        spawner.starting.fetch_add(1, Relaxed);
        spawner.one_more_held_back();
        let spawned = sync::spawn(options, Box::new(body));
        if let Err(error) = &spawned {
            spawner.one_fewer_held_back();
            spawner.one_fewer_starting();
            if refused_at.is_none() {
                self.reporter.warn(format_args!(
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
        os::await_loader();
        self.spawner.one_fewer_held_back();
        // Left set, to cover the destructors of the callbacks' thread-locals too.
        context::with(|context| context.in_callback.set(true));
        self.reporter.contain("the thread hook", || {
            match self.settings.read(|config| config.thread_hook.clone()) {
                Some(hook) => hook.call(&name),
                None => PLACES_THREADS_OF.with(|it| it.set(Some(self.spawner))),
            }
        });
        self.spawner.one_fewer_starting();
    }
}
