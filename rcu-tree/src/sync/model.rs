//! The shim's loom back end, and the harness that runs a model on it.
//!
//! Each thread has a hidden atomic. A light fence is an `AcqRel` read-modify-write of the thread's
//! own, and the process barrier a `Relaxed` one of everyone's. So light pairs with heavy but not
//! with light, as on hardware. Time stands still and no wait times out, so a lost wake-up is a
//! deadlock.
//!
//! Loom leaves out schedules that it takes to be equivalent, and it is too eager: it does not
//! reorder fences, and it compares a write only with the latest access, which is often the writer's
//! own load. [`Model::thorough`] makes up for both.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Once;

use loom::sync::atomic::AtomicUsize;
use rcu_segcblist::GpSeq;

/// How the modelled system answers `membarrier`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Membarrier {
    /// It works.
    Works,
    /// It does not exist.
    Missing,
    /// It exists, but every barrier is refused; visiting each CPU works instead.
    Refused,
    /// It exists, but every barrier is refused, and so is the substitute.
    RefusedWithoutSubstitute,
}

/// The system that a model runs on.
#[derive(Clone, Copy, Debug)]
pub struct Model {
    preemptions: usize,
    threads: bool,
    spins: usize,
    is_thorough: bool,
    membarrier: Membarrier,
    first_seq: GpSeq,
}

impl Default for Model {
    fn default() -> Self {
        Self::new()
    }
}

impl Model {
    /// Two preemptions, a working `membarrier`, and no engine threads: callers do the work.
    pub fn new() -> Self {
        Self {
            preemptions: 2,
            threads: false,
            spins: 0,
            is_thorough: false,
            membarrier: Membarrier::Works,
            first_seq: GpSeq::INITIAL,
        }
    }

    /// Bounds the preemptions in each execution.
    pub fn preemptions(self, preemptions: usize) -> Self {
        Self {
            preemptions,
            ..self
        }
    }

    /// Lets the engine start its threads. The model must end with a shutdown.
    pub fn with_threads(self) -> Self {
        Self {
            threads: true,
            ..self
        }
    }

    /// Also tries the engine's fences, and its loads of one integer, in every order. For models
    /// of the engine itself; it multiplies the schedules several times.
    pub fn thorough(self) -> Self {
        Self {
            is_thorough: true,
            ..self
        }
    }

    /// Gives each of the engine's spin loops one round. Otherwise they have none.
    pub fn with_spinning(self) -> Self {
        Self { spins: 1, ..self }
    }

    /// Chooses how `membarrier` behaves.
    pub fn membarrier(self, membarrier: Membarrier) -> Self {
        Self { membarrier, ..self }
    }

    /// Starts every engine's `gp_seq` here, a little after [`GpSeq::INITIAL`].
    pub fn starting_at(self, first_seq: GpSeq) -> Self {
        Self { first_seq, ..self }
    }

    /// Runs `body` under every schedule within the bound.
    ///
    /// # Panics
    /// Panics if anything in the model does, even a callback whose panic the engine catches.
    pub fn check(self, body: impl Fn() + Send + Sync + 'static) {
        watch_for_panics();
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound = Some(self.preemptions);
        builder.max_branches = 20_000;
        builder.check(move || {
            assert_nothing_panicked();
            let previous = WORLD.replace(Some(Rc::new(World {
                model: self,
                lanes: std::array::from_fn(|_| AtomicUsize::new(0)),
                next_lane: Cell::new(0),
                fence_order: shim::Conflict::new(),
                sleeps: Cell::new(0),
                has_failed_to_lock: Cell::new(false),
                leaked: RefCell::default(),
            })));
            IS_CLEANING_UP.set(true);
            drop(previous);
            IS_CLEANING_UP.set(false);
            body();
        });
        assert_nothing_panicked();
    }
}

std::thread_local!(static IS_CLEANING_UP: Cell<bool> = const { Cell::new(false) });

/// Whether what an earlier execution leaked is being dropped. Its atomics can no longer be used.
pub(crate) fn is_cleaning_up() -> bool {
    IS_CLEANING_UP.get()
}

std::thread_local!(static HAS_PANICKED: Cell<bool> = const { Cell::new(false) });

/// Loom reports a race by panicking, and a premature free races inside a callback.
fn watch_for_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            HAS_PANICKED.set(true);
            report(panic);
        }));
    });
    HAS_PANICKED.set(false);
}

fn assert_nothing_panicked() {
    assert!(
        !HAS_PANICKED.get(),
        "the engine caught a panic in the model"
    );
}

/// The state of one execution. Loom runs all of a model's threads on one OS thread.
struct World {
    model: Model,
    lanes: [AtomicUsize; loom::MAX_THREADS],
    next_lane: Cell<usize>,
    fence_order: shim::Conflict,
    sleeps: Cell<usize>,
    has_failed_to_lock: Cell<bool>,
    /// What the execution leaked, dropped when the next one begins.
    leaked: RefCell<Vec<Rc<dyn std::any::Any>>>,
}

std::thread_local!(static WORLD: RefCell<Option<Rc<World>>> = const { RefCell::new(None) });

fn world() -> Rc<World> {
    WORLD.with_borrow(Clone::clone).expect("use `Model::check`")
}

/// Where `gp_seq` starts in this model.
pub(crate) fn first_seq() -> GpSeq {
    world().model.first_seq
}

/// How many times the engine has put a thread to sleep in this execution.
pub fn sleeps() -> usize {
    world().sleeps.get()
}

/// The engine's event count, for a model of it alone.
#[doc(hidden)]
#[derive(Debug)]
pub struct EventCount(super::EventCount);

impl Default for EventCount {
    fn default() -> Self {
        Self(super::EventCount::new())
    }
}

impl EventCount {
    /// Sleeps until `is_done`.
    pub fn wait_until(&self, is_done: impl Fn() -> bool) {
        let mut ticket = self.0.ticket();
        while !is_done() {
            self.0.wait(ticket, None);
            ticket = self.0.ticket();
        }
    }

    /// Wakes every sleeper.
    pub fn notify_all(&self) {
        self.0.notify_all();
    }
}

/// Keeps `value` until the execution ends.
#[doc(hidden)]
pub fn leak<T>(value: T) -> &'static T {
    let value = Rc::new(value);
    let pointer = Rc::as_ptr(&value);
    world().leaked.borrow_mut().push(value);
    // SAFETY: the world keeps the value until every thread of this execution has ended.
    unsafe { &*pointer }
}

pub(super) mod shim {
    use std::io;
    use std::sync::OnceLock;
    use std::sync::atomic::Ordering::{self, AcqRel, Relaxed};
    use std::time::Duration;

    pub(crate) use std::cell::Cell;
    pub(crate) use std::time::Instant;

    pub(crate) use loom::hint::spin_loop;
    pub(crate) use loom::sync::MutexGuard;
    pub(crate) use loom::sync::atomic::{AtomicBool, AtomicPtr};
    pub(crate) use loom::thread::LocalKey;

    pub(crate) use super::leak;
    use super::{Membarrier, world};
    pub(crate) use {Mutex as LightMutex, MutexGuard as LightGuard};

    /// Makes a thorough model try the threads that touch it in either order. It is never read, so
    /// it synchronises nothing.
    #[derive(Debug)]
    pub(super) struct Conflict(AtomicBool);

    impl Conflict {
        pub(super) fn new() -> Self {
            Self(AtomicBool::new(false))
        }

        fn touch(&self) {
            if world().model.is_thorough {
                self.0.store(true, Relaxed);
            }
        }
    }

    macro_rules! atomic_integer {
        ($name:ident, $integer:ty) => {
            #[derive(Debug)]
            pub(crate) struct $name(loom::sync::atomic::$name, Conflict);

            impl $name {
                pub(crate) fn new(value: $integer) -> Self {
                    Self(loom::sync::atomic::$name::new(value), Conflict::new())
                }

                pub(crate) fn load(&self, order: Ordering) -> $integer {
                    self.1.touch();
                    self.0.load(order)
                }

                pub(crate) fn fetch_update(
                    &self,
                    set: Ordering,
                    fetch: Ordering,
                    update: impl FnMut($integer) -> Option<$integer>,
                ) -> Result<$integer, $integer> {
                    self.1.touch();
                    self.0.fetch_update(set, fetch, update)
                }
            }

            impl std::ops::Deref for $name {
                type Target = loom::sync::atomic::$name;

                fn deref(&self) -> &Self::Target {
                    &self.0
                }
            }
        };
    }
    atomic_integer!(AtomicU32, u32);
    atomic_integer!(AtomicU64, u64);

    pub(crate) fn fence(order: Ordering) {
        world().fence_order.touch();
        loom::sync::atomic::fence(order);
    }

    pub(crate) fn light_fence() {
        loom::thread_local!(static LANE: usize = {
            let world = world();
            world.next_lane.replace(world.next_lane.get() + 1)
        });
        let lane = LANE.with(|lane| *lane);
        world().lanes[lane].fetch_add(1, AcqRel);
    }

    fn interrupt_everyone_if(expected: Membarrier) -> bool {
        let world = world();
        let works = world.model.membarrier == expected;
        if works {
            for lane in &world.lanes {
                lane.fetch_add(1, Relaxed);
            }
        }
        works
    }

    pub(crate) fn has_process_barrier() -> bool {
        world().model.membarrier != Membarrier::Missing
    }

    pub(crate) fn process_barrier() -> bool {
        interrupt_everyone_if(Membarrier::Works)
    }

    pub(crate) fn visit_every_cpu() -> bool {
        interrupt_everyone_if(Membarrier::Refused)
    }

    pub(crate) fn spin_limit(rounds: usize) -> usize {
        rounds.min(world().model.spins)
    }

    pub(crate) fn now() -> Instant {
        static FROZEN: OnceLock<Instant> = OnceLock::new();
        *FROZEN.get_or_init(Instant::now)
    }

    pub(crate) fn sleep(_duration: Duration) {
        loom::thread::yield_now();
    }

    #[derive(Debug)]
    pub(crate) struct Thread(loom::thread::JoinHandle<()>);

    impl Thread {
        pub(crate) fn join(self) {
            self.0.join().expect("an engine thread panicked");
        }
    }

    pub(crate) fn spawn(
        _options: crate::os::ThreadOptions,
        body: Box<dyn FnOnce() + Send>,
    ) -> io::Result<Thread> {
        if !world().model.threads {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let builder = loom::thread::Builder::new().stack_size(1 << 14);
        builder.spawn(body).map(Thread)
    }

    #[derive(Debug)]
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }

        /// Every second failure lets the holder run, as the timer after a round's two visits would.
        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            let guard = self.0.try_lock().ok();
            let world = world();
            if guard.is_none()
                && world
                    .has_failed_to_lock
                    .replace(!world.has_failed_to_lock.get())
            {
                loom::thread::yield_now();
            }
            guard
        }

        pub(crate) unsafe fn reset(&self, _value: T) {
            unreachable!("models do not fork");
        }
    }

    /// A futex. The lock stands for the kernel's.
    #[derive(Debug)]
    pub(crate) struct WaitQueue(Mutex<()>, Condvar);

    impl WaitQueue {
        pub(crate) fn new() -> Self {
            Self(Mutex::new(()), Condvar::new())
        }

        pub(crate) fn wait(&self, word: &AtomicU32, expected: u32, limit: Option<Duration>) {
            let held = self.0.lock();
            if word.load(Relaxed) == expected {
                drop(self.1.wait(held, limit));
            }
        }

        pub(crate) fn wake_all(&self, _word: &AtomicU32) {
            drop(self.0.lock());
            self.1.notify_all();
        }
    }

    #[derive(Debug)]
    pub(crate) struct Condvar(loom::sync::Condvar);

    impl Condvar {
        pub(crate) fn new() -> Self {
            Self(loom::sync::Condvar::new())
        }

        pub(crate) fn wait<'a, T>(
            &self,
            guard: MutexGuard<'a, T>,
            _limit: Option<Duration>,
        ) -> MutexGuard<'a, T> {
            let world = world();
            world.sleeps.set(world.sleeps.get() + 1);
            self.0.wait(guard).unwrap()
        }

        pub(crate) fn notify_one(&self) {
            self.0.notify_one();
        }

        pub(crate) fn notify_all(&self) {
            self.0.notify_all();
        }
    }
}
