//! A `load` or a `pin` delays only the grace periods that begin while it lives.

use std::collections::VecDeque;

use rcu_core::{Domain, GpState, RcuCell, RcuHashMap, RcuHashSet, RcuList, RcuOption};

use crate::actors::give_it_time;
use crate::support::{Drops, wait_until};

run_in!(every_setup:
    each_kind_of_view_lets_an_earlier_grace_period_end,
    an_explicit_guard_continues_the_section_of_a_load,
    loads_that_always_overlap_are_each_protected,
);

/// Returns once a new grace period is running, which the caller's guards hold up.
fn begin<D: Domain>() -> GpState<D> {
    let state = D::start_poll();
    wait_until("it begins", || D::stats().running_grace_period.is_some());
    state
}

fn assert_held_up<D: Domain>(state: GpState<D>) {
    give_it_time();
    assert!(!D::poll_state(state));
}

fn await_end<D: Domain>(state: GpState<D>) {
    wait_until("the grace period ends", || D::poll_state(state));
}

fn hand_over<D: Domain, V>(view: impl Fn() -> V) {
    let mut older = view();
    // The first view is the outer guard, and the later ones are nested.
    for _ in 0..3 {
        let state = begin::<D>();
        let younger = view();
        drop(view());
        assert_held_up(state);
        older = younger;
        await_end(state);
    }
    drop(older);
    assert!(!D::read_lock_held());
}

fn each_kind_of_view_lets_an_earlier_grace_period_end<D: Domain>() {
    let cell = RcuCell::new_in(1, D::default());
    hand_over::<D, _>(|| cell.load());
    let option: RcuOption<u8, D> = RcuOption::new_in(Some(1.into()), D::default());
    hand_over::<D, _>(|| option.load());
    let list = RcuList::<u8, D>::default();
    hand_over::<D, _>(|| list.pin());
    let map = RcuHashMap::<u8, u8, std::hash::RandomState, D>::default();
    hand_over::<D, _>(|| map.pin());
    let set = RcuHashSet::<u8, std::hash::RandomState, D>::default();
    hand_over::<D, _>(|| set.pin());
}

fn an_explicit_guard_continues_the_section_of_a_load<D: Domain>() {
    let cell = RcuCell::new_in(1, D::default());
    let older = cell.load();
    let state = begin::<D>();
    let (_younger, explicit) = (cell.load(), D::read_lock());
    drop(older);
    assert_held_up(state);
    drop(explicit);
    await_end(state);
}

fn loads_that_always_overlap_are_each_protected<D: Domain>() {
    const FREED: usize = 40;
    let drops = Drops::new();
    let cell = RcuCell::new_in(drops.track(Drops::new().track(())), D::default());
    let mut loads = VecDeque::new();
    wait_until("old values are dropped", || {
        let own = Drops::new();
        cell.store(drops.track(own.track(())));
        loads.push_back((cell.load(), own));
        if loads.len() > 4 {
            // Not always the oldest.
            loads.remove(fastrand::usize(..3));
        }
        assert!(loads.iter().all(|(_, own)| own.live() == 1));
        drops.dropped() >= FREED
    });
}
