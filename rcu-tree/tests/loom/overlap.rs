//! The two counts of a slot: guards from before the start of a grace period, and `load`s from after.

use rcu_tree::model::{self, Membarrier, Model};

use crate::stage::*;

/// A guard that is known to have come after the start stays until the grace period is over.
#[test]
fn younger_guard_holds_nothing_up() {
    for membarrier in [Membarrier::Works, Membarrier::Missing] {
        let model = Model::new().membarrier(membarrier);
        check(model, &["younger", "force", "sleep"], || {
            let (object, freed) = (Object::new(), Signal::new());
            let reader = Actor::reading(|older| {
                loom::stop_exploring();
                let has_begun = engine().stats().running_grace_period.is_some();
                loom::explore();
                let _load = Guard::independent();
                object.touch();
                drop(older);
                object.read();
                reach("younger", has_begun);
                if has_begun {
                    freed.wait();
                }
            });
            let updater = Actor::new(|| {
                object.retire();
                freed.raise();
            });
            race([reader, updater]);
            reach_grace_period_path();
        });
    }
}

/// A younger guard comes and goes beside an older one that has outlived the outer one.
#[test]
fn older_guard_keeps_its_stamp() {
    check(Model::new(), &["force", "sleep"], || {
        let object = Object::new();
        let prepare = || {
            let _outer = Guard::new();
            Guard::independent()
        };
        let reader = Actor::prepared(prepare, |older| {
            drop(Guard::independent());
            object.touch();
            drop(older);
        });
        race([reader, Actor::updater(object)]);
        reach_grace_period_path();
    });
}

/// The reader is about to report for the first grace period, but the driver passes it, and asks for
/// the second. That one must wait for the guard that the first did not.
#[test]
fn late_report_spares_younger_guards() {
    check(Model::new(), &["slept"], || {
        let object = Object::new();
        let reader = Actor::reading(|older| {
            let _load = Guard::independent();
            drop(older);
            object.touch();
        });
        let updater = Actor::new(|| {
            synchronize();
            object.retire();
        });
        race([reader, updater]);
        reach("slept", model::sleeps() > 0);
    });
}
