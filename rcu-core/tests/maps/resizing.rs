//! Growing and shrinking, and iterations that span them.

use rcu_core::RcuHashMap;

use crate::hashers::{CLUSTERED, CONSTANT, IDENTITY, sorted_keys};
use crate::support::panic_message;

#[test]
fn the_table_follows_the_number_of_entries() {
    let map = RcuHashMap::new();
    for key in 0..10_000_u64 {
        map.pin().insert(key, key);
        assert_eq!(map.len() as u64, key + 1);
    }
    assert!((10_001..40_000).contains(&map.capacity()));
    for key in 10..10_000 {
        assert_eq!(map.pin().remove(&key), Some(&key));
    }
    assert!(map.capacity() <= 128, "{}", map.capacity());
    assert!(sorted_keys(&map).into_iter().eq(0..10));
}

#[test]
fn reserved_room_is_enough_and_is_kept_until_shrink_to_fit() {
    let reserved = RcuHashMap::new();
    reserved.pin().reserve(1000);
    for map in [RcuHashMap::with_capacity(1000), reserved] {
        let capacity = map.capacity();
        assert!(capacity >= 1000);
        (&map).extend((0..capacity).map(|key| (key, ())));
        assert_eq!(map.capacity(), capacity);
        (&map).extend((0..capacity * 4).map(|key| (key, ())));
        map.pin().retain(|_, ()| false);
        assert_eq!(map.capacity(), capacity);
        map.pin().clear();
        assert_eq!(map.capacity(), capacity);
        map.pin().shrink_to_fit();
        assert_eq!(map.capacity(), 0);
        assert_eq!(map.pin().insert(1, ()), None);
    }
}

#[test]
fn a_collected_or_cloned_map_reserves_nothing() {
    let collected: RcuHashMap<_, _> = (0..1000).map(|key| (key, ())).collect();
    for map in [collected.clone(), collected] {
        map.pin().clear();
        assert_eq!(map.capacity(), 0);
    }
}

#[test]
fn an_impossible_capacity_panics_and_leaves_the_map_usable() {
    let map = RcuHashMap::from([(1, 1)]);
    assert!(panic_message(|| map.pin().reserve(usize::MAX)).contains("capacity overflow"));
    assert_eq!(map.pin().insert(1, 2), Some(&1));
    let message = panic_message(|| drop(RcuHashMap::<u8, u8>::with_capacity(usize::MAX / 2)));
    assert!(message.contains("capacity overflow"));
}

#[test]
fn a_constant_hasher_is_correct_and_needs_no_larger_table() {
    let [colliding, spread] = [CONSTANT, IDENTITY].map(RcuHashMap::with_hasher);
    for map in [&colliding, &spread] {
        for key in 0..600_u64 {
            assert_eq!(map.pin().insert(key, key), None);
        }
        for key in 0..600 {
            assert_eq!(map.pin().insert(key, key + 1), Some(&key));
        }
        for key in (0..600).step_by(2) {
            assert_eq!(map.pin().remove(&key), Some(&(key + 1)));
        }
        assert!(sorted_keys(map).into_iter().eq((1..600).step_by(2)));
        assert_eq!(map.len(), 300);
    }
    assert_eq!(colliding.capacity(), spread.capacity());
}

#[test]
fn an_iteration_meets_each_lasting_key_once_across_resizes() {
    for hasher in [IDENTITY, CLUSTERED, CONSTANT] {
        for met_before in [0, 1, 25, 49] {
            let map = RcuHashMap::with_hasher(hasher);
            (&map).extend((0..50_u64).map(|key| (key, 0)));
            let view = map.pin();
            let mut keys = view.keys().copied().filter(|key| *key < 50);
            let mut met: Vec<_> = keys.by_ref().take(met_before).collect();
            (&map).extend((0..200).map(|key| (key, 1)));
            met.extend(keys.next());
            view.retain(|key, _| *key < 50);
            view.shrink_to_fit();
            met.extend(keys);
            met.sort_unstable();
            assert!(met.into_iter().eq(0..50));
        }
    }
}

#[test]
fn an_iterator_on_an_unlinked_bucket_reaches_the_rest() {
    let map = RcuHashMap::with_capacity_and_hasher(64, CONSTANT);
    (&map).extend((0..40_u64).map(|key| (key, ())));
    let view = map.pin();
    let mut keys = view.keys().copied();
    assert!(keys.by_ref().take(9).eq(0..9));
    view.retain(|key, ()| *key >= 30);
    assert!(keys.eq(30..40));
}

#[test]
fn a_small_reservation_does_not_keep_a_large_table() {
    let map: RcuHashMap<_, _> = (0..10_000).map(|key| (key, ())).collect();
    map.pin().reserve(10);
    map.pin().retain(|_, ()| false);
    assert!(map.capacity() <= 128, "{}", map.capacity());
}

#[test]
fn a_shutdown_ends_a_resize_with_no_chain_of_callbacks() {
    use rcu_core::Domain;
    rcu_core::domain!(Private);
    crate::support::within_timeout(|| {
        // No callback runs before the shutdown.
        Private::configure(|config| {
            (config.batch_delay, config.high_mark) = (std::time::Duration::MAX, usize::MAX);
            config.memory_budget = usize::MAX;
        })
        .unwrap();
        let map = RcuHashMap::new_in(Private);
        map.pin().reserve(200_000);
        Private::shutdown();
        let (room, before) = (map.capacity() as u64, Private::stats());
        let mut keys = 0..;
        while Private::stats().callbacks_pending == 0 || map.len() as u64 <= room {
            keys.by_ref()
                .take(100)
                .for_each(|key| _ = map.pin().insert(key, key));
        }
        Private::shutdown();
        let after = Private::stats();
        // One moves the chains, and one frees the old table.
        assert!(
            after.callbacks_invoked - before.callbacks_invoked <= 2,
            "{after:?}"
        );
        assert_eq!(after.callbacks_pending, 0);
    });
}
