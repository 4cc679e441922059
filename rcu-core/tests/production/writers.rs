//! What one writer can and cannot do to the others.

use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, RcuCell, domain};
use rcu_tree::__private::{Event, tally};
use rcu_tree::Cost;

use crate::fixtures::{block_on, queue_tracked};
use crate::support::{Drops, wait_until, within_timeout};

/// Leaves a thread inside its queue's lock, as if it had lost its CPU there, until the sender is
/// dropped. It has callbacks of both kinds pending.
fn stop_a_writer_in_its_lock<D: Domain>() -> (mpsc::Sender<()>, thread::JoinHandle<()>) {
    let (resume, resumed) = mpsc::channel();
    let (stop, stopped) = mpsc::channel();
    let resumed = Arc::new(Mutex::new(Some(resumed)));
    let writer = thread::spawn(move || {
        let writer = thread::current().id();
        while resumed.lock().unwrap().is_some() {
            let state = Box::new((Arc::clone(&resumed), stop.clone()));
            let free = move || {
                let is_writer = thread::current().id() == writer;
                if let Some(resumed) = is_writer.then(|| state.0.lock().unwrap().take()).flatten() {
                    state.1.send(()).unwrap();
                    resumed.recv().unwrap_err();
                }
            };
            D::call(|| ());
            // SAFETY: it neither unwinds nor uses RCU.
            unsafe { D::__engine().defer_unchecked(Cost::Lazy, 0, free) };
        }
    });
    stopped.recv().unwrap();
    (resume, writer)
}

#[test]
fn writers_that_are_stopped_in_their_locks_delay_nobody() {
    domain!(Busy);
    within_timeout(|| {
        Busy::configure(|config| config.max_callback_threads = 1).unwrap();
        let stopped = [(); 3].map(|()| stop_a_writer_in_its_lock::<Busy>());
        let drops = Drops::new();
        for _ in 0..5 {
            queue_tracked::<Busy>(&drops, 10);
            block_on(Busy::synchronize_async());
            wait_until("another thread's callbacks run", || drops.live() == 0);
        }
        assert!(Busy::stats().callbacks_pending > 0);
        for (resume, writer) in stopped {
            drop(resume);
            writer.join().unwrap();
        }
        wait_until("theirs run too", || Busy::stats().callbacks_pending == 0);
    });
}

#[test]
fn writers_take_shared_locks_for_each_grace_period_and_not_each_retirement() {
    domain!(Many);
    const WRITERS: usize = 64;
    const WRITES: u64 = 50;
    within_timeout(|| {
        let start = Barrier::new(WRITERS);
        let counts = || [Event::Lock, Event::Request, Event::RequestPastRoot].map(tally);
        // A loaded machine must not make a backlog overdue: sampling the meter takes a lock.
        Many::configure(|config| config.throttle_age = Duration::MAX).unwrap();
        let write = || {
            Many::call(|| ());
            start.wait();
            let before = counts();
            for _ in 0..WRITES {
                thread::sleep(Duration::from_millis(2));
                Many::call(|| ());
            }
            let after = counts();
            [0, 1, 2].map(|event| after[event] - before[event])
        };
        let each = thread::scope(|scope| {
            [(); WRITERS]
                .map(|()| scope.spawn(write))
                .map(|it| it.join().unwrap())
        });
        let [locks, requests, first] =
            [0, 1, 2].map(|event| each.iter().map(|it| it[event]).sum::<u64>());
        Many::barrier();
        let grace_periods = Many::stats().grace_periods;
        assert_eq!(requests, WRITERS as u64 * WRITES);
        assert!(
            (1..=grace_periods).contains(&first),
            "{first} in {grace_periods}"
        );
        // One for the first request, and perhaps one for the first queue to arrive in each visit.
        assert!(locks <= 4 * grace_periods, "{locks} in {grace_periods}");
    });
}

#[test]
fn a_closure_that_claims_to_be_lazy_may_panic_and_queue() {
    domain!(Claimed);
    within_timeout(|| {
        let (cell, drops) = (RcuCell::new_in(0, Claimed), Drops::new());
        for _ in 0..20 {
            let counted = drops.clone();
            let engine = Claimed::__engine();
            engine.defer(Cost::Lazy, || std::panic::resume_unwind(Box::new(())));
            engine.defer(Cost::Lazy, move || queue_tracked::<Claimed>(&counted, 1));
            (0..300).for_each(|number| cell.store(number));
            Claimed::synchronize();
            (0..300).for_each(|number| cell.store(number));
        }
        Claimed::barrier();
        Claimed::barrier();
        assert_eq!(
            (Claimed::stats().callbacks_panicked, drops.dropped()),
            (20, 20)
        );
    });
}
