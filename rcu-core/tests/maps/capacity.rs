//! Other writers go on beside `reserve`, `shrink_to_fit` and `clear`.

use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use rcu_core::{RcuHashMap, domain};

use crate::hashers::{Masked, sorted_keys};
use crate::memory::{BEFORE_A_BUCKET, BEFORE_A_LARGE_TABLE};
use crate::support::{wait_until, within_timeout};

domain!(Private);

type Map = RcuHashMap<u64, (), BuildHasherDefault<DefaultHasher>, Private>;

#[test]
fn writes_finish_in_the_middle_of_a_shrink() {
    static IS_SHRINKING: AtomicBool = AtomicBool::new(false);
    static HAS_WRITTEN: AtomicBool = AtomicBool::new(false);
    /// Draws the shrink out to half a minute, unless the writes are done.
    fn linger() {
        IS_SHRINKING.store(true, SeqCst);
        if !HAS_WRITTEN.load(SeqCst) {
            thread::sleep(Duration::from_millis(10));
            BEFORE_A_BUCKET.set(Some(linger));
        }
    }
    const CHAINS: u64 = 1 << 17;
    within_timeout(|| {
        // Each of the shrink's 2,048 steps has a chain that overflows.
        let room = 4 * CHAINS as usize;
        let map = RcuHashMap::with_capacity_and_hasher_in(room, Masked(!15), Private);
        let keys = (0..CHAINS).filter(|key| key % 64 < 16);
        (&map).extend(keys.clone().map(|key| (key, ())));
        thread::scope(|scope| {
            let shrink = scope.spawn(|| {
                BEFORE_A_BUCKET.set(Some(linger));
                map.pin().shrink_to_fit();
            });
            wait_until("the shrink has begun", || IS_SHRINKING.load(SeqCst));
            // Enough for a review of the table's size, and too few to end the move.
            for _ in 0..300 {
                assert_eq!(map.pin().insert(CHAINS - 1, ()), None);
                assert_eq!(map.pin().remove(&(CHAINS - 1)), Some(&()));
            }
            let was_shrinking = !shrink.is_finished() && map.capacity() < room;
            HAS_WRITTEN.store(true, SeqCst);
            assert!(was_shrinking);
        });
        assert!(sorted_keys(&map).into_iter().eq(keys));
        assert!(map.capacity() <= 2 * map.len());
    });
}

/// Has another thread insert enough keys to need several resizes, which it must be able to make.
fn fill_from_another_thread(map: &'static Map) {
    let fill = move || (0..5000).for_each(|key| _ = map.pin().insert(key, ()));
    thread::spawn(fill).join().unwrap();
    assert_eq!(map.len(), 5000);
}

#[test]
fn the_table_goes_on_growing_while_a_reserve_fills_its_own() {
    static MAP: Map = Map::with_hasher_in(BuildHasherDefault::new(), Private);
    within_timeout(|| {
        for has_table in [false, true] {
            (&MAP).extend(has_table.then_some((0, ())));
            BEFORE_A_LARGE_TABLE.set(Some(|| {
                fill_from_another_thread(&MAP);
                assert_eq!(MAP.capacity(), 8192);
            }));
            MAP.pin().reserve(100_000);
            assert!(MAP.capacity() >= 100_000 && sorted_keys(&MAP).into_iter().eq(0..5000));
            MAP.pin().clear();
            MAP.pin().shrink_to_fit();
        }
    });
}

#[test]
fn a_clear_fills_its_table_without_the_resize_lock_and_heeds_a_new_reservation() {
    static MAP: Map = Map::with_hasher_in(BuildHasherDefault::new(), Private);
    within_timeout(|| {
        MAP.pin().reserve(100_000);
        MAP.pin().insert(0, ());
        BEFORE_A_LARGE_TABLE.set(Some(|| {
            thread::spawn(|| MAP.pin().shrink_to_fit()).join().unwrap();
            fill_from_another_thread(&MAP);
        }));
        MAP.pin().clear();
        assert_eq!((MAP.len(), MAP.capacity()), (0, 0));
    });
}

#[test]
fn a_shrink_by_any_factor_ends_at_the_smallest_table() {
    for room in [256, 257, 100_000] {
        for (len, capacity) in [(0, 0), (1, 4), (4, 4), (5, 8), (200, 256)] {
            let map = Map::with_capacity_and_hasher_in(room, BuildHasherDefault::new(), Private);
            (&map).extend((0..len).map(|key| (key, ())));
            map.pin().shrink_to_fit();
            assert_eq!(map.capacity(), capacity);
            assert!(sorted_keys(&map).into_iter().eq(0..len));
        }
    }
}

#[test]
fn a_reserve_that_was_overtaken_by_removals_leaves_a_table_that_fits() {
    static MAP: Map = Map::with_hasher_in(BuildHasherDefault::new(), Private);
    within_timeout(|| {
        (&MAP).extend((0..40_000).map(|key| (key, ())));
        BEFORE_A_LARGE_TABLE.set(Some(|| {
            let empty = || MAP.pin().retain(|_, ()| false);
            thread::spawn(empty).join().unwrap();
        }));
        // No more than the map holds, so the room is not kept.
        MAP.pin().reserve(40_000);
        wait_until("it has shrunk", || MAP.capacity() <= 128);
    });
}
