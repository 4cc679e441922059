//! Iterators beside writers and resizes.

use std::hash::BuildHasher;
use std::thread;

use rcu_core::{Domain, RcuLockMap, domain};

use crate::hashers::{CLUSTERED, CONSTANT, IDENTITY};
use crate::support::within_timeout;

const KEPT: u64 = 200;

fn filled<S: BuildHasher>(hasher: S) -> RcuLockMap<u64, u64, S> {
    let mut map = RcuLockMap::with_hasher(hasher);
    map.extend((0..KEPT).map(|key| (key, 0)));
    map
}

/// Each of the kept keys is there once, and no other is there twice.
#[track_caller]
fn assert_each_once(keys: impl Iterator<Item = u64>) {
    let mut keys = Vec::from_iter(keys);
    keys.sort_unstable();
    assert!(keys.is_sorted_by(|a, b| a < b), "a key came twice");
    assert!(
        keys.into_iter().take(KEPT as usize).eq(0..KEPT),
        "a key was missed"
    );
}

#[test]
fn the_loop_may_grow_and_shrink_the_table() {
    fn check(map: RcuLockMap<u64, u64, impl BuildHasher>, extra: u64) {
        let keys = map.iter().map(|entry| *entry.key()).enumerate();
        assert_each_once(keys.map(|(step, key)| {
            match step % 40 {
                0 => (KEPT..KEPT + extra).for_each(|key| _ = map.insert(key, 0)),
                20 => (KEPT..KEPT + extra).for_each(|key| _ = map.remove(&key)),
                30 => map.shrink_to_fit(),
                _ => {}
            }
            key
        }));
    }

    within_timeout(|| {
        // Some of these leave the table half moved.
        for extra in [60, 320, 830, 3000] {
            check(filled(std::hash::RandomState::new()), extra);
            check(filled(IDENTITY), extra);
        }
        check(filled(CLUSTERED), 320);
        check(filled(CONSTANT), 60);
    });
}

#[test]
fn another_thread_may_grow_and_shrink_the_table() {
    within_timeout(|| {
        let map = filled(std::hash::RandomState::new());
        thread::scope(|scope| {
            let writer = scope.spawn(|| {
                for _ in 0..10 {
                    (KEPT..4000).for_each(|key| _ = map.insert(key, 0));
                    map.retain(|key, _| *key < KEPT);
                    map.shrink_to_fit();
                }
            });
            while !writer.is_finished() {
                assert_each_once(map.iter().map(|entry| *entry.key()));
            }
        });
    });
}

#[test]
fn a_paused_iterator_locks_nothing_and_delays_no_grace_period() {
    domain!(Private);
    within_timeout(|| {
        let mut map = RcuLockMap::new_in(Private);
        map.extend((0..KEPT).map(|key| (key.to_string(), key)));
        let mut entries = map.iter_mut();
        assert!(entries.next().is_some());
        map.clear();
        Private::barrier();
        assert!(entries.next().is_none());
    });
}

#[test]
fn two_threads_may_each_lock_every_key() {
    within_timeout(|| {
        let map = filled(std::hash::RandomState::new());
        let add_to_all = || {
            for _ in 0..100 {
                let all = Vec::from_iter(map.iter_mut());
                all.into_iter().for_each(|mut entry| *entry += 1);
            }
        };
        thread::scope(|scope| {
            let adders = [scope.spawn(add_to_all), scope.spawn(add_to_all)];
            while !adders.iter().all(|adder| adder.is_finished()) {
                (KEPT..1000).for_each(|key| _ = map.insert(key, 0));
                (KEPT..1000).for_each(|key| _ = map.remove(&key));
                map.shrink_to_fit();
            }
        });
        assert!(map.iter().all(|entry| *entry == 200));
    });
}
