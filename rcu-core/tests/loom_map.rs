//! Loom models of the hash map: readers and writers against each other and against a resize.
#![cfg(rcu_loom)]

#[allow(dead_code, reason = "shared with the map's other tests")]
#[path = "maps/hashers.rs"]
mod hashers;

#[path = "support/model_value.rs"]
mod model_value;

use std::sync::Arc;

use hashers::{CONSTANT, IDENTITY, Masked, sorted_keys};
use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::Relaxed;
use loom::thread;
use model_value::Value;
use rcu_core::{RcuHashMap, rcu_barrier};
use rcu_tree::model::Model;

type Map = RcuHashMap<u64, Value, Masked>;

fn get(map: &Map, key: u64) -> Option<u64> {
    map.pin().get(&key).map(Value::get)
}

fn insert(map: &Map, key: u64, number: u64) -> Option<u64> {
    map.pin().insert(key, Value::new(number)).map(Value::get)
}

fn remove(map: &Map, key: u64) -> Option<u64> {
    map.pin().remove(&key).map(Value::get)
}

/// A map of `keys`, each its own value, with room for `capacity`.
fn map_of(keys: std::ops::Range<u64>, capacity: usize, hasher: Masked) -> Map {
    let mut map = Map::with_capacity_and_hasher(capacity, hasher);
    map.extend(keys.map(|key| (key, Value::new(key))));
    map
}

/// Runs `first` and `second` at once on the map from `build`, then `check` on their results.
fn race<A: 'static, B: 'static>(
    build: fn() -> Map,
    first: fn(&Map) -> A,
    second: fn(&Map) -> B,
    check: fn(&Map, A, B),
) {
    Model::new().preemptions(2).check(move || {
        let map = Arc::new(build());
        let shared = Arc::clone(&map);
        let other = thread::spawn(move || first(&shared));
        let mine = second(&map);
        check(&map, other.join().unwrap(), mine);
        rcu_barrier();
    });
}

#[test]
fn reader_sees_whole_entries() {
    race(
        || map_of(0..0, 1, IDENTITY),
        |map| [get(map, 0), get(map, 0)],
        |map| [insert(map, 0, 1), insert(map, 0, 2)],
        |_, seen, replaced| {
            assert!(seen[0] <= seen[1] && seen[1] <= Some(2));
            assert_eq!(replaced, [None, Some(1)]);
        },
    );
}

#[test]
fn removed_key_stays_removed() {
    race(
        || map_of(0..1, 1, IDENTITY),
        |map| [get(map, 0), get(map, 0)],
        |map| {
            let removed = remove(map, 0);
            rcu_barrier();
            removed
        },
        |_, seen, removed| {
            assert!(seen[0] >= seen[1] && seen[0] <= Some(0));
            assert_eq!(removed, Some(0));
        },
    );
}

#[test]
fn inserts_of_one_key_agree() {
    race(
        || map_of(0..0, 0, CONSTANT),
        |map| insert(map, 0, 1),
        |map| insert(map, 0, 2),
        |map, first, second| {
            let outcome = (first, second, get(map, 0).unwrap());
            assert!(matches!(outcome, (None, Some(1), 2) | (Some(2), None, 1)));
            assert_eq!(map.len(), 1);
        },
    );
}

#[test]
fn insert_against_resize() {
    race(
        || map_of(0..1, 1, IDENTITY),
        |map| (insert(map, 1, 1), get(map, 1)),
        |map| map.pin().reserve(5),
        |map, seen, ()| {
            assert_eq!(seen, (None, Some(1)));
            assert_eq!((sorted_keys(map), map.len()), (vec![0, 1], 2));
        },
    );
}

#[test]
fn insert_against_the_growth_that_another_insert_starts() {
    race(
        || map_of(0..4, 1, IDENTITY),
        |map| insert(map, 4, 4),
        |map| insert(map, 5, 5),
        |map, first, second| {
            assert_eq!((first, second), (None, None));
            assert!(sorted_keys(map).into_iter().eq(0..6));
            assert_eq!((map.len(), map.capacity()), (6, 8));
        },
    );
}

#[test]
fn remove_against_resize() {
    race(
        || map_of(0..2, 8, IDENTITY),
        |map| (remove(map, 1), get(map, 1)),
        |map| map.pin().shrink_to_fit(),
        |map, seen, ()| {
            assert_eq!(seen, (Some(1), None));
            assert_eq!((sorted_keys(map), map.len()), (vec![0], 1));
        },
    );
}

#[test]
fn replace_against_resize() {
    race(
        || map_of(0..1, 1, IDENTITY),
        |map| insert(map, 0, 1),
        |map| map.pin().reserve(5),
        |map, replaced, ()| assert_eq!((replaced, get(map, 0), map.len()), (Some(0), Some(1), 1)),
    );
}

#[test]
fn insert_against_freeing_the_table() {
    race(
        || map_of(0..0, 1, IDENTITY),
        |map| insert(map, 0, 1),
        |map| map.pin().shrink_to_fit(),
        |map, replaced, ()| assert_eq!((replaced, get(map, 0), map.len()), (None, Some(1), 1)),
    );
}

#[test]
fn replace_against_clear() {
    race(
        || map_of(0..1, 1, IDENTITY),
        |map| insert(map, 0, 1),
        |map| map.pin().clear(),
        |map, replaced, ()| {
            let outcome = (replaced, get(map, 0), map.len());
            assert!(matches!(outcome, (Some(0), None, 0) | (None, Some(1), 1)));
        },
    );
}

#[test]
fn reader_keeps_its_key_through_a_resize() {
    race(
        || map_of(0..2, 1, IDENTITY),
        |map| (get(map, 1), sorted_keys(map)),
        |map| map.pin().reserve(5),
        |_, seen, ()| assert_eq!(seen, (Some(1), vec![0, 1])),
    );
}

#[test]
fn entry_removed_from_the_new_table_outlives_readers_of_the_old() {
    race(
        || map_of(0..1, 1, IDENTITY),
        |map| get(map, 0),
        |map| {
            map.pin().reserve(5);
            remove(map, 0);
            rcu_barrier();
        },
        |_, seen, ()| assert!(seen <= Some(0)),
    );
}

#[test]
fn reused_slot_shows_its_new_entry_or_none() {
    // The new entry has the old one's slot and tag, so a reader's stale tag still matches.
    race(
        || map_of(0..1, 1, IDENTITY),
        |map| {
            let view = map.pin();
            [0, 0].map(|key| view.get(&key).map(Value::get))
        },
        |map| (remove(map, 0), insert(map, 0, 1)),
        |_, seen, written| {
            assert!(!matches!(seen, [None | Some(1), Some(0)] | [Some(1), None]));
            assert_eq!(written, (Some(0), None));
        },
    );
}

#[test]
fn reader_follows_a_new_overflow_bucket() {
    race(
        || map_of(0..6, 8, CONSTANT),
        |map| get(map, 6),
        |map| insert(map, 6, 6),
        |map, seen, replaced| {
            assert!(matches!(seen, None | Some(6)));
            assert_eq!((replaced, get(map, 6)), (None, Some(6)));
        },
    );
}

#[test]
fn reader_follows_the_link_past_an_emptied_bucket() {
    Model::new().check(|| {
        // Two full buckets, and a reader that stands on the first.
        let map = Arc::new(map_of(0..12, 16, CONSTANT));
        let view = map.pin();
        let mut values = view.values().map(Value::get);
        assert!(values.by_ref().take(6).eq(0..6));

        // `Relaxed`, so that only the link can publish the third bucket to the reader.
        let written = Arc::new(AtomicBool::new(false));
        let (shared, flag) = (Arc::clone(&map), Arc::clone(&written));
        let writer = thread::spawn(move || {
            insert(&shared, 12, 12);
            (6..12).for_each(|key| assert_eq!(remove(&shared, key), Some(key)));
            flag.store(true, Relaxed);
        });
        while !written.load(Relaxed) {
            thread::yield_now();
        }
        assert!(values.is_sorted_by(|a, b| a < b && *b <= 12));
        writer.join().unwrap();
        drop(view);
        rcu_barrier();
    });
}
