//! Callbacks, the threads that serve them, and barriers.

use std::sync::atomic::Ordering::Relaxed;

use loom::sync::atomic::AtomicBool;
use rcu_tree::model::{self, Model};
use rcu_tree::{Cost, RunCallbacks};

use crate::stage::*;

fn free_later(cost: Cost, object: &'static Object) {
    object.unlink();
    // SAFETY: the closure uses no RCU, and unwinds only if the model has failed.
    unsafe { engine().defer_unchecked(cost, 0, || object.free()) };
}

/// Gives this thread a queue, and starts the engine's threads if the model has them.
fn warm_up() {
    engine().defer(Cost::Callback, || ());
    engine().barrier();
}

/// The reader passes the running grace period and then finds the object, so the callback needs
/// the next one.
#[test]
fn callback_queued_during_grace_period() {
    for cost in [Cost::Callback, Cost::Lazy] {
        check(Model::new(), &["found after passing"], move || {
            let object = Object::new();
            let reader = Actor::reading(|mut guard| {
                guard.quiescent();
                reach("found after passing", object.read());
            });
            start_grace_period();
            let updater = Actor::new(move || {
                free_later(cost, object);
                engine().barrier();
                assert!(object.is_freed());
            });
            race([reader, updater]);
        });
    }
}

/// Nothing but the callbacks themselves tells the threads of them. The second is queued while the
/// threads are on their way back to sleep.
#[test]
fn grace_period_thread_misses_no_wake_up() {
    check(Model::new().with_threads(), &[], || {
        let has_run = Signal::new();
        let writer = Actor::prepared(warm_up, |()| {
            for _ in 0..2 {
                engine().defer(Cost::Callback, || has_run.raise());
                has_run.wait();
            }
        });
        race([writer]);
        engine().shutdown();
    });
}

/// Each callback runs once and in order, whichever of them the thread finds on the list.
#[test]
fn list_is_taken_while_owner_enqueues() {
    check(
        Model::new().with_threads(),
        &["one batch", "two batches"],
        || {
            let (first, second, has_run) = (Object::new(), Object::new(), Signal::new());
            let writer = Actor::prepared(warm_up, |()| {
                free_later(Cost::Callback, first);
                engine().defer(Cost::Callback, || {
                    assert!(first.is_freed(), "a callback overtook another");
                    second.free();
                    has_run.raise();
                });
                has_run.wait();
            });
            let before = engine().stats().grace_periods;
            race([writer]);
            let grace_periods = engine().stats().grace_periods - before;
            reach("one batch", grace_periods == 1);
            reach("two batches", grace_periods == 2);
            engine().shutdown();
            assert!(second.is_freed());
        },
    );
}

/// Queues a callback that can be preempted half-way. The flag says, without ordering anything,
/// that it has begun.
fn queue_slow_callback(object: &'static Object) -> &'static AtomicBool {
    let is_running = model::leak(AtomicBool::new(false));
    engine().defer(Cost::Callback, || {
        is_running.store(true, Relaxed);
        is_running.store(false, Relaxed);
        object.free();
    });
    is_running
}

/// The batch is on a callback thread.
fn check_barrier(barrier: fn()) {
    check(Model::new().with_threads(), &["in flight"], move || {
        let object = Object::new();
        let writer = Actor::prepared(warm_up, move |()| {
            let is_running = queue_slow_callback(object);
            reach("in flight", is_running.load(Relaxed));
            barrier();
            assert!(object.is_freed(), "the barrier overtook a callback");
        });
        race([writer]);
        engine().shutdown();
    });
}

#[test]
fn barrier_waits_for_batch_in_flight() {
    check_barrier(|| engine().barrier());
}

#[test]
fn async_barrier_is_woken() {
    check_barrier(|| block_on(engine().barrier_async()));
}

/// The batch is on its writer, who may not come back to run the marker.
#[test]
fn barrier_waits_for_writers_batch() {
    check(Model::new(), &["in flight"], || {
        let changed = engine().configure(|config| config.run_callbacks = RunCallbacks::OnWriter);
        changed.unwrap();
        let object = Object::new();
        let (is_queued, is_running) = (Signal::new(), model::leak(AtomicBool::new(true)));
        let queue = || {
            engine().defer(Cost::Callback, || {
                is_queued.raise();
                is_running.store(false, Relaxed);
                object.free();
            });
        };
        let writer = Actor::prepared(queue, |()| engine().defer(Cost::Callback, || ()));
        let waiter = Actor::new(|| {
            is_queued.wait();
            reach("in flight", is_running.load(Relaxed));
            engine().barrier();
            assert!(object.is_freed(), "the barrier overtook a callback");
        });
        race([writer, waiter]);
    });
}

/// A writer whose request stops in the funnel is served all the same.
#[test]
fn writers_share_a_request() {
    check(
        Model::new().with_threads().preemptions(1),
        &["shared"],
        || {
            let changed = engine().configure(|config| config.max_callback_threads = 1);
            changed.unwrap();
            let writers = [(); 2].map(|()| {
                let has_run = Signal::new();
                Actor::prepared(warm_up, |()| {
                    engine().defer(Cost::Callback, || has_run.raise());
                    has_run.wait();
                })
            });
            let before = engine().stats().grace_periods;
            race(writers);
            reach("shared", engine().stats().grace_periods == before + 1);
            engine().shutdown();
        },
    );
}

/// The first callback is offloaded, and may be running when the second becomes ready.
#[test]
fn writer_does_not_overtake_offloaded_callbacks() {
    check(Model::new().preemptions(1), &[], || {
        let changed = engine().configure(|config| {
            // A callback runs only in a later call than its own, so each call takes a turn.
            (config.run_callbacks, config.batch_limit) = (RunCallbacks::OnWriter, 1);
        });
        changed.unwrap();
        let first = Object::new();
        let offload_first = || {
            let _under_a_lock = rcu_tree::HoldCallbacks::new();
            queue_slow_callback(first);
        };
        let writer = Actor::prepared(offload_first, |()| {
            let second = || assert!(first.is_freed(), "a callback overtook another");
            (0..2).for_each(|_| engine().defer(Cost::Callback, second));
        });
        race([writer, Actor::new(|| engine().barrier())]);
        engine().barrier();
    });
}
