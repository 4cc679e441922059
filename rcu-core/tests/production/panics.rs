//! User code that panics while the engine is running it.

use std::panic::panic_any;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, RcuPtr, RunCallbacks, StallHandler, domain};

use crate::fixtures::{Parked, poll_with, queue_tracked, use_every_call, waker};
use crate::support::{Drops, wait_until, within_timeout};

struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        panic!("a destructor fails");
    }
}

/// `queue_failure` is called in the middle of a batch, on a domain with one callback thread.
fn the_batch_and_its_thread_survive<D: Domain>(queue_failure: fn()) {
    within_timeout(move || {
        D::configure(|config| config.max_callback_threads = 1).unwrap();
        let (sender, ran_on) = mpsc::channel();
        let note_thread = || {
            let sender = sender.clone();
            D::call(move || sender.send(thread::current().id()).unwrap());
        };
        let guard = D::read_lock();
        note_thread();
        queue_failure();
        note_thread();
        drop(guard);
        D::barrier();
        assert_eq!(ran_on.try_recv().unwrap(), ran_on.try_recv().unwrap());
        let stats = D::stats();
        assert_eq!((stats.callbacks_panicked, stats.callbacks_invoked), (1, 3));
        use_every_call::<D>();
    });
}

#[test]
fn in_a_callback() {
    domain!(Callback);
    the_batch_and_its_thread_survive::<Callback>(|| Callback::call(|| panic!("a callback fails")));
}

#[test]
fn in_a_callback_that_is_reading() {
    domain!(Reading);
    the_batch_and_its_thread_survive::<Reading>(|| {
        Reading::call(|| {
            let _guard = Reading::read_lock();
            panic!("a callback fails");
        });
    });
}

#[test]
fn in_a_destructor() {
    domain!(Destructor);
    the_batch_and_its_thread_survive::<Destructor>(|| {
        drop(RcuPtr::new_in(Box::new(Bomb), Destructor).take());
    });
}

#[test]
fn with_a_payload_whose_destructor_panics() {
    domain!(Payload);
    the_batch_and_its_thread_survive::<Payload>(|| Payload::call(|| panic_any(Bomb)));
}

#[test]
fn in_a_callback_that_calls_a_barrier() {
    domain!(Misused);
    the_batch_and_its_thread_survive::<Misused>(|| Misused::call(Misused::barrier));
}

#[test]
fn in_a_callback_on_the_writer() {
    domain!(Inline);
    within_timeout(|| {
        Inline::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
        let (writer, drops) = (thread::current().id(), Drops::new());
        while Inline::stats().callbacks_panicked == 0 {
            Inline::call(move || assert_ne!(thread::current().id(), writer));
            queue_tracked::<Inline>(&drops, 10);
            Inline::synchronize();
        }
        Inline::barrier();
        assert_eq!(drops.live(), 0);
    });
}

fn other_wakers_are_woken<D: Domain, F: Future<Output = ()> + Unpin + 'static>(begin: fn() -> F) {
    within_timeout(move || {
        let guard = D::read_lock();
        D::call(|| ());
        let (wake, woken) = mpsc::channel();
        let wakers = [
            waker(|| panic!("a waker fails")),
            waker(move || wake.send(()).unwrap()),
        ];
        let mut futures = [begin(), begin()];
        for (future, waker) in futures.iter_mut().zip(&wakers) {
            assert!(poll_with(future, waker).is_pending());
        }
        drop(guard);
        woken.recv().unwrap();
        assert_eq!(D::stats().callbacks_panicked, 1);
        assert!(
            futures
                .iter_mut()
                .all(|future| poll_with(future, &wakers[1]).is_ready())
        );
        use_every_call::<D>();
    });
}

#[test]
fn in_the_waker_of_a_grace_period() {
    domain!(Grace);
    other_wakers_are_woken::<Grace, _>(Grace::synchronize_async);
}

#[test]
fn in_the_waker_of_a_barrier() {
    domain!(Barrier);
    other_wakers_are_woken::<Barrier, _>(Barrier::barrier_async);
}

fn the_wait_survives_its_stall_handler<D: Domain>(wait: fn()) {
    within_timeout(move || {
        D::configure(|config| {
            config.stall_timeout = Duration::from_millis(5);
            config.stall_handler = Some(StallHandler::new(|_| panic!("a handler fails")));
        })
        .unwrap();
        let reader = Parked::reader::<D>();
        let waiter = thread::spawn(wait);
        wait_until("the handler has failed twice", || {
            D::stats().callbacks_panicked >= 2
        });
        drop(reader);
        waiter.join().unwrap();
        use_every_call::<D>();
    });
}

#[test]
fn in_a_stall_handler_on_a_waiter() {
    domain!(Waiter);
    the_wait_survives_its_stall_handler::<Waiter>(Waiter::synchronize);
}

#[test]
fn in_a_stall_handler_on_the_grace_period_thread() {
    domain!(Background);
    the_wait_survives_its_stall_handler::<Background>(|| Background::call(|| ()));
}
