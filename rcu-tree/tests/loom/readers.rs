//! A reader against a grace period: the watch, force and sleep paths, and each kind of guard.

use std::sync::atomic::Ordering::Relaxed;

use loom::sync::atomic::AtomicBool;
use rcu_tree::model::{self, Membarrier, Model};

use crate::stage::*;

/// The first section may see the object, and the second may show the new stamp.
#[test]
fn reader_passes_on_new_stamp() {
    check(Model::new(), &["watch"], || {
        let object = Object::new();
        let reader = Actor::online(|| {
            object.read_in_section();
            object.read_in_section();
        });
        race([reader, Actor::updater(object)]);
        reach_grace_period_path();
    });
}

#[test]
fn idle_reader_is_forced() {
    check(Model::new(), &["force", "sleep"], || {
        let object = Object::new();
        let reader = Actor::online(|| {
            object.read_in_section();
        });
        race([reader, Actor::updater(object)]);
        reach_grace_period_path();
    });
}

#[test]
fn slow_reader_reports() {
    check(Model::new().preemptions(3), &["force", "sleep"], || {
        let object = Object::new();
        let reader = Actor::reading(|_guard| object.touch());
        race([reader, Actor::updater(object)]);
        reach_grace_period_path();
    });
}

/// Neither a nested entry, exit, `quiescent` nor `offline` is a quiescent state.
#[test]
fn nested_section_does_not_report() {
    check(Model::new(), &["sleep"], || {
        let object = Object::new();
        let reader = Actor::reading(|_outer| {
            let mut inner = Guard::new();
            inner.quiescent();
            inner.offline(|| ());
            drop(inner);
            object.touch();
        });
        race([reader, Actor::updater(object)]);
        reach_grace_period_path();
    });
}

#[test]
fn nested_guard_outlives_the_outer_one() {
    check(Model::new(), &["force", "sleep"], || {
        let object = Object::new();
        let reader = Actor::reading(|outer| {
            let _inner = Guard::new();
            drop(outer);
            object.touch();
        });
        race([reader, Actor::updater(object)]);
        reach_grace_period_path();
    });
}

/// Each guard is taken before the last is dropped, so they make one section with one stamp.
#[test]
fn guards_pass_hand_over_hand() {
    for membarrier in [Membarrier::Works, Membarrier::Missing] {
        let model = Model::new().membarrier(membarrier);
        check(model, &["force", "sleep"], || {
            let object = Object::new();
            let outlive_the_first = || {
                let _first = Guard::new();
                Guard::new()
            };
            let reader = Actor::prepared(outlive_the_first, |second| {
                let _third = Guard::new();
                drop(second);
                object.touch();
            });
            race([reader, Actor::updater(object)]);
            reach_grace_period_path();
        });
    }
}

/// The driver judges its own slot with no fence, but by the same rule.
#[test]
fn driver_waits_for_its_own_section() {
    check(Model::new(), &[], || {
        let object = Object::new();
        let reader = Actor::reading(|_guard| {
            start_grace_period();
            object.touch();
        });
        race([reader, Actor::updater(object)]);
    });
}

/// No grace period comes between leaving the tree and the next entry, so the stamp is the same.
#[test]
fn reader_rejoins_under_the_same_stamp() {
    check(Model::new(), &["found", "too late"], || {
        let object = Object::new();
        // The next thread takes the slot that this one gives back.
        drop(Guard::new());
        model::exit_thread();
        let reader = Actor::new(|| {
            reach_found_or_too_late(object.read_in_section());
        });
        race([reader, Actor::updater(object)]);
    });
}

/// The reader keeps its guard until the grace period is over, so `quiescent` alone must end it.
#[test]
fn quiescent_state_ends_grace_period() {
    check(Model::new(), &["watch", "sleep"], || {
        let object = Object::new();
        let freed = model::leak(AtomicBool::new(false));
        let reader = Actor::reading(|mut guard| {
            while !freed.load(Relaxed) {
                object.read();
                guard.quiescent();
                loom::thread::yield_now();
            }
        });
        let updater = Actor::new(|| {
            object.retire();
            freed.store(true, Relaxed);
        });
        race([reader, updater]);
        reach_grace_period_path();
    });
}

/// The first grace period must end while the reader is offline; the second races its return.
#[test]
fn offline_reader_holds_nothing_up() {
    check(
        Model::new(),
        &["came back in time", "came back late"],
        || {
            let (first, second, first_freed) = (Object::new(), Object::new(), Signal::new());
            let reader = Actor::reading(|mut guard| {
                first.touch();
                guard.offline(|| first_freed.wait());
                let is_linked = second.read();
                reach("came back in time", is_linked);
                reach("came back late", !is_linked);
            });
            let updater = Actor::new(|| {
                first.retire();
                first_freed.raise();
                second.retire();
            });
            race([reader, updater]);
        },
    );
}

/// One thread enters, and another reads, exits, and enters again on the same slot.
#[test]
fn owned_guard_moves_between_threads() {
    check(Model::new(), &["watch", "force", "sleep"], || {
        let object = Object::new();
        let section = engine().enter_owned();
        let reader = Actor::new(move || {
            object.touch();
            // SAFETY: the section is the engine's, and this is its last use.
            unsafe { engine().exit_owned(&section) };
            let section = engine().enter_owned();
            object.read();
            // SAFETY: as above.
            unsafe { engine().exit_owned(&section) };
        });
        race([reader, Actor::updater(object)]);
        reach_grace_period_path();
    });
}

/// A reader that is wrongly taken offline is missed only by the grace period after.
#[test]
fn reader_goes_dormant_while_entering() {
    check(Model::new(), &["stayed", "left"], || {
        let (first, second) = (Object::new(), Object::new());
        let reader = Actor::online(|| {
            let _guard = Guard::new();
            first.read();
            second.read();
        });
        // One short of the idle periods after which it is asked to leave.
        synchronize();
        synchronize();
        assert_eq!(engine().stats().readers_online, 1);
        let updater = Actor::new(|| {
            first.retire();
            let online = engine().stats().readers_online;
            reach("left", online == 0);
            reach("stayed", online == 1);
            second.retire();
        });
        race([reader, updater]);
    });
}

/// The first entry shows a stamp so old that its slot looks idle. Unless it was flagged, it must stay
/// online for the second.
#[test]
fn stale_entry_is_not_taken_for_idleness() {
    check(Model::new(), &["found", "too late"], || {
        let object = Object::new();
        let reader = Actor::online(|| {
            drop(Guard::new());
            reach_found_or_too_late(object.read_in_section());
        });
        let updater = Actor::new(|| {
            // These only age the stamp. They are in the race so that the reader need not see them.
            loom::stop_exploring();
            (0..2).for_each(|_| synchronize());
            loom::explore();
            synchronize();
            object.retire();
        });
        race([reader, updater]);
    });
}
