//! Readers that have gone idle cost nothing, and are protected when they read again.

use rcu_core::Domain;

use crate::actors::{Holder, Task, assert_holds_up, begin_held_up};
use crate::setup::pass_grace_periods;

run_in!([unused, real_fences, two_before_wrap]:
    idle_readers_leave_the_tree,
    a_dormant_reader_is_waited_for_when_it_reads_again,
    exited_threads_give_their_slots_back,
    a_hundred_thousand_owned_guards_cost_nothing_once_gone,
);

/// More than it takes for an idle reader to go dormant.
const LONG_ENOUGH: u64 = 8;

fn online_and_dormant<D: Domain>() -> (u64, u64) {
    let stats = D::stats();
    (stats.readers_online, stats.readers_dormant)
}

fn assert_grace_periods_are_free<D: Domain>() {
    assert_eq!(D::stats().readers_online, 0);
    let fences = D::stats().heavy_fences;
    pass_grace_periods::<D>(LONG_ENOUGH);
    assert_eq!(D::stats().heavy_fences, fences);
}

fn idle_readers_leave_the_tree<D: Domain>() {
    let readers: Vec<_> = (0..40).map(|_| Holder::former_reader::<D>()).collect();
    assert_eq!(online_and_dormant::<D>(), (40, 0));
    pass_grace_periods::<D>(LONG_ENOUGH);
    assert_eq!(online_and_dormant::<D>(), (0, 40));
    assert_grace_periods_are_free::<D>();
    readers.into_iter().for_each(Holder::release);
}

fn a_dormant_reader_is_waited_for_when_it_reads_again<D: Domain>() {
    // Idle for each length of time around the threshold, and then well past it.
    for idle in (0..=LONG_ENOUGH).chain([1_000]) {
        drop((D::read_lock(), D::read_lock_owned()));
        Task::spawn(move || pass_grace_periods::<D>(idle)).finish();
        if idle >= LONG_ENOUGH {
            assert_eq!(online_and_dormant::<D>(), (0, 2));
        }
        if idle % 2 == 0 {
            assert_holds_up::<D, _>(D::read_lock(), drop);
        } else {
            assert_holds_up::<D, _>(D::read_lock_owned(), drop);
        }
    }
}

fn exited_threads_give_their_slots_back<D: Domain>() {
    for _ in 0..50 {
        Task::spawn(|| drop((D::read_lock(), D::read_lock_owned()))).finish();
        assert_eq!(online_and_dormant::<D>(), (0, 0));
    }
    assert_grace_periods_are_free::<D>();
}

fn a_hundred_thousand_owned_guards_cost_nothing_once_gone<D: Domain>() {
    let mut guards: Vec<_> = (0..100_000).map(|_| D::read_lock_owned()).collect();
    assert_eq!(online_and_dormant::<D>(), (100_000, 0));
    let waiter = begin_held_up::<D>(D::synchronize);
    let last = guards.swap_remove(77_777);
    Task::spawn(|| drop(guards)).finish();
    waiter.assert_blocked();
    Task::spawn(|| drop(last)).finish();
    waiter.finish();
    assert_eq!(online_and_dormant::<D>(), (0, 0));
    assert_grace_periods_are_free::<D>();
}
