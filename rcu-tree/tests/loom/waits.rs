//! Snapshots of `gp_seq`, and each way to wait for one.

use rcu_tree::model::{self, Model};
use rcu_tree::{GpSeq, Haste};

use crate::stage::*;

/// A thread that frees `object` if the `state` that it works out is reached at the first look.
/// It neither reads nor drives, so only `gp_seq` orders it with the other threads.
fn poller(object: &'static Object, state: impl FnOnce() -> GpSeq + Send + 'static) -> Actor {
    // A thread's first poll also looks for a stall, which takes locks.
    let first_poll = || assert!(!engine().poll_state(engine().get_state()));
    Actor::prepared(first_poll, |()| {
        let is_reached = engine().poll_state(state());
        reach("reached", is_reached);
        reach("not reached", !is_reached);
        if is_reached {
            object.free();
        }
    })
}

/// The snapshot races the start of a grace period, whose driver then reads.
fn check_snapshot_against_start(model: Model) {
    check(model.preemptions(3), &["reached", "not reached"], || {
        let object = Object::new();
        let driver = Actor::online(|| {
            synchronize();
            object.read_in_section();
        });
        let unlink = || {
            object.unlink();
            engine().get_state()
        };
        race([driver, poller(object, unlink)]);
    });
}

/// The snapshot races the end of a grace period, which the reader passes and then reads on.
fn check_snapshot_against_end(model: Model) {
    check(model, &["found after passing"], || {
        let object = Object::new();
        let reader = Actor::reading(|mut guard| {
            guard.quiescent();
            reach("found after passing", object.read());
        });
        start_grace_period();
        race([reader, Actor::updater(object)]);
    });
}

/// A reader, the driver that ends its grace period and a poller are three threads. The driver
/// runs `extra` more grace periods straight away.
fn check_poll_against_end(model: Model, extra: u64) {
    check(model, &["reached", "not reached"], move || {
        let object = Object::new();
        let reader = Actor::reading(|_guard| object.touch());
        object.unlink();
        let state = engine().get_state();
        start_grace_period();
        let goal = (0..extra).fold(state, |goal, _| goal.snap());
        let driver = Actor::new(move || engine().cond_synchronize(goal));
        race([reader, driver, poller(object, move || state)]);
    });
}

fn check_snapshot(model: Model) {
    check_snapshot_against_start(model);
    check_snapshot_against_end(model);
    check_poll_against_end(model, 0);
}

#[test]
fn snapshot_covers_earlier_readers() {
    check_snapshot(Model::new());
}

/// The first grace period ends at zero.
#[test]
fn snapshot_crosses_the_wrap() {
    let last = GpSeq::from_raw(0_u64.wrapping_sub(4));
    assert_eq!(last.snap().to_raw(), 0);
    check_snapshot(Model::new().starting_at(last));
}

/// The poller may learn of the end only from the start of the next grace period.
#[test]
fn poller_sees_next_grace_period_begin() {
    check_poll_against_end(Model::new().preemptions(1), 1);
}

/// Each thread retires an object, and one of them reads the other's first.
fn check_two_waiters(model: Model, haste: Haste) {
    check(model, &["shared", "one each", "slept"], move || {
        let retire = move |object: &Object| {
            object.unlink();
            engine().synchronize(haste);
            object.free();
        };
        let (left, right) = (Object::new(), Object::new());
        let reader = Actor::reading(move |guard| {
            right.touch();
            drop(guard);
            retire(left);
        });
        race([reader, Actor::new(move || retire(right))]);
        let grace_periods = engine().stats().grace_periods;
        assert!(grace_periods <= 2, "nobody needed a third grace period");
        reach("shared", grace_periods == 1);
        reach("one each", grace_periods == 2);
        reach("slept", model::sleeps() > 0);
    });
}

#[test]
fn waiters_share_grace_periods() {
    check_two_waiters(Model::new(), Haste::Normal);

    // The other thread ends the waiter's grace period, and holds up the next until it returns.
    check(Model::new(), &["slept"], || {
        let state = engine().get_state();
        let has_returned = Signal::new();
        let waiter = Actor::new(move || {
            engine().cond_synchronize(state);
            has_returned.raise();
        });
        let driver = Actor::online(move || {
            engine().cond_synchronize(state);
            let _guard = Guard::new();
            start_grace_period();
            has_returned.wait();
        });
        race([waiter, driver]);
        reach("slept", model::sleeps() > 0);
    });
}

/// Haste changes only how long the loops spin, so here they do.
#[test]
fn expedited_waiters_spin_then_sleep() {
    check_two_waiters(Model::new().with_spinning(), Haste::Expedited);
}

/// A poll can end a grace period but not start one, so the request must reach the thread.
#[test]
fn polled_state_comes_true() {
    check(Model::new().with_threads(), &["waited"], || {
        let object = Object::new();
        engine().get_state();
        let updater = Actor::online(|| {
            engine().start_poll();
            object.unlink();
            let state = engine().start_poll();
            while !engine().poll_state(state) {
                reach("waited", true);
                loom::thread::yield_now();
            }
            object.free();
        });
        race([updater]);
        engine().shutdown();
    });
}

#[test]
fn async_waiter_is_woken() {
    check(
        Model::new().with_threads(),
        &["ready at once", "woken"],
        || {
            let object = Object::new();
            let reader = Actor::reading(|_guard| object.touch());
            let updater = Actor::new(|| {
                object.unlink();
                block_on(engine().synchronize_async());
                object.free();
            });
            race([reader, updater]);
            engine().shutdown();
        },
    );
}

/// The condition is `Relaxed`, so all the ordering is the event count's.
#[test]
fn no_notification_is_lost() {
    use std::sync::atomic::Ordering::Relaxed;

    check(Model::new(), &[], || {
        let changed = rcu_tree::model::leak(rcu_tree::model::EventCount::default());
        let is_raised = rcu_tree::model::leak(loom::sync::atomic::AtomicBool::new(false));
        let sleeper = || Actor::new(|| changed.wait_until(|| is_raised.load(Relaxed)));
        let waker = Actor::new(|| {
            is_raised.store(true, Relaxed);
            changed.notify_all();
        });
        race([sleeper(), sleeper(), waker]);
    });
}

/// The second notification must not take the first one's system call for its own.
#[test]
fn a_ticket_that_meets_one_notification_gets_the_next() {
    use std::sync::atomic::Ordering::Relaxed;

    check(Model::new().preemptions(3), &[], || {
        let changed = rcu_tree::model::leak(rcu_tree::model::EventCount::default());
        let is_raised = rcu_tree::model::leak(loom::sync::atomic::AtomicBool::new(false));
        let sleeper = Actor::new(|| changed.wait_until(|| is_raised.load(Relaxed)));
        let waker = Actor::new(|| {
            changed.notify_all();
            is_raised.store(true, Relaxed);
            changed.notify_all();
        });
        race([sleeper, waker]);
    });
}
