//! Loom models of the cached array, on the real containers and engine.

#![cfg(rcu_loom)]

#[path = "support/model_value.rs"]
mod model_value;

use std::sync::Arc;

use loom::thread;
use model_value::Value;
use rcu_core::{RcuList, rcu_barrier};
use rcu_tree::model::Model;

type List = RcuList<Value>;

fn broadcast(list: &List) -> Vec<u64> {
    list.hold_entries().iter().map(Value::get).collect()
}

/// A list of 1 and 2 that has a cache, with nothing in it.
fn list_with_empty_cache() -> List {
    let list = List::from([Value::new(1)]);
    broadcast(&list);
    list.push_back(Value::new(2));
    list
}

fn remove_second(list: &List) {
    list.retain(|value| value.get() != 2);
}

/// Runs `other` and `mine` at once, and returns the container.
fn race<C: 'static>(container: C, other: fn(&C), mine: fn(&C)) -> Arc<C> {
    let container = Arc::new(container);
    let shared = Arc::clone(&container);
    let thread = thread::spawn(move || other(&shared));
    mine(&container);
    thread.join().unwrap();
    container
}

#[test]
fn broadcast_sees_every_finished_write() {
    let (publish, write): (fn(&List), fn(&List)) = (|list| _ = broadcast(list), remove_second);
    // Loom tries fences in only one order, which depends on who goes first.
    for (other, mine) in [(publish, write), (write, publish)] {
        Model::new().preemptions(2).check(move || {
            let list = race(list_with_empty_cache(), other, mine);
            assert_eq!(broadcast(&list), [1]);
        });
    }
}

/// The first publisher's walk is stale by the time that the second has put in its own token.
#[test]
fn stale_walk_does_not_take_a_later_token() {
    Model::new().preemptions(2).check(|| {
        let write_and_publish = |list: &List| {
            remove_second(list);
            assert_eq!(broadcast(list), [1]);
        };
        let publish = |list: &List| _ = broadcast(list);
        let list = race(list_with_empty_cache(), publish, write_and_publish);
        assert_eq!(broadcast(&list), [1]);
    });
}

/// The second publisher may learn of the cache, the array and the entry only from the first.
#[test]
fn cached_array_shows_whole_entries() {
    let builders: [fn() -> List; 2] = [List::new, list_with_empty_cache];
    for build in builders {
        Model::new().preemptions(2).check(move || {
            let write_and_publish = |list: &List| {
                list.push_back(Value::new(3));
                assert_eq!(broadcast(list).last(), Some(&3));
            };
            race(build(), write_and_publish, |list| _ = broadcast(list));
        });
    }
}

/// A publisher that finds the array just before its discard still holds the removed entry.
#[test]
fn array_is_discarded_before_its_entry_is_retired() {
    Model::new().preemptions(1).check(|| {
        let list = list_with_empty_cache();
        broadcast(&list);
        let list = Arc::new(list);
        let mut cursor = list.lock();
        let shared = Arc::clone(&list);
        let publisher = thread::spawn(move || broadcast(&shared));
        cursor.remove_current();
        drop(cursor);
        rcu_barrier();
        let seen = publisher.join().unwrap();
        assert!(matches!(seen[..], [1, 2] | [2]), "{seen:?}");
    });
}
