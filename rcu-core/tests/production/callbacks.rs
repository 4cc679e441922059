//! Callbacks that queue, read, wait or block.

use std::cell::Cell;
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, RcuCell, RunCallbacks, domain};

use crate::fixtures::{block_a_callback, block_on, poll_with, queue_tracked, waker};
use crate::support::{Drops, wait_until, within_timeout};

/// Each link reports how many links are on its stack. It makes the next one ready and then queues
/// more, which would tempt a writer to run it there and then.
fn queue_chain<D: Domain>(links: usize, depths: Sender<usize>) {
    thread_local!(static DEPTH: Cell<usize> = const { Cell::new(0) });
    D::call(move || {
        DEPTH.set(DEPTH.get() + 1);
        depths.send(DEPTH.get()).unwrap();
        if links > 1 {
            queue_chain::<D>(links - 1, depths);
            for _ in 0..3 {
                D::synchronize();
                (0..100).for_each(|_| D::call(|| ()));
            }
        }
        DEPTH.set(DEPTH.get() - 1);
    });
}

fn a_chain_runs_on_a_flat_stack<D: Domain>(run_callbacks: RunCallbacks) {
    within_timeout(move || {
        D::configure(|config| config.run_callbacks = run_callbacks).unwrap();
        let (sender, depths) = mpsc::channel();
        queue_chain::<D>(50, sender);
        assert_eq!(Vec::from_iter(depths), [1; 50]);
    });
}

#[test]
fn offloaded_chains_run_on_a_flat_stack() {
    domain!(Offloaded);
    a_chain_runs_on_a_flat_stack::<Offloaded>(RunCallbacks::Offloaded);
}

#[test]
fn chains_on_the_writer_run_on_a_flat_stack() {
    domain!(OnWriter);
    a_chain_runs_on_a_flat_stack::<OnWriter>(RunCallbacks::OnWriter);
}

#[test]
fn a_callback_may_read_and_wait_in_every_way() {
    domain!(Waiting);
    within_timeout(|| {
        Waiting::configure(|config| config.max_callback_threads = 1).unwrap();
        let (sender, outcome) = mpsc::channel();
        Waiting::call(move || {
            let cell = RcuCell::new_in(1, Waiting);
            cell.update(|old| old + 1);
            let state = Waiting::start_poll();
            wait_until("a polled state is reached", || Waiting::poll_state(state));
            let before = Waiting::stats().grace_periods;
            Waiting::synchronize();
            Waiting::synchronize_expedited();
            block_on(Waiting::synchronize_async());
            sender
                .send((*cell.load(), Waiting::stats().grace_periods - before))
                .unwrap();
        });
        let (value, grace_periods) = outcome.recv().unwrap();
        assert_eq!(value, 2);
        assert!(grace_periods >= 3);
    });
}

#[test]
fn a_blocked_callback_stops_no_grace_period() {
    domain!(Blocked);
    within_timeout(|| {
        Blocked::configure(|config| config.max_callback_threads = 1).unwrap();
        let _blocked = block_a_callback::<Blocked>();
        let before = Blocked::stats().grace_periods;
        Blocked::synchronize();
        block_on(Blocked::synchronize_async());
        let state = Blocked::start_poll();
        wait_until("a polled state is reached", || Blocked::poll_state(state));
        assert!(Blocked::stats().grace_periods >= before + 3);
    });
}

#[test]
fn a_blocked_callback_holds_up_only_its_own_queue_and_barriers() {
    domain!(Shared);
    within_timeout(|| {
        let blocked = block_a_callback::<Shared>();
        let (behind, beside) = (Drops::new(), Drops::new());
        queue_tracked::<Shared>(&behind, 5);
        thread::scope(|scope| drop(scope.spawn(|| queue_tracked::<Shared>(&beside, 5))));
        let mut barrier = Shared::barrier_async();
        wait_until("the other thread's callbacks run", || beside.live() == 0);
        thread::sleep(Duration::from_millis(20));
        assert_eq!(behind.dropped(), 0);
        assert!(poll_with(&mut barrier, &waker(|| ())).is_pending());
        drop(blocked);
        block_on(barrier);
        assert_eq!(behind.dropped(), 5);
    });
}

#[test]
fn a_later_reader_does_not_delay_what_was_left_to_a_writer() {
    domain!(Absent);
    within_timeout(|| {
        Absent::configure(|config| {
            config.run_callbacks = rcu_core::RunCallbacks::OnWriter;
            config.batch_delay = std::time::Duration::from_millis(100);
        })
        .unwrap();
        let drops = Drops::new();
        // Enough to fill a block, which is then given a grace period.
        crate::fixtures::queue_tracked::<Absent>(&drops, 400);
        Absent::synchronize();
        let _later = Absent::read_lock_owned();
        wait_until("the first block runs", || drops.dropped() > 0);
    });
}
