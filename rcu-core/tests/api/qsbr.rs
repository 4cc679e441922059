//! Classic RCU: one long-lived guard, with `quiescent` and `offline`.

use rcu_core::{Domain, RcuCell};

use crate::actors::{Task, assert_holds_up, begin_held_up, give_it_time};
use crate::support::{Drops, panic_message, wait_until};

run_in!(every_setup:
    one_quiescent_call_ends_one_wait,
    an_event_loop_lets_values_go,
    offline_ends_a_wait_and_holds_up_no_other,
    offline_enters_again_after_a_panic,
    both_do_nothing_under_another_guard,
    a_guard_taken_while_offline_may_outlast_it,
);

fn one_quiescent_call_ends_one_wait<D: Domain>() {
    let mut guard = D::read_lock();
    for _ in 0..3 {
        let waiter = begin_held_up::<D>(D::synchronize);
        waiter.assert_blocked();
        guard.quiescent();
        waiter.finish();
        assert!(D::read_lock_held());
    }
}

fn an_event_loop_lets_values_go<D: Domain>() {
    let drops = Drops::new();
    let cell = RcuCell::new_in(drops.track(0), D::default());
    let mut guard = D::read_lock();
    for round in 0..3 {
        let seen = cell.get(&guard);
        cell.store(drops.track(round + 1));
        give_it_time();
        assert_eq!((drops.dropped(), seen.value), (round, round));
        wait_until("the old value is dropped", || {
            guard.quiescent();
            drops.dropped() > round
        });
    }
}

fn offline_ends_a_wait_and_holds_up_no_other<D: Domain>() {
    let mut guard = D::read_lock();
    let waiter = begin_held_up::<D>(D::synchronize);
    let answer = guard.offline(|| {
        assert!(!D::read_lock_held());
        waiter.finish();
        // Long enough to go dormant.
        Task::spawn(|| (0..10).for_each(|_| D::synchronize())).finish();
        D::barrier();
        42
    });
    assert_eq!(answer, 42);
    assert_holds_up::<D, _>(guard, drop);
}

fn offline_enters_again_after_a_panic<D: Domain>() {
    let mut guard = D::read_lock();
    assert_eq!(
        panic_message(|| guard.offline(|| panic!("on purpose"))),
        "on purpose"
    );
    assert!(D::read_lock_held());
    assert_holds_up::<D, _>(guard, drop);
    assert!(!D::read_lock_held());
}

fn both_do_nothing_under_another_guard<D: Domain>() {
    let cell = RcuCell::new_in(1, D::default());
    let mut guard = D::read_lock();
    let value = cell.load();
    let waiter = begin_held_up::<D>(D::synchronize);
    guard.quiescent();
    guard.offline(|| {
        assert!(D::read_lock_held());
        waiter.assert_blocked();
    });
    drop(value);
    waiter.assert_blocked();
    guard.quiescent();
    waiter.finish();
}

fn a_guard_taken_while_offline_may_outlast_it<D: Domain>() {
    let mut guard = D::read_lock();
    let (inner, waiter) = guard.offline(|| (D::read_lock(), begin_held_up::<D>(D::synchronize)));
    guard.quiescent();
    drop(guard);
    waiter.assert_blocked();
    drop(inner);
    waiter.finish();

    // And the other way round: the guard that made `offline` do nothing is dropped inside it.
    let (mut guard, other) = (D::read_lock(), D::read_lock());
    guard.offline(|| drop(other));
    assert_holds_up::<D, _>(guard, drop);
    assert!(!D::read_lock_held());
}
