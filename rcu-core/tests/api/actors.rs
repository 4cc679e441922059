//! Readers, waiters and callbacks whose progress a test controls.

use std::panic::resume_unwind;
use std::pin::pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, JoinHandle, Thread};
use std::time::Duration;

use rcu_core::{Domain, RcuPtr};

use crate::support::wait_until;

/// Leaves time for something that must not happen. A slow machine can only make the test miss it.
pub fn give_it_time() {
    thread::sleep(Duration::from_millis(15));
}

/// Work on another thread.
pub struct Task<R = ()>(JoinHandle<R>);

impl<R: Send + 'static> Task<R> {
    pub fn spawn(work: impl FnOnce() -> R + Send + 'static) -> Self {
        Self(thread::spawn(work))
    }

    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }

    #[track_caller]
    pub fn assert_blocked(&self) {
        give_it_time();
        assert!(!self.is_finished(), "the wait ended early");
    }

    /// Also waits for the thread's thread-locals to be dropped.
    #[track_caller]
    pub fn finish(self) -> R {
        wait_until("the task finishes", || self.is_finished());
        self.0.join().unwrap_or_else(|panic| resume_unwind(panic))
    }
}

/// A thread that holds something, usually a guard, until it is released.
pub struct Holder {
    keep: mpsc::Sender<()>,
    task: Task,
}

impl Holder {
    /// Returns once `take` has.
    pub fn of<T>(take: impl FnOnce() -> T + Send + 'static) -> Self {
        let (keep, released) = mpsc::channel();
        let (report, taken) = mpsc::channel();
        let task = Task::spawn(move || {
            let _held = take();
            report.send(()).unwrap();
            let _closed = released.recv();
        });
        taken.recv().unwrap();
        Self { keep, task }
    }

    pub fn reader<D: Domain>() -> Self {
        Self::of(D::read_lock)
    }

    /// A thread that has read, and now sleeps.
    pub fn former_reader<D: Domain>() -> Self {
        Self::of(|| drop(D::read_lock()))
    }

    pub fn release(self) {
        drop(self.keep);
        self.task.finish();
    }
}

/// A callback that blocks until this is dropped.
pub struct BlockedCallback {
    _keep: mpsc::Sender<()>,
    started: Counter,
}

impl BlockedCallback {
    pub fn queue<D: Domain>() -> Self {
        let (_keep, released) = mpsc::channel();
        let started = Counter::default();
        let start = started.incrementer();
        D::call(move || {
            start();
            let _closed = released.recv();
        });
        Self { _keep, started }
    }

    pub fn running<D: Domain>() -> Self {
        let callback = Self::queue::<D>();
        wait_until("the callback starts", || callback.has_started());
        callback
    }

    pub fn has_started(&self) -> bool {
        self.started.get() > 0
    }
}

#[derive(Clone, Debug, Default)]
pub struct Counter(Arc<AtomicUsize>);

impl Counter {
    pub fn get(&self) -> usize {
        self.0.load(SeqCst)
    }

    pub fn incrementer(&self) -> impl FnOnce() + Send + 'static {
        let count = Arc::clone(&self.0);
        move || _ = count.fetch_add(1, SeqCst)
    }
}

/// Retires a value that has no destructor.
pub fn free_lazily<D: Domain>() {
    drop(RcuPtr::new_in(Box::new(0_u64), D::default()).take());
}

/// Starts `wait`, and returns once its grace period has fenced a reader that holds it up.
pub fn begin_held_up<D: Domain>(wait: fn()) -> Task {
    let fences = D::stats().heavy_fences;
    let waiter = Task::spawn(wait);
    wait_until("the grace period begins", || {
        D::stats().heavy_fences > fences
    });
    waiter
}

/// Asserts that `reader` holds up a grace period until `release` is called on it.
#[track_caller]
pub fn assert_holds_up<D: Domain, R>(reader: R, release: impl FnOnce(R)) {
    let waiter = Task::spawn(D::synchronize);
    waiter.assert_blocked();
    release(reader);
    waiter.finish();
}

/// A waker that counts.
pub struct Wakes {
    count: AtomicUsize,
    thread: Thread,
}

impl Wakes {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            count: AtomicUsize::new(0),
            thread: thread::current(),
        })
    }

    pub fn count(&self) -> usize {
        self.count.load(SeqCst)
    }

    pub fn poll<F: Future + Unpin>(self: &Arc<Self>, future: &mut F) -> Poll<F::Output> {
        pin!(future).poll(&mut Context::from_waker(&Waker::from(Arc::clone(self))))
    }
}

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.count.fetch_add(1, SeqCst);
        self.thread.unpark();
    }
}

/// The smallest executor. It polls again only when woken, so a lost wake-up hangs it.
pub fn block_on<F: Future>(future: F) -> F::Output {
    let (mut future, wakes) = (pin!(future), Wakes::new());
    loop {
        let before = wakes.count();
        if let Poll::Ready(output) = wakes.poll(&mut future) {
            return output;
        }
        while wakes.count() == before {
            thread::park();
        }
    }
}
