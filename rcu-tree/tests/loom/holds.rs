//! Holds, against the scan that looks for them and the flag that asks to hear of their release.

use std::num::NonZeroUsize;

use rcu_tree::model::{self, Membarrier, Model};
use rcu_tree::{Cost, Hold};

use crate::stage::*;

/// A hold on an object.
#[derive(Clone)]
struct Held(&'static Object, Hold);

fn address(object: &Object) -> NonZeroUsize {
    std::ptr::NonNull::from(object).addr()
}

impl Held {
    fn new(object: &'static Object) -> Option<Self> {
        let _guard = Guard::new();
        let is_linked = object.read();
        is_linked.then(|| Self(object, engine().hold(address(object))))
    }

    /// Uses the object one last time.
    fn release(self) {
        self.0.touch();
        // SAFETY: the hold is the engine's, and is consumed.
        unsafe { engine().release(&self.1) }
    }
}

fn retire(cost: Cost, object: &'static Object, then: impl FnOnce() + Send + 'static) {
    object.unlink();
    let free = move || {
        object.free();
        then();
    };
    // SAFETY: the closure uses no RCU, and unwinds only if the model has failed.
    unsafe { engine().defer_value(cost, 0, address(object), free) };
}

/// Retires `object`, and takes it as far as its holds allow.
fn scanner(object: &'static Object) -> Actor {
    Actor::new(move || {
        retire(Cost::Lazy, object, || ());
        engine().barrier();
        let is_kept = engine().stats().values_kept_back > 0;
        reach("kept", is_kept);
        reach("freed", !is_kept);
    })
}

fn assert_freed_by_a_barrier(object: &Object) {
    engine().barrier();
    assert!(object.is_freed(), "the barrier missed a released value");
    assert_eq!(engine().stats().values_kept_back, 0);
}

/// The hold is the domain's first.
#[test]
fn hold_outlives_unlink_and_scan() {
    check(
        Model::new().preemptions(1),
        &["kept", "freed", "found", "too late"],
        || {
            let object = Object::new();
            let reader = Actor::online(|| {
                let held = Held::new(object);
                reach_found_or_too_late(held.is_some());
                held.into_iter().for_each(Held::release);
            });
            race([reader, scanner(object)]);
            assert_freed_by_a_barrier(object);
        },
    );
}

/// The scan that was made for the first object is older than the hold on the second.
#[test]
fn old_scan_is_not_trusted() {
    check(Model::new(), &[], || {
        let (first, second) = (Object::new(), Object::new());
        Held::new(first).unwrap().release();
        retire(Cost::Lazy, first, || ());
        assert_freed_by_a_barrier(first);
        let held = Held::new(second).unwrap();
        race([Actor::new(|| held.release()), scanner(second)]);
        assert_freed_by_a_barrier(second);
    });
}

/// The scan may find the record showing its next hold, and learn of the release only from that.
#[test]
fn record_is_used_again() {
    check(Model::new(), &["kept", "freed"], || {
        let (object, other) = (Object::new(), Object::new());
        let reader = Actor::prepared(
            || Held::new(object).unwrap(),
            |held| {
                held.release();
                let _never_released = engine().hold(address(other));
            },
        );
        race([reader, scanner(object)]);
        assert_freed_by_a_barrier(object);
    });
}

/// No barrier comes afterwards. The reader's slot is online, or it has none, or needs real fences.
#[test]
fn release_races_with_its_flag() {
    type Reader = fn(Held) -> Actor;
    let online: Reader = |held| Actor::online(|| held.release());
    let offline: Reader = |held| Actor::new(|| held.release());
    for (membarrier, reader) in [
        (Membarrier::Works, online),
        (Membarrier::Works, offline),
        (Membarrier::Missing, online),
    ] {
        let model = Model::new().with_threads().membarrier(membarrier);
        check(model.preemptions(1), &[], move || {
            let changed = engine().configure(|config| config.max_callback_threads = 1);
            changed.unwrap();
            let (object, is_freed) = (Object::new(), Signal::new());
            let reader = reader(Held::new(object).unwrap());
            let writer = Actor::new(|| {
                retire(Cost::Callback, object, || is_freed.raise());
                is_freed.wait();
            });
            model::exit_thread();
            race([reader, writer]);
            engine().shutdown();
        });
    }
}

/// The release may miss its flag, and the barrier must not wait for `rcu_gp` to find that out.
#[test]
fn barrier_covers_a_released_value() {
    check(Model::new(), &["kept"], || {
        let object = Object::new();
        let held = Held::new(object).unwrap();
        let reader = Actor::online(|| held.release());
        race([reader, scanner(object)]);
        assert_freed_by_a_barrier(object);
    });
}

/// The clone is made, and either of the two released, at any point of the scan.
#[test]
fn clone_outlives_its_original() {
    check(Model::new().preemptions(1), &["kept", "freed"], || {
        let object = Object::new();
        let held = Held::new(object).unwrap();
        let reader = Actor::online(|| {
            let clone = held.clone();
            held.release();
            clone.release();
        });
        race([reader, scanner(object)]);
        assert_freed_by_a_barrier(object);
    });
}

/// The last owner frees the object, knowing of the other's reads only through the record.
#[test]
fn clones_are_released_on_two_threads() {
    for is_flagged in [false, true] {
        check(Model::new(), &["last"], move || {
            let object = Object::new();
            let held = Held::new(object).unwrap();
            let clone = held.clone();
            if is_flagged {
                retire(Cost::Lazy, object, || ());
                engine().barrier();
            }
            let first = Actor::online(|| clone.release());
            let second = Actor::online(move || {
                held.release();
                let free = std::iter::once((address(object), || object.free()));
                if !is_flagged {
                    // SAFETY: nothing can reach the object but through its holds.
                    unsafe { engine().free_unless_held(free) };
                }
                engine().barrier();
                reach("last", engine().stats().values_kept_back == 0);
                model::exit_thread();
            });
            race([first, second]);
            assert_freed_by_a_barrier(object);
        });
    }
}
