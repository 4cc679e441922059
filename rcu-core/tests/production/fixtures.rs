//! Readers, executors and wakers that misbehave on request.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, Receiver, Sender};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rcu_core::{Domain, RcuCell, Stall, StallHandler};

use crate::support::{Drops, wait_until};

/// A thread that is parked part-way through its work, until this is dropped.
pub struct Parked {
    resume: Option<Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Parked {
    /// Returns once the thread has run `begin`, whose result it keeps while it is parked.
    pub fn after<T>(name: &str, begin: impl FnOnce() -> T + Send + 'static) -> Self {
        let (resume, resumed) = mpsc::channel();
        let (arrive, arrived) = mpsc::channel();
        let body = move || {
            let _kept = begin();
            arrive.send(()).unwrap();
            resumed.recv().unwrap_err();
        };
        let thread = thread::Builder::new().name(name.to_owned()).spawn(body);
        arrived.recv().unwrap();
        Self {
            resume: Some(resume),
            thread: Some(thread.unwrap()),
        }
    }

    pub fn reader<D: Domain>() -> Self {
        Self::after("parked", D::read_lock)
    }
}

impl Drop for Parked {
    fn drop(&mut self) {
        self.resume = None;
        self.thread.take().unwrap().join().unwrap();
    }
}

/// A thread that repeats one step until this is dropped.
pub struct Busy {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Busy {
    /// Returns after the first step.
    pub fn repeating(mut step: impl FnMut() + Send + 'static) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let is_stopped = Arc::clone(&stop);
        let (begin, begun) = mpsc::channel();
        let thread = thread::spawn(move || {
            step();
            begin.send(()).unwrap();
            while !is_stopped.load(SeqCst) {
                step();
            }
        });
        begun.recv().unwrap();
        Self {
            stop,
            thread: Some(thread),
        }
    }

    pub fn reader<D: Domain>() -> Self {
        Self::repeating(|| drop(D::read_lock()))
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.stop.store(true, SeqCst);
        self.thread.take().unwrap().join().unwrap();
    }
}

/// Occupies a callback thread until the sender is dropped.
pub fn block_a_callback<D: Domain>() -> Sender<()> {
    let (release, released) = mpsc::channel();
    let (begin, begun) = mpsc::channel();
    D::call(move || {
        begin.send(()).unwrap();
        released.recv().unwrap_err();
    });
    begun.recv().unwrap();
    release
}

pub fn waker(on_wake: impl Fn() + Send + Sync + 'static) -> Waker {
    struct Calls<F>(F);

    impl<F: Fn()> Wake for Calls<F> {
        fn wake(self: Arc<Self>) {
            self.0();
        }
    }

    Arc::new(Calls(on_wake)).into()
}

pub fn poll_with<F: Future + Unpin>(future: &mut F, waker: &Waker) -> Poll<F::Output> {
    Pin::new(future).poll(&mut Context::from_waker(waker))
}

/// An executor that needs no thread and no lock, and so runs in a sandbox or a forked child.
pub fn block_on<F: Future>(future: F) -> F::Output {
    let this_thread = thread::current();
    let waker = waker(move || this_thread.unpark());
    let mut future = pin!(future);
    loop {
        match poll_with(&mut future, &waker) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}

/// The domain's stall warnings from now on.
pub fn stalls_after<D: Domain>(timeout: Duration) -> Receiver<Stall> {
    let (sender, stalls) = mpsc::channel();
    let handler = StallHandler::new(move |stall| drop(sender.send(stall.clone())));
    D::configure(|config| {
        config.stall_timeout = timeout;
        config.stall_handler = Some(handler);
    })
    .unwrap();
    stalls
}

/// Queues `count` callbacks, each of which drops a value that `drops` counts.
pub fn queue_tracked<D: Domain>(drops: &Drops, count: usize) {
    for _ in 0..count {
        let value = drops.track(());
        D::call(move || drop(value));
    }
}

/// Reads, retires and waits in every way, and checks each outcome.
pub fn use_every_call<D: Domain>() {
    let drops = Drops::new();
    let cell = RcuCell::new_in(drops.track(1), D::default());
    let (guard, owned) = (D::read_lock(), D::read_lock_owned());
    let (old, state) = (cell.get(&guard), D::start_poll());
    cell.store(drops.track(2));
    assert_eq!((old.value, cell.get(&owned).value), (1, 2));
    assert!(!D::poll_state(state));
    assert_eq!(drops.dropped(), 0);
    drop((guard, owned));
    wait_until("a polled state is reached", || D::poll_state(state));

    let waits: [fn(); 4] = [
        D::synchronize,
        D::synchronize_expedited,
        || D::cond_synchronize(D::get_state()),
        || block_on(D::synchronize_async()),
    ];
    for wait in waits {
        let state = D::get_state();
        wait();
        assert!(D::poll_state(state));
    }

    queue_tracked::<D>(&drops, 3);
    block_on(D::barrier_async());
    assert_eq!(drops.live(), 1);
    drop(cell);
    D::barrier();
    assert_eq!(drops.live(), 0);
}
