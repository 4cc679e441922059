//! Guards that have no slot, against the draining of their two counts.

use rcu_tree::SignalSafeSection;
use rcu_tree::model::{self, Model};

use crate::stage::*;

fn exit(section: SignalSafeSection) {
    // SAFETY: the section is the engine's, and this is its last use.
    unsafe { engine().exit_signal_safe(&section) };
}

fn read(object: &Object) {
    let section = engine().enter_signal_safe();
    reach_found_or_too_late(object.read());
    exit(section);
}

/// A thread that has found `object` under such a guard.
fn using(object: &'static Object) -> Actor {
    let finish = |section| {
        object.touch();
        exit(section);
    };
    Actor::prepared(|| engine().enter_signal_safe(), finish)
}

/// The guard may also come before the domain's first use.
#[test]
fn signal_safe_guard_is_awaited() {
    check(Model::new(), &["found", "too late", "slept"], || {
        let object = Object::new();
        race([Actor::new(|| read(object)), Actor::updater(object)]);
        reach("slept", model::sleeps() > 0);
    });
}

/// The reader chooses its count before the first grace period swaps them, and adds to it after.
#[test]
fn signal_safe_guard_is_late_to_its_count() {
    check(Model::new(), &["found", "too late"], || {
        let object = Object::new();
        let updater = Actor::new(|| {
            let section = engine().enter_signal_safe();
            start_grace_period();
            exit(section);
            synchronize();
            object.retire();
        });
        race([Actor::new(|| read(object)), updater]);
    });
}

/// One thread empties the idle count and another the active one, so only the second mark puts the
/// first one's section before the end.
#[test]
fn signal_safe_count_hands_its_sections_on() {
    check(Model::new().preemptions(1), &["freed"], || {
        let (object, entered, begun) = (Object::new(), Signal::new(), Signal::new());
        let reader = Actor::new(|| {
            let section = engine().enter_signal_safe();
            entered.raise();
            begun.wait();
            object.touch();
            exit(section);
        });
        let updater = Actor::new(|| {
            // Swaps the counts. It is in the race so that the reader need not see that.
            let section = engine().enter_signal_safe();
            let swapped = engine().get_state();
            start_grace_period();
            exit(section);
            if !engine().poll_state(swapped) {
                // The reader came too soon.
                return begun.raise();
            }
            entered.wait();
            let (section, state) = (engine().enter_signal_safe(), engine().get_state());
            start_grace_period();
            begun.raise();
            exit(section);
            engine().cond_synchronize(state);
            object.free();
            reach("freed", true);
        });
        race([reader, updater]);
    });
}

/// Either of two readers may be the one to take a mark off, as the other comes and goes.
#[test]
fn signal_safe_guards_drain_in_turn() {
    check(Model::new(), &["found", "too late", "slept"], || {
        let object = Object::new();
        engine().get_state();
        let first = using(object);
        race([first, Actor::new(|| read(object)), Actor::updater(object)]);
        reach("slept", model::sleeps() > 0);
    });
}

#[test]
fn later_signal_safe_guard_holds_nothing_up() {
    check(Model::new(), &[], || {
        let earlier = engine().enter_signal_safe();
        let state = engine().get_state();
        start_grace_period();
        let later = engine().enter_signal_safe();
        exit(earlier);
        race([Actor::new(move || engine().cond_synchronize(state))]);
        exit(later);
    });
}

/// The last report in the tree and the last signal-safe guard may come in either order.
#[test]
fn both_kinds_of_reader_are_awaited() {
    check(Model::new(), &["slept"], || {
        let object = Object::new();
        let in_the_tree = Actor::reading(|_guard| object.touch());
        race([in_the_tree, using(object), Actor::updater(object)]);
        reach("slept", model::sleeps() > 0);
    });
}
