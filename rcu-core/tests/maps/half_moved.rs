//! Every operation, at every stage of a resize that is spread over many writes.
//!
//! A test that holds a guard keeps the callbacks from running, so only its own writes move chains.

use rcu_core::{Domain, RcuHashMap, domain};

use crate::hashers::{CLUSTERED, IDENTITY, Masked, grow, shrink, sorted_keys};
use crate::support::{Drops, Tracked, within_timeout};

domain!(Private);

type Map = RcuHashMap<u64, Tracked, Masked, Private>;

/// Keys that no test has, for writes that only move chains.
const SPARE: u64 = 1 << 40;

/// Runs `check` on maps whose resize began 0, 1, 2... writes ago, with the keys that they hold.
/// Each value is its key.
fn at_every_stage(check: fn(Map, Vec<u64>, &Drops)) {
    within_timeout(move || {
        let drops = Drops::new();
        for hasher in [IDENTITY, CLUSTERED] {
            for (shrinks, writes) in (0..4).map(|n| (false, n)).chain((0..8).map(|n| (true, n))) {
                let _guard = Private::read_lock();
                let map = Map::with_hasher_in(hasher, Private);
                let mut keys = grow(&map, 256, |key| (key, drops.track(key)));
                if shrinks {
                    keys = shrink(&map, keys);
                }
                for _ in 0..writes {
                    if map.pin().remove(&SPARE).is_none() {
                        map.pin().insert(SPARE, drops.track(SPARE));
                    }
                }
                let spare = (writes % 2 == 1).then_some(SPARE);
                check(map, keys.chain(spare).collect(), &drops);
            }
        }
        Private::barrier();
        assert_eq!(drops.live(), 0);
    });
}

fn assert_holds(map: &Map, keys: &[u64]) {
    assert_eq!((sorted_keys(map), map.len()), (keys.to_vec(), keys.len()));
    let view = map.pin();
    // A callback's step changes the order of a walk.
    let mut held = Vec::from_iter(map.hold_entries().iter().map(|(key, _)| *key));
    held.sort_unstable();
    assert_eq!(held, keys);
    assert!(keys.iter().all(|key| view[key].value == *key));
    let found = view.get_many(keys).map(|value| value.unwrap().value);
    assert!(found.eq(keys.iter().copied()));
}

#[test]
fn lookups_and_walks_find_every_key_once() {
    at_every_stage(|map, keys, _| {
        assert_holds(&map, &keys);
        assert!(!map.pin().contains_key(&(SPARE + 1)));
    });
}

#[test]
fn a_thread_sees_its_own_writes() {
    at_every_stage(|map, keys, drops| {
        let view = map.pin();
        // A replacement moves no chain, so all of these meet the same stage.
        for &key in &keys {
            assert_eq!(view.insert(key, drops.track(!key)).unwrap().value, key);
            assert_eq!(view[&key].value, !key);
        }
        assert!(view.iter().all(|(key, value)| value.value == !key));
        // From both ends, to meet chains that have moved and chains that have not.
        for key in [keys[0], keys[keys.len() - 1]] {
            assert_eq!(view.remove(&key).unwrap().value, !key);
            assert!(!view.contains_key(&key));
        }
        assert_eq!(sorted_keys(&map), keys[1..keys.len() - 1]);
    });
}

#[test]
fn a_walk_spans_the_rest_of_the_resize_and_later_ones() {
    at_every_stage(|map, keys, drops| {
        let view = map.pin();
        let mut added = (SPARE + 1..).map(|key| (key, drops.track(key)));
        let mut met = Vec::new();
        for key in view.keys().filter(|key| **key <= SPARE) {
            met.push(*key);
            (&map).extend(added.by_ref().take(2));
            if met.len() == keys.len() / 2 {
                view.retain(|key, _| *key <= SPARE);
                view.shrink_to_fit();
            }
        }
        met.sort_unstable();
        assert_eq!(met, keys);
    });
}

#[test]
fn a_second_resize_loses_nothing() {
    at_every_stage(|map, keys, _| {
        map.pin().reserve(5000);
        assert!(map.capacity() >= 5000);
        assert_holds(&map, &keys);
    });
    at_every_stage(|map, keys, _| {
        map.pin().shrink_to_fit();
        assert_eq!(map.capacity(), keys.len().next_power_of_two());
        assert_holds(&map, &keys);
    });
}

#[test]
fn a_clear_empties_both_tables_and_spares_a_walk_that_began_before() {
    at_every_stage(|map, keys, drops| {
        let view = map.pin();
        let walk = view.keys();
        view.clear();
        assert_holds(&map, &[]);
        view.insert(1, drops.track(1));
        assert_holds(&map, &[1]);
        assert_eq!(walk.count(), keys.len());
    });
}

#[test]
fn a_consumed_map_gives_each_entry_once() {
    at_every_stage(|map, keys, _| {
        let entries = map.into_iter();
        assert_eq!(entries.len(), keys.len());
        let mut taken = Vec::from_iter(entries.map(|(key, _)| key));
        taken.sort_unstable();
        assert_eq!(taken, keys);
    });
}

#[test]
fn a_map_may_be_moved_or_dropped_while_a_callback_resizes_it() {
    within_timeout(|| {
        let drops = Drops::new();
        for round in 0..20 {
            let map = Map::with_hasher_in(IDENTITY, Private);
            let keys = grow(&map, 2048, |key| (key, drops.track(key)));
            let moved = Box::new(map);
            // The callback is due when this returns.
            Private::synchronize();
            if round % 2 == 0 {
                assert_holds(&moved, &Vec::from_iter(keys));
            }
            drop(moved);
            assert_eq!(drops.live(), 0);
        }
    });
}
