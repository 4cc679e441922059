//! Loom models of `RcuPtr` and `RcuCell`, on the real engine.

#![cfg(rcu_loom)]

#[path = "support/model_value.rs"]
mod model_value;

use std::sync::Arc;

use loom::thread;
use model_value::Value;
use rcu_core::{
    Domain, Global, RcuCell, RcuPtr, Retired, get_state_synchronize_rcu, rcu_barrier, rcu_read_lock,
};
use rcu_tree::model::Model;

/// Runs `there` on a new thread and `here` on this one. Then runs the callbacks.
fn race<S: Send + Sync + 'static, T: Send + 'static, H>(
    shared: &Arc<S>,
    there: impl FnOnce(&S) -> T + Send + 'static,
    here: impl FnOnce(&S) -> H,
) -> (T, H) {
    // A first use orders the threads that race to make it.
    let _ = get_state_synchronize_rcu();
    let theirs = Arc::clone(shared);
    let thread = thread::spawn(move || there(&theirs));
    let ours = here(shared);
    let results = (thread.join().unwrap(), ours);
    rcu_barrier();
    results
}

type Pointer = RcuPtr<Value>;

fn pointer_to_one() -> Arc<Pointer> {
    Arc::new(RcuPtr::new(Box::new(Value::new(1))))
}

fn assign(pointer: &Pointer, number: u64) -> Retired<Value> {
    pointer.assign(Box::new(Value::new(number))).unwrap()
}

fn compare_exchange(pointer: &Pointer, number: u64) -> Retired<Value> {
    let guard = rcu_read_lock();
    let new = Some(Box::new(Value::new(number)));
    let old = pointer.compare_exchange(pointer.dereference(&guard), new);
    old.ok().flatten().unwrap()
}

#[test]
fn pointer_publishes_its_value() {
    for replace in [assign, compare_exchange] {
        let read = |pointer: &Pointer| pointer.dereference(&rcu_read_lock()).unwrap().get();
        Model::new().check(move || {
            let write = |pointer: &Pointer| replace(pointer, 2).synchronize().get();
            let (seen, old) = race(&pointer_to_one(), read, write);
            assert!(seen == 1 || seen == 2, "read {seen}");
            assert_eq!(old, 1);
        });

        // With no grace period afterwards, whose own ordering could stand in for the pointer's.
        Model::new().check(move || {
            let (seen, old) = race(&pointer_to_one(), read, |pointer| replace(pointer, 2));
            assert!(seen == 1 || seen == 2, "read {seen}");
            assert_eq!(old.synchronize().get(), 1);
        });
    }

    // To another writer too.
    Model::new().check(|| {
        let pointer = pointer_to_one();
        let write = |number| move |pointer: &Pointer| assign(pointer, number).get();
        let olds = race(&pointer, write(2), write(3));
        assert!(olds == (1, 2) || olds == (3, 1), "replaced {olds:?}");
    });
}

type Cell = RcuCell<Value>;

fn cell_of_one() -> Arc<Cell> {
    Arc::new(RcuCell::new(Value::new(1)))
}

fn increment(cell: &Cell) -> Arc<Value> {
    cell.update(|old| Value::new(old.get() + 1))
}

// Loom does not see std's reference counts, so these models drop their `Arc`s after the race.

#[test]
fn cell_publishes_its_value() {
    let store: fn(&Cell) = |cell| cell.store(Value::new(2));
    for replace in [store, |cell| drop(increment(cell))] {
        Model::new().check(move || {
            let write = |cell: &Cell| {
                replace(cell);
                rcu_barrier();
            };
            let (seen, ()) = race(&cell_of_one(), |cell| cell.load().get(), write);
            assert!(seen == 1 || seen == 2, "read {seen}");
        });
    }

    // To another writer too. Its weigher reads the value first: the rest of a retirement may run a
    // fence, which acquires as well.
    Model::new().with_threads().preemptions(1).check(|| {
        Global::configure(|config| config.weigh::<Value>(|it| it.get() as usize)).unwrap();
        let swap = |number| {
            move |cell: &Cell| {
                let old = cell.swap(Value::new(number));
                (old.get(), old)
            }
        };
        let ((left, _), (right, _)) = race(&cell_of_one(), swap(2), swap(3));
        assert!(matches!((left, right), (1, 2) | (3, 1)), "{left}, {right}");
        Global::shutdown();
    });
}

#[test]
fn cell_loses_no_update() {
    Model::new().check(|| {
        let cell = cell_of_one();
        let (left, right) = race(&cell, increment, increment);
        assert_eq!(left.get() + right.get(), 2 + 3);
        assert_eq!(cell.load().get(), 3);
    });
}
