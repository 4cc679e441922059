//! Every way to wait: what it waits for, and what it does not.

use std::sync::mpsc;

use rcu_core::{Domain, RcuPtr, Retired};

use crate::actors::{Holder, Task, assert_holds_up, begin_held_up, block_on, give_it_time};
use crate::setup::WRAP;
use crate::support::wait_until;

run_in!(every_setup:
    synchronize, expedited, conditional, polled, future, callback,
    retired_synchronize, retired_future, retired_callback,
    the_last_of_many_readers_ends_the_wait,
    a_wait_begun_in_mid_grace_period_needs_the_next,
    concurrent_waiters_share_grace_periods,
    concurrent_expedited_waiters_share_grace_periods,
    overlapping_readers_do_not_starve_a_waiter,
    get_state_requests_nothing,
    start_poll_needs_no_further_call,
    a_passed_state_is_not_waited_for_again,
    a_state_stays_true_across_the_wrap,
);

/// `wait` outlasts an earlier reader of each kind, and is not held up by later ones.
fn check<D: Domain>(wait: fn()) {
    for earlier in [Holder::reader::<D>, || Holder::of(D::read_lock_owned)] {
        let earlier = earlier();
        let waiter = begin_held_up::<D>(wait);
        let later = [Holder::reader::<D>(), Holder::of(D::read_lock_owned)];
        waiter.assert_blocked();
        earlier.release();
        waiter.finish();
        later.into_iter().for_each(Holder::release);
        // Leaves no grace period running, which the next wait would have to see out first.
        D::synchronize();
    }
    Task::spawn(wait).finish();
}

fn retired<D: Domain>() -> Retired<u32, D> {
    RcuPtr::new_in(Box::new(7), D::default()).take().unwrap()
}

fn synchronize<D: Domain>() {
    check::<D>(D::synchronize);
}

fn expedited<D: Domain>() {
    check::<D>(D::synchronize_expedited);
}

fn conditional<D: Domain>() {
    check::<D>(|| D::cond_synchronize(D::get_state()));
}

fn polled<D: Domain>() {
    check::<D>(|| {
        let state = D::start_poll();
        wait_until("the state comes true", || D::poll_state(state));
    });
}

fn future<D: Domain>() {
    check::<D>(|| block_on(D::synchronize_async()));
}

fn callback<D: Domain>() {
    check::<D>(|| {
        let (sender, called) = mpsc::channel();
        D::call(move || sender.send(()).unwrap());
        called.recv().unwrap();
    });
}

fn retired_synchronize<D: Domain>() {
    check::<D>(|| assert_eq!(*retired::<D>().synchronize(), 7));
}

fn retired_future<D: Domain>() {
    check::<D>(|| assert_eq!(*block_on(retired::<D>().synchronize_async()), 7));
}

fn retired_callback<D: Domain>() {
    check::<D>(|| {
        let (sender, called) = mpsc::channel();
        retired::<D>().call_rcu(move |old| sender.send(*old).unwrap());
        assert_eq!(called.recv(), Ok(7));
    });
}

/// Forty readers fill three leaves by default, and six levels at a fanout of two.
fn the_last_of_many_readers_ends_the_wait<D: Domain>() {
    for last in [0, 15, 16, 39] {
        let mut readers: Vec<_> = (0..40).map(|_| D::read_lock_owned()).collect();
        let last = readers.remove(last);
        let waiter = begin_held_up::<D>(D::synchronize);
        fastrand::Rng::with_seed(1).shuffle(&mut readers);
        drop(readers);
        waiter.assert_blocked();
        drop(last);
        waiter.finish();
    }
}

fn a_wait_begun_in_mid_grace_period_needs_the_next<D: Domain>() {
    let first_reader = Holder::reader::<D>();
    let first_waiter = begin_held_up::<D>(D::synchronize);
    let second_reader = Holder::reader::<D>();
    let (state, future) = (D::start_poll(), D::synchronize_async());
    let (sender, called) = mpsc::channel();
    D::call(move || sender.send(()).unwrap());
    let waiters = [
        Task::spawn(D::synchronize),
        Task::spawn(D::synchronize_expedited),
        Task::spawn(move || D::cond_synchronize(state)),
        Task::spawn(move || block_on(future)),
        Task::spawn(move || called.recv().unwrap()),
    ];
    waiters[0].assert_blocked();

    first_reader.release();
    first_waiter.finish();
    waiters.iter().for_each(Task::assert_blocked);
    assert!(!D::poll_state(state));
    second_reader.release();
    waiters.into_iter().for_each(Task::finish);
}

/// Waiters that gather behind one grace period all share the next. One that is slow to start may
/// need its own, so the bound is loose: it only rules out a grace period for each.
fn check_sharing<D: Domain>(wait: fn()) {
    const WAITERS: u64 = 32;
    let before = D::stats().grace_periods;
    let reader = Holder::reader::<D>();
    let (sender, started) = mpsc::channel();
    let start_waiter = |_| {
        let sender = sender.clone();
        let waiter = Task::spawn(move || {
            sender.send(()).unwrap();
            wait();
        });
        started.recv().unwrap();
        waiter
    };
    let waiters: Vec<_> = (0..WAITERS).map(start_waiter).collect();
    give_it_time();
    assert!(!waiters.iter().any(Task::is_finished));
    reader.release();
    waiters.into_iter().for_each(Task::finish);
    let used = D::stats().grace_periods - before;
    assert!((1..=WAITERS / 2).contains(&used), "{used} grace periods");
}

fn concurrent_waiters_share_grace_periods<D: Domain>() {
    check_sharing::<D>(D::synchronize);
}

fn concurrent_expedited_waiters_share_grace_periods<D: Domain>() {
    check_sharing::<D>(D::synchronize_expedited);
}

fn overlapping_readers_do_not_starve_a_waiter<D: Domain>() {
    let mut held = D::read_lock_owned();
    let waiter = Task::spawn(|| (0..5).for_each(|_| D::synchronize()));
    // The new guard is taken before the old is dropped, so there is never a moment with no reader.
    wait_until("the waits end", || {
        held = D::read_lock_owned();
        waiter.is_finished()
    });
    waiter.finish();
    assert_holds_up::<D, _>(held, drop);
}

fn get_state_requests_nothing<D: Domain>() {
    let before = D::stats().grace_periods;
    let state = D::get_state();
    assert!(!D::poll_state(state));
    give_it_time();
    assert!(!D::poll_state(state));
    assert_eq!(D::stats().grace_periods, before);
    D::synchronize();
    assert!(D::poll_state(state));
}

fn start_poll_needs_no_further_call<D: Domain>() {
    for has_read in [false, true, true] {
        if has_read {
            drop(D::read_lock());
        }
        let before = D::stats().grace_periods;
        let state = D::start_poll();
        wait_until("a grace period ends", || D::stats().grace_periods > before);
        wait_until("it shows", || D::poll_state(state));
    }
}

fn a_passed_state_is_not_waited_for_again<D: Domain>() {
    let state = D::get_state();
    D::synchronize();
    let (reader, before) = (Holder::reader::<D>(), D::stats().grace_periods);
    D::cond_synchronize(state);
    assert_eq!(D::stats().grace_periods, before);
    reader.release();
}

fn a_state_stays_true_across_the_wrap<D: Domain>() {
    let first = D::get_state();
    while D::stats().grace_periods < WRAP + 10 {
        let state = D::get_state();
        assert!(!D::poll_state(state));
        D::synchronize();
        assert!(D::poll_state(state) && D::poll_state(first));
    }
}
