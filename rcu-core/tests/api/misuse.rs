//! Misuse panics with its cause, and leaves the domain working.

use std::sync::mpsc;

use rcu_core::{Domain, RcuCell, RcuPtr, RunCallbacks, domain};

use crate::actors::{assert_holds_up, begin_held_up};
use crate::support::{Drops, panic_message};

run_in!([unused, real_fences]:
    waiting_inside_a_section_panics,
    waiting_while_a_ref_lives_panics,
    a_retired_value_survives_the_panic,
    a_barrier_inside_a_callback_panics,
    a_barrier_inside_a_callback_on_the_writer_panics,
    nesting_past_the_limit_panics,
    nesting_past_the_limit_panics_after_the_first_guard_has_gone,
    configuring_inside_configure_panics,
);

#[track_caller]
fn assert_panics_with<R>(misuse: impl FnOnce() -> R, parts: &[&str]) {
    let message = panic_message(misuse);
    assert!(parts.iter().all(|part| message.contains(part)), "{message}");
}

fn waiting_inside_a_section_panics<D: Domain>() {
    let passed = D::get_state();
    D::synchronize();
    let guard = D::read_lock();
    let waits: [(&dyn Fn(), &str); 6] = [
        (&D::synchronize, "synchronize_rcu"),
        (&D::synchronize_expedited, "synchronize_rcu"),
        (
            &|| D::cond_synchronize(D::get_state()),
            "cond_synchronize_rcu",
        ),
        (&|| D::cond_synchronize(passed), "cond_synchronize_rcu"),
        (&D::barrier, "rcu_barrier"),
        (&D::shutdown, "shutdown"),
    ];
    for (wait, name) in waits {
        assert_panics_with(wait, &[name, "inside a read section", "domain Tested"]);
    }
    assert_holds_up::<D, _>(guard, drop);
    waits.iter().for_each(|(wait, _)| wait());
}

fn waiting_while_a_ref_lives_panics<D: Domain>() {
    let cell = RcuCell::new_in(1, D::default());
    let value = cell.load();
    assert_panics_with(D::synchronize, &["inside a read section"]);
    drop(value);
    let waiting_update = |_: &i32| {
        D::synchronize();
        2
    };
    assert_panics_with(|| cell.update(waiting_update), &["inside a read section"]);
    D::synchronize();
    assert_eq!(*cell.load(), 1);
}

fn a_retired_value_survives_the_panic<D: Domain>() {
    let drops = Drops::new();
    let pointer = RcuPtr::new_in(Box::new(drops.track(7)), D::default());
    let guard = D::read_lock();
    let seen = pointer.dereference(&guard).unwrap();
    assert_panics_with(
        || pointer.take().unwrap().synchronize(),
        &["inside a read section"],
    );
    assert_eq!((drops.live(), seen.value), (1, 7));
    drop(guard);
    D::barrier();
    assert_eq!(drops.live(), 0);
}

fn a_barrier_inside_a_callback_panics<D: Domain>() {
    domain!(Other);
    for barrier in [D::barrier, D::shutdown, Other::barrier] {
        let (sender, messages) = mpsc::channel();
        D::call(move || sender.send(panic_message(barrier)).unwrap());
        D::synchronize();
        (0..200).for_each(|_| D::call(|| ()));
        let message = messages.recv().unwrap();
        assert!(message.contains("inside an RCU callback"), "{message}");
        D::barrier();
    }
}

fn a_barrier_inside_a_callback_on_the_writer_panics<D: Domain>() {
    D::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
    a_barrier_inside_a_callback_panics::<D>();
}

const GUARD_LIMIT: usize = 1_048_575;

fn nesting_past_the_limit_panics<D: Domain>() {
    let mut guards: Vec<_> = (0..GUARD_LIMIT).map(|_| D::read_lock()).collect();
    assert_panics_with(
        D::read_lock,
        &["nested too deeply", "1048575", "domain Tested"],
    );
    guards.truncate(1);
    assert_holds_up::<D, _>(guards, drop);
    assert!(!D::read_lock_held());
}

fn nesting_past_the_limit_panics_after_the_first_guard_has_gone<D: Domain>() {
    let first = D::read_lock();
    let guards: Vec<_> = (1..GUARD_LIMIT).map(|_| D::read_lock()).collect();
    drop(first);
    let waiter = begin_held_up::<D>(D::synchronize);
    waiter.assert_blocked();
    assert_panics_with(|| (D::read_lock(), D::read_lock()), &["nested too deeply"]);
    waiter.assert_blocked();
    drop(guards);
    assert!(!D::read_lock_held());
    waiter.finish();
}

fn configuring_inside_configure_panics<D: Domain>() {
    let nested = || D::configure(|_| D::configure(|_| ()).unwrap());
    assert_panics_with(nested, &["`configure` called from inside"]);
    D::configure(|config| config.batch_limit = 3).unwrap();
    D::synchronize();
}
