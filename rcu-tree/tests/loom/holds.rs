//! Holds, against the scan that looks for them and the flag that asks to hear of their release.

use std::num::NonZeroUsize;
use std::ptr::NonNull;
use std::sync::Arc;

use rcu_tree::model::{self, Membarrier, Model};
use rcu_tree::{Cost, Hold, HoldArray};

use crate::stage::*;

/// A hold on an object.
#[derive(Clone)]
struct Held(&'static Object, Hold);

fn address(object: &Object) -> NonZeroUsize {
    NonNull::from(object).addr()
}

impl Held {
    fn new(object: &'static Object) -> Option<Self> {
        Self::by(object, || engine().hold(address(object)))
    }

    /// By an array with so many addresses. From two on, a model's array counts as large.
    fn in_array(object: &'static Object, len: usize) -> Option<Self> {
        let mut addresses = vec![NonNull::dangling(); len];
        addresses[0] = NonNull::from(object).cast();
        // SAFETY: it is called inside the section that found the object.
        Self::by(object, || unsafe {
            engine().hold_array(Arc::new(HoldArray::new(addresses)))
        })
    }

    fn in_block(object: &'static Object) -> Option<Self> {
        let hold = || {
            engine()
                .hold_each([NonNull::from(object).cast()].into_iter())
                .next()
        };
        Self::by(object, || hold().unwrap().0)
    }

    fn by(object: &'static Object, hold: impl FnOnce() -> Hold) -> Option<Self> {
        let _guard = Guard::new();
        object.read().then(|| Self(object, hold()))
    }

    /// Uses the object one last time.
    fn release(self) {
        self.0.touch();
        // SAFETY: the hold is the engine's, and is consumed.
        unsafe { engine().release(&self.1) }
    }
}

/// A thread that is online and has had a hold, so that its release can end on the fast path.
fn former_holder(act: impl FnOnce() + Send + 'static) -> Actor {
    Actor::prepared(|| Held::new(Object::new()).unwrap().release(), |()| act())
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
    let online: Reader = |held| former_holder(|| held.release());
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

/// The scan may find the hold at any point of its release.
fn outlives_unlink_and_scan(hold: fn(&'static Object) -> Option<Held>) {
    check(Model::new(), &["kept", "freed"], move || {
        let object = Object::new();
        let reader = Actor::prepared(move || hold(object).unwrap(), Held::release);
        race([reader, scanner(object)]);
        assert_freed_by_a_barrier(object);
    });
}

#[test]
fn array_outlives_unlink_and_scan() {
    outlives_unlink_and_scan(|object| Held::in_array(object, 1));
    outlives_unlink_and_scan(|object| Held::in_array(object, 2));
}

#[test]
fn block_outlives_unlink_and_scan() {
    outlives_unlink_and_scan(Held::in_block);
}

/// No grace period orders the scan after the hold, which is on another object.
fn scan_meets_a_new_hold(hold: fn(&'static Object) -> Option<Held>) {
    check(Model::new(), &[], move || {
        let (object, other) = (Object::new(), Object::new());
        let reader = Actor::prepared(
            move || Held::new(other).unwrap().release(),
            move |()| hold(other).unwrap().release(),
        );
        let scanner = Actor::new(move || {
            let free = std::iter::once((address(object), || object.free()));
            // SAFETY: nothing can reach the object.
            unsafe { engine().free_unless_held(free) };
        });
        race([reader, scanner]);
        assert!(object.is_freed());
    });
}

#[test]
fn scan_meets_a_new_array() {
    scan_meets_a_new_hold(|object| Held::in_array(object, 1));
}

#[test]
fn scan_meets_a_new_block() {
    scan_meets_a_new_hold(Held::in_block);
}

/// The flag has been confirmed, so only the release's own word can bring the free about.
#[test]
fn flagged_release_is_collected() {
    for is_busy in [false, true] {
        check(Model::new().with_threads().preemptions(1), &[], move || {
            let changed = engine().configure(|config| config.max_callback_threads = 1);
            changed.unwrap();
            let (object, is_freed) = (Object::new(), Signal::new());
            let held = Held::new(object).unwrap();
            let reader = Actor::online(|| {
                held.release();
                is_freed.wait();
            });
            retire(Cost::Callback, object, || is_freed.raise());
            engine().barrier();
            synchronize();
            model::exit_thread();
            // That wakes `rcu_gp`, which may then find the release by itself.
            race([
                reader,
                Actor::new(move || _ = is_busy.then(|| engine().start_poll())),
            ]);
            engine().shutdown();
        });
    }
}

/// Another count of the value is held in the same record, so only the flag shows the first's end.
#[test]
fn record_shows_one_address_twice() {
    check(Model::new(), &["kept", "freed"], || {
        let object = Object::new();
        let held = Held::new(object).unwrap();
        // SAFETY: the closure does nothing.
        unsafe { engine().defer_value(Cost::Lazy, 0, address(object), || ()) };
        engine().barrier();
        let reader = Actor::online(|| {
            held.release();
            let _never_released = engine().hold(address(object));
        });
        // It stands for a callback thread, which may run the free with no fence in between.
        let collector = Actor::new(|| {
            let has_returned = engine().collect_released();
            reach("kept", !has_returned);
            reach("freed", has_returned);
            if has_returned {
                object.free();
            }
        });
        race([reader, collector]);
        engine().barrier();
        assert_eq!(engine().stats().values_kept_back, 0);
    });
}

/// A cell's end frees at once unless it finds the hold, with no grace period in between.
#[test]
fn owned_hold_is_found_or_over() {
    check(Model::new(), &["kept", "freed"], || {
        let object = Object::new();
        let hold = || Held::by(object, || engine().hold_owned(address(object))).unwrap();
        let reader = Actor::prepared(hold, Held::release);
        let owner = Actor::new(|| {
            // SAFETY: nothing can reach the object but through its hold.
            let is_held = unsafe { engine().has_owned_hold(address(object), || true) };
            reach("kept", is_held);
            reach("freed", !is_held);
            if !is_held {
                object.free();
            }
        });
        race([reader, owner]);
    });
}

/// The search reads only the address, so the last owner's store of that must speak for both.
#[test]
fn owned_clones_are_released_on_two_threads() {
    check(Model::new(), &["last"], || {
        let object = Object::new();
        let held = Held::by(object, || engine().hold_owned(address(object))).unwrap();
        let clone = held.clone();
        let second = former_holder(move || {
            held.release();
            // SAFETY: nothing can reach the object but through its holds.
            let is_held = unsafe { engine().has_owned_hold(address(object), || true) };
            reach("last", !is_held);
            if !is_held {
                object.free();
            }
        });
        race([Actor::online(|| clone.release()), second]);
    });
}
