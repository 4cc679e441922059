//! Loom models of the cached array, on the real containers and engine.

#![cfg(rcu_loom)]

#[path = "support/model_value.rs"]
mod model_value;

use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use loom::thread;
use model_value::Value;
use rcu_core::{RcuHashMap, RcuList, rcu_barrier, rcu_read_lock, synchronize_rcu};
use rcu_tree::model::Model;

type List = RcuList<Value>;
type Map = RcuHashMap<u64, Value, BuildHasherDefault<DefaultHasher>>;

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

/// Races `publish` with a `write` that leaves only the value 1, and then expects to be shown that.
fn check_write_is_seen<C: 'static>(
    preemptions: usize,
    build: fn() -> C,
    [publish, write]: [fn(&C); 2],
    broadcast: fn(&C) -> Vec<u64>,
) {
    // Loom tries fences in only one order, which depends on who goes first.
    for (other, mine) in [(publish, write), (write, publish)] {
        Model::new().preemptions(preemptions).check(move || {
            assert_eq!(broadcast(&race(build(), other, mine)), [1]);
        });
    }
}

#[test]
fn broadcast_sees_every_finished_write() {
    let sides: [fn(&List); 2] = [|list| _ = broadcast(list), remove_second];
    check_write_is_seen(2, list_with_empty_cache, sides, broadcast);
}

#[test]
fn first_broadcast_meets_a_list_write() {
    let sides: [fn(&List); 2] = [|list| _ = broadcast(list), remove_second];
    check_write_is_seen(1, || List::from([1, 2].map(Value::new)), sides, broadcast);
}

fn new_map() -> Map {
    Map::from_iter([1, 2].map(|number| (number, Value::new(number))))
}

fn broadcast_to_map(map: &Map) -> Vec<u64> {
    map.hold_entries().iter().map(|it| it.1.get()).collect()
}

fn remove_from_map(map: &Map) {
    map.pin().remove(&2);
}

/// The first broadcast sets the flag, and the later ones may cache their walks.
#[test]
fn first_broadcast_meets_a_map_write() {
    let publish = |map: &Map| (0..3).for_each(|_| _ = broadcast_to_map(map));
    check_write_is_seen(1, new_map, [publish, remove_from_map], broadcast_to_map);
}

#[test]
fn broadcast_sees_every_finished_map_write() {
    let with_empty_cache = || {
        let map = new_map();
        broadcast_to_map(&map);
        synchronize_rcu();
        map
    };
    let sides: [fn(&Map); 2] = [|map| _ = broadcast_to_map(map), remove_from_map];
    check_write_is_seen(2, with_empty_cache, sides, broadcast_to_map);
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
        let list = race(list_with_empty_cache(), write_and_publish, publish);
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
            // A thread's first read fences, which would hide a weak load before it.
            drop(rcu_read_lock());
            race(build(), write_and_publish, |list| {
                // Loom does not try by itself to let the other finish first.
                thread::yield_now();
                broadcast(list);
            });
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
