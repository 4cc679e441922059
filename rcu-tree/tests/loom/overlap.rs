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

struct Live {
    guard: Guard,
    is_explicit: bool,
    /// Whether the running grace period must wait for it.
    is_awaited: bool,
}

/// One thread takes and drops guards at random, and drives. Each grace period must end at the very
/// step that removes the last guard which it has to wait for.
fn take_and_drop_guards(mut seed: u64) {
    let mut below = |bound: usize| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (seed >> 33) as usize % bound
    };
    let (mut guards, mut running) = (Vec::<Live>::new(), None);
    let any_awaited = |guards: &[Live]| guards.iter().any(|it| it.is_awaited);
    for _ in 0..60 {
        match (below(8), guards.len()) {
            (0, ..5) => guards.push(Live {
                guard: Guard::new(),
                is_explicit: true,
                is_awaited: any_awaited(&guards),
            }),
            (1 | 2, ..5) => guards.push(Live {
                guard: Guard::independent(),
                is_explicit: false,
                is_awaited: false,
            }),
            (3 | 4, _) if running.is_none() => {
                running = Some(engine().start_poll());
                guards.iter_mut().for_each(|it| it.is_awaited = true);
            }
            (_, 0) => {}
            (5, count) => {
                let live = &mut guards[below(count)];
                if live.is_explicit {
                    live.guard.quiescent();
                    live.is_awaited &= count > 1;
                }
            }
            (_, count) => drop(guards.remove(below(count))),
        }
        assert_eq!(engine().is_reading(), !guards.is_empty());
        running.take_if(|state| engine().poll_state(*state));
        assert_eq!(running.is_some(), any_awaited(&guards));
    }
}

#[test]
fn guards_come_and_go_in_any_order() {
    for membarrier in [Membarrier::Works, Membarrier::Missing] {
        for seed in 0..500 {
            check(Model::new().membarrier(membarrier), &[], move || {
                take_and_drop_guards(seed);
            });
        }
    }
}
