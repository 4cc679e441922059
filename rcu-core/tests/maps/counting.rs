//! `len` and `is_empty` beside writers.

use std::thread;

use rcu_core::RcuHashMap;

use crate::support::within_timeout;

/// Runs the two writers, and checks until they end that `map` seems to have at least `least` keys.
fn assert_never_under(least: usize, map: &RcuHashMap<u64, ()>, writers: [&(dyn Fn() + Sync); 2]) {
    thread::scope(|scope| {
        let writers = writers.map(|write| scope.spawn(write));
        while !writers.iter().all(|writer| writer.is_finished()) {
            let len = map.len();
            assert!(len >= least && !map.is_empty(), "it counted {len}");
        }
    });
}

#[test]
fn keys_that_stay_are_counted_while_one_thread_removes_what_another_inserts() {
    within_timeout(|| {
        let map = RcuHashMap::with_capacity(100_000);
        (&map).extend((0..100).map(|key| (key, ())));
        let keys = || (200..700).cycle().take(100_000);
        let insert = || keys().for_each(|key| _ = map.pin().insert(key, ()));
        let remove = || keys().for_each(|key| _ = map.pin().remove(&key));
        assert_never_under(100, &map, [&insert, &remove]);
        assert_eq!(map.len(), map.pin().iter().count());
    });
}

#[test]
fn a_map_that_always_has_some_key_is_never_empty_through_resizes() {
    within_timeout(|| {
        let map = RcuHashMap::from([(0, ())]);
        let pass_on = || {
            for key in 0..30_000 {
                map.pin().insert(key + 1, ());
                map.pin().remove(&key);
            }
        };
        let resize = || {
            for _ in 0..300 {
                map.pin().reserve(1000);
                map.pin().shrink_to_fit();
            }
        };
        assert_never_under(1, &map, [&pass_on, &resize]);
        assert_eq!(map.len(), 1);
    });
}
