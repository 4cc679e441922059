//! Systems on which `membarrier` is missing, or is refused once readers rely on it.

use std::convert::identity;
use std::sync::mpsc;

use rcu_tree::Fences;
use rcu_tree::model::{Membarrier, Model, exit_thread, sleeps};

use crate::stage::*;

/// Races `read` on an online slot against an updater, and expects real fences by the end.
fn check_reader(membarrier: Membarrier, at_first: Fences, read: fn(&Object)) {
    let model = Model::new().membarrier(membarrier);
    check(model, &["watch", "force", "sleep"], move || {
        let object = Object::new();
        let reader = Actor::online(move || read(object));
        assert_eq!(engine().stats().fences, Some(at_first));
        race([reader, Actor::updater(object)]);
        reach_grace_period_path();
        let stats = engine().stats();
        assert!(stats.heavy_fences == 0 || stats.fences == Some(Fences::Real));
    });
}

#[test]
fn real_fences_protect_a_reader() {
    check_reader(Membarrier::Missing, Fences::Real, |object| {
        object.read_in_section();
    });
}

fn read_owned(object: &Object) {
    let section = engine().enter_owned();
    object.read();
    // SAFETY: the section is the engine's, and this is its last use.
    unsafe { engine().exit_owned(&section) };
}

#[test]
fn real_fences_protect_an_owned_guard() {
    let model = Model::new().membarrier(Membarrier::Missing);
    check(model, &["force", "sleep"], || {
        let object = Object::new();
        let reader = Actor::prepared(|| read_owned(object), |()| read_owned(object));
        race([reader, Actor::updater(object)]);
        reach_grace_period_path();
    });
}

#[test]
fn membarrier_is_refused_late() {
    check_reader(Membarrier::Refused, Fences::Membarrier, |object| {
        object.read_in_section();
    });
}

/// An idle slot cannot be passed now, so the grace period lasts until the reader answers or exits.
#[test]
fn membarrier_and_its_substitute_are_refused_late() {
    let membarrier = Membarrier::RefusedWithoutSubstitute;
    check_reader(membarrier, Fences::Membarrier, |object| {
        object.read_in_section();
        exit_thread();
    });
}

#[test]
fn exit_answers_for_an_idle_thread() {
    let membarrier = Membarrier::RefusedWithoutSubstitute;
    check_reader(membarrier, Fences::Membarrier, |_| exit_thread());
}

/// A thread has a slot of its own and a spare one for owned guards. It must answer for both once it
/// has run `after_move`, whichever it uses. `beside_move` races the move to real fences.
fn check_both_slots_answer<S: 'static, T: 'static>(
    prepare: fn(&Object) -> S,
    beside_move: fn(S) -> T,
    after_move: fn(T, &Object),
) {
    let model = Model::new().membarrier(Membarrier::RefusedWithoutSubstitute);
    check(model, &["slept"], move || {
        let (object, moved) = (Object::new(), Signal::new());
        let reader = Actor::prepared(
            move || prepare(object),
            move |prepared| {
                let kept = beside_move(prepared);
                moved.wait();
                after_move(kept, object);
            },
        );
        let waiter = Actor::new(|| {
            let state = engine().start_poll();
            engine().poll_state(state);
            moved.raise();
            engine().cond_synchronize(state);
        });
        race([reader, waiter]);
        reach("slept", sleeps() > 0);
    });
}

#[test]
fn owned_exit_answers_for_the_threads_own_slot() {
    let prepare = |_: &Object| {
        drop(Guard::new());
        engine().enter_owned()
    };
    check_both_slots_answer(prepare, identity, |section, _| {
        // SAFETY: the section is the engine's, and this is its last use.
        unsafe { engine().exit_owned(&section) };
    });
}

/// The guard is taken after the move, so its own slot is asked for nothing.
#[test]
fn guard_from_another_thread_answers_for_the_thread_that_drops_it() {
    let model = Model::new().membarrier(Membarrier::RefusedWithoutSubstitute);
    check(model, &["slept"], || {
        // Loom cannot see the channel, so the signal does the waiting and the ordering.
        let ((sender, receiver), sent) = (mpsc::channel(), Signal::new());
        let reader = Actor::online(move || {
            sent.wait();
            let section = receiver.try_recv().unwrap();
            // SAFETY: the section is the engine's, and this is its last use.
            unsafe { engine().exit_owned(&section) };
        });
        let waiter = Actor::new(move || {
            let state = engine().start_poll();
            engine().poll_state(state);
            sender.send(engine().enter_owned()).unwrap();
            sent.raise();
            engine().cond_synchronize(state);
        });
        race([reader, waiter]);
        reach("slept", sleeps() > 0);
    });
}

#[test]
fn new_slot_answers_for_the_other_one() {
    check_both_slots_answer(read_owned, identity, |(), _| drop(Guard::new()));
    let prepare = |_: &Object| drop(Guard::new());
    check_both_slots_answer(prepare, identity, |(), object| read_owned(object));
}

/// A section that began after the grace period must not hold it up, however long it lasts.
#[test]
fn entry_answers_without_waiting_for_its_exit() {
    check_both_slots_answer(read_owned, identity, |(), _| {
        let _never_ended = engine().enter();
    });
    let prepare = |_: &Object| drop(Guard::new());
    check_both_slots_answer(prepare, identity, |(), _| {
        let _never_ended = engine().enter_owned();
    });
}

/// The exit may clear its own slot's flag without having seen it.
#[test]
fn entry_answers_for_the_spare_slot_after_a_report() {
    let prepare = |object: &Object| {
        read_owned(object);
        Guard::new()
    };
    check_both_slots_answer(prepare, drop, |(), _| drop(Guard::new()));
}

/// After the move no barrier is issued, so the reader must have learnt to fence for itself.
#[test]
fn readers_fence_after_membarrier_is_refused() {
    let model = Model::new().membarrier(Membarrier::Refused);
    check(model, &["force", "sleep"], || {
        let object = Object::new();
        let reader = Actor::online(|| {
            object.read_in_section();
        });
        synchronize();
        assert_eq!(engine().stats().fences, Some(Fences::Real));
        race([reader, Actor::updater(object)]);
        reach_grace_period_path();
    });
}

/// The reader is idle and shows the latest stamp when the move comes, so only a change to that stamp
/// can tell it.
#[test]
fn reader_that_had_passed_learns_of_real_fences() {
    let model = Model::new().membarrier(Membarrier::Refused);
    check(model, &["found", "too late"], || {
        let object = Object::new();
        // An idle slot, which calls for the heavy fence whatever the reader does.
        drop(Guard::new());
        let reader = Actor::online(|| {
            drop(Guard::new());
            reach_found_or_too_late(object.read_in_section());
        });
        let updater = Actor::new(|| {
            synchronize();
            object.retire();
        });
        race([reader, updater]);
    });
}
