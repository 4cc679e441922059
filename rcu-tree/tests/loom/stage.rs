//! What the models share: actors, the object that they race over, and the record of paths reached.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use loom::sync::atomic::AtomicBool;
use loom::sync::{Condvar, Mutex};
use loom::thread::{self, JoinHandle};
use rcu_tree::model::{self, Model};
use rcu_tree::{Handle, Haste, Section};

pub fn engine() -> Handle {
    rcu_tree::engine!("Model", Duration::ZERO)
}

// Loom runs a model's threads on the test's own thread, and does not see these.
thread_local! {
    static REACHED: RefCell<BTreeMap<&'static str, u64>> = RefCell::default();
    static UNFINISHED_ACTORS: Cell<usize> = const { Cell::new(0) };
}

/// Runs `scene`, which must call [`race`], and fails unless each of `paths` is reached.
pub fn check(model: Model, paths: &[&str], scene: impl Fn() + Send + Sync + 'static) {
    REACHED.take();
    model.thorough().check(move || {
        loom::stop_exploring();
        // Makes the engine, before any actor can race to.
        engine();
        scene();
        reach("executions", true);
    });
    let reached = REACHED.take();
    let name = std::thread::current().name().map(str::to_owned);
    println!("{}: {reached:?}", name.unwrap_or_default());
    for path in paths {
        assert!(reached.contains_key(path), "no schedule reached: {path}");
    }
}

/// Counts this execution toward `path`, if it `is_taken`.
pub fn reach(path: &'static str, is_taken: bool) {
    if is_taken {
        REACHED.with_borrow_mut(|reached| *reached.entry(path).or_default() += 1);
    }
}

/// Records how the only grace period so far got past its only reader.
pub fn reach_grace_period_path() {
    let is_forced = engine().stats().heavy_fences > 0;
    reach("watch", !is_forced);
    reach("force", is_forced && model::sleeps() == 0);
    reach("sleep", model::sleeps() > 0);
}

/// Records which side of the unlink a read fell on.
pub fn reach_found_or_too_late(is_linked: bool) {
    reach("found", is_linked);
    reach("too late", !is_linked);
}

/// A thread that has prepared, and waits for the race.
pub struct Actor(JoinHandle<()>);

impl Actor {
    /// Runs `prepare` on a new thread now, and `act` on it during the race.
    pub fn prepared<S>(
        prepare: impl FnOnce() -> S + Send + 'static,
        act: impl FnOnce(S) + Send + 'static,
    ) -> Self {
        let director = thread::current();
        let body = move || {
            let state = prepare();
            director.unpark();
            thread::park();
            act(state);
            UNFINISHED_ACTORS.set(UNFINISHED_ACTORS.get() - 1);
            if UNFINISHED_ACTORS.get() == 0 {
                director.unpark();
            }
        };
        let thread = thread::Builder::new().stack_size(1 << 14).spawn(body);
        thread::park();
        Self(thread.unwrap())
    }

    /// A thread that has no slot.
    pub fn new(act: impl FnOnce() + Send + 'static) -> Self {
        Self::prepared(|| (), |()| act())
    }

    /// A thread whose slot is online, and idle.
    pub fn online(act: impl FnOnce() + Send + 'static) -> Self {
        Self::prepared(|| drop(Guard::new()), |()| act())
    }

    /// A thread that is inside a section.
    pub fn reading(act: impl FnOnce(Guard) + Send + 'static) -> Self {
        Self::prepared(Guard::new, act)
    }

    /// A thread with no slot that unlinks `object`, waits for a grace period and frees it.
    pub fn updater(object: &'static Object) -> Self {
        Self::new(|| object.retire())
    }
}

/// Runs the actors to their ends, under every schedule. Any of them may go first at no cost in
/// preemptions, since this thread sleeps throughout.
pub fn race<const N: usize>(actors: [Actor; N]) {
    // Lets the engine's threads, if there are any, fall asleep.
    thread::yield_now();
    UNFINISHED_ACTORS.set(N);
    actors.iter().for_each(|actor| actor.0.thread().unpark());
    loom::explore();
    thread::park();
    loom::stop_exploring();
    actors.into_iter().for_each(|actor| actor.0.join().unwrap());
}

/// A level of a read section.
pub struct Guard(Section);

impl Guard {
    pub fn new() -> Self {
        Self(engine().enter())
    }

    /// That of a `load`.
    pub fn independent() -> Self {
        Self(engine().enter_independent())
    }

    pub fn quiescent(&mut self) {
        // SAFETY: the section is the engine's, and models free nothing for real.
        unsafe { engine().quiescent(&mut self.0) }
    }

    pub fn offline(&mut self, work: impl FnOnce()) {
        // SAFETY: as in `quiescent`.
        unsafe { engine().offline(&mut self.0, work) }
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        // Loom cannot go on once a model has failed.
        if !std::thread::panicking() {
            // SAFETY: as in `quiescent`, and this is the section's last use.
            unsafe { engine().exit(&self.0) }
        }
    }
}

/// Something that RCU protects. Its link is `Relaxed`, so all the ordering is the engine's.
pub struct Object {
    is_linked: AtomicBool,
    is_freed: loom::cell::Cell<bool>,
}

// SAFETY: loom fails the model if two uses of the cell race.
unsafe impl Sync for Object {}

impl Object {
    pub fn new() -> &'static Self {
        model::leak(Self {
            is_linked: AtomicBool::new(true),
            is_freed: loom::cell::Cell::new(false),
        })
    }

    /// Uses the object if it can be reached. The caller is inside a section.
    pub fn read(&self) -> bool {
        let is_linked = self.is_linked.load(Relaxed);
        if is_linked {
            self.touch();
        }
        is_linked
    }

    /// Uses the object through a reference that the caller's section has read already.
    pub fn touch(&self) {
        assert!(!self.is_freed(), "a reader used a freed object");
    }

    pub fn read_in_section(&self) -> bool {
        let _guard = Guard::new();
        self.read()
    }

    pub fn unlink(&self) {
        self.is_linked.store(false, Relaxed);
    }

    pub fn free(&self) {
        assert!(!self.is_freed.replace(true), "an object was freed twice");
    }

    pub fn is_freed(&self) -> bool {
        self.is_freed.get()
    }

    pub fn retire(&self) {
        self.unlink();
        synchronize();
        self.free();
    }
}

pub fn synchronize() {
    engine().synchronize(Haste::Normal);
}

/// Starts a grace period and takes it as far as it goes without waiting. For models without the
/// engine's threads, whose work a poll then does.
pub fn start_grace_period() {
    let state = engine().start_poll();
    assert!(!engine().poll_state(state), "no reader held it up");
}

/// A wake-up that a thread can wait for without the engine's help.
#[derive(Default)]
pub struct Signal {
    is_raised: Mutex<bool>,
    raised: Condvar,
}

impl Signal {
    pub fn new() -> &'static Self {
        model::leak(Self::default())
    }

    pub fn raise(&self) {
        *self.is_raised.lock().unwrap() = true;
        self.raised.notify_one();
    }

    pub fn wait(&self) {
        let mut is_raised = self.is_raised.lock().unwrap();
        while !std::mem::take(&mut *is_raised) {
            is_raised = self.raised.wait(is_raised).unwrap();
        }
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.raise();
    }
}

/// Polls `future` once, and again only when it is woken.
pub fn block_on(future: impl Future<Output = ()>) {
    let signal = Arc::new(Signal::default());
    let waker = Waker::from(Arc::clone(&signal));
    let mut future = pin!(future);
    let mut poll = || future.as_mut().poll(&mut Context::from_waker(&waker));
    let is_ready = poll().is_ready();
    reach("ready at once", is_ready);
    reach("woken", !is_ready);
    if !is_ready {
        signal.wait();
        assert!(poll().is_ready(), "a future was woken too soon");
    }
}
