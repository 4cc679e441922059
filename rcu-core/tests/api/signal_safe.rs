//! Signal-safe guards, as far as they can be tried with no signal.

use std::hash::RandomState;

use rcu_core::{Domain, RcuCell, RcuHashMap, RcuList, RcuPtr, RunCallbacks};
use rcu_tree::__private::{Event, tally};

use crate::actors::{Task, assert_holds_up, give_it_time};
use crate::allocations::allocations_in;
use crate::support::{Drops, wait_until};

run_in!([unused]:
    it_holds_up_a_grace_period_on_either_count,
    guards_that_always_overlap_let_grace_periods_end,
    it_is_no_first_use_and_yet_protects,
    a_new_threads_reads_neither_lock_nor_allocate,
    a_write_through_it_runs_no_destructor_and_never_waits_for_it,
);

fn it_holds_up_a_grace_period_on_either_count<D: Domain>() {
    for _ in 0..3 {
        assert_holds_up::<D, _>(D::read_lock_signal_safe(), drop);
    }
}

fn guards_that_always_overlap_let_grace_periods_end<D: Domain>() {
    let mut guard = D::read_lock_signal_safe();
    let waiter = Task::spawn(|| (0..5).for_each(|_| D::synchronize()));
    wait_until("five grace periods have passed", || {
        guard = D::read_lock_signal_safe();
        waiter.is_finished()
    });
    waiter.finish();
}

fn it_is_no_first_use_and_yet_protects<D: Domain>() {
    let drops = Drops::new();
    let cell = RcuCell::new_in(drops.track(1), D::default());
    let guard = D::read_lock_signal_safe();
    let old = cell.get(&guard);
    assert_eq!(D::stats().fences, None);
    assert!(!D::read_lock_held());

    cell.store(drops.track(2));
    give_it_time();
    assert_eq!((old.value, drops.dropped()), (1, 0));
    drop(guard);
    wait_until("the old value is dropped", || drops.dropped() == 1);
}

fn a_new_threads_reads_neither_lock_nor_allocate<D: Domain>() {
    let cell = RcuCell::new_in(1, D::default());
    let pointer = RcuPtr::new_in(Box::new(2), D::default());
    let list = RcuList::<u32, D>::from_iter([3, 4]);
    let map = RcuHashMap::<u32, u32, RandomState, D>::from_iter((0..100).map(|key| (key, 5)));
    let reader = Task::spawn(move || {
        let locks = tally(Event::Lock);
        let allocations = allocations_in(|| {
            let guard = D::read_lock_signal_safe();
            assert_eq!(*cell.get(&guard), 1);
            assert_eq!(pointer.dereference(&guard), Some(&2));
            assert!(list.iter(&guard).eq(&[3, 4]));
            assert_eq!(
                (map.get(&7, &guard), map.get(&100, &guard)),
                (Some(&5), None)
            );
            assert_eq!(map.iter(&guard).count(), 100);
        });
        assert_eq!((allocations, tally(Event::Lock)), (0, locks));
    });
    reader.finish();
}

fn a_write_through_it_runs_no_destructor_and_never_waits_for_it<D: Domain>() {
    D::configure(|config| {
        (config.low_mark, config.high_mark, config.throttle_mark) = (4, 16, 32);
        config.run_callbacks = RunCallbacks::OnWriter;
    })
    .unwrap();
    let drops = Drops::new();
    let map = RcuHashMap::<u32, _, RandomState, D>::default();
    let guard = D::read_lock_signal_safe();
    for value in 0..1_000 {
        map.insert(0, drops.track(value), &guard);
    }
    assert_eq!(
        (drops.dropped(), D::stats().throttled_time.as_nanos()),
        (0, 0)
    );
    drop(guard);
    D::barrier();
    assert_eq!(drops.live(), 1);
}
