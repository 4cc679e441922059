//! Loom models of the hash map: readers and writers against each other and against a resize.
#![cfg(rcu_loom)]

#[allow(dead_code, reason = "shared with the map's other tests")]
#[path = "maps/hashers.rs"]
mod hashers;

#[path = "support/model_value.rs"]
mod model_value;

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use hashers::{CONSTANT, IDENTITY, Masked, sorted_keys};
use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::Relaxed;
use loom::thread;
use model_value::Value;
use rcu_core::hash_map::Equivalent;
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

/// Keys 0 to 8, in mid growth from two chains to four: the even keys have moved, and the odd
/// ones move at the next insertion or removal, or in a callback.
fn half_moved() -> Map {
    let map = map_of(0..9, 8, IDENTITY);
    assert_eq!(map.capacity(), 16);
    map
}

/// Runs `first` and `second` at once on the map from `build`, then `check` on their results.
fn race<A: 'static, B: 'static>(
    build: fn() -> Map,
    first: fn(&Map) -> A,
    second: fn(&Map) -> B,
    check: fn(&Map, A, B),
) {
    race_within(2, build, first, second, check);
}

/// One preemption puts all of either side between any two steps of the other. That must do for
/// writers in a half-moved table, where two take minutes.
fn race_within<A: 'static, B: 'static>(
    preemptions: usize,
    build: fn() -> Map,
    first: fn(&Map) -> A,
    second: fn(&Map) -> B,
    check: fn(&Map, A, B),
) {
    Model::new().preemptions(preemptions).check(move || {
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
        || map_of(0..2, 1, IDENTITY),
        |map| (remove(map, 1), get(map, 1)),
        |map| map.pin().reserve(5),
        |map, seen, ()| {
            assert_eq!(seen, (Some(1), None));
            assert_eq!((sorted_keys(map), map.len()), (vec![0], 1));
        },
    );
}

#[test]
fn remove_while_chains_merge() {
    race_within(
        1,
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
            // Entering a section or retiring may fence, which would publish the bucket too. So
            // this thread does neither between learning of the bucket and linking to it.
            let view = shared.pin();
            let helper = Arc::clone(&shared);
            let all_but_the_last = thread::spawn(move || {
                insert(&helper, 12, 12);
                (6..11).for_each(|key| assert_eq!(remove(&helper, key), Some(key)));
            });
            all_but_the_last.join().unwrap();
            assert_eq!(view.remove(&11).map(Value::get), Some(11));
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

#[test]
fn len_and_capacity_meet_a_resize() {
    race(
        || map_of(0..2, 1, IDENTITY),
        |map| (map.len(), map.capacity()),
        |map| map.pin().reserve(5),
        |_, seen, ()| assert!(matches!(seen, (2, 4 | 8))),
    );
}

#[test]
fn len_counts_a_key_that_stays() {
    race(
        || map_of(0..1, 1, IDENTITY),
        |map| map.len(),
        |map| {
            // One section, since entering another may fence.
            let view = map.pin();
            view.insert(1, Value::new(1));
            view.remove(&1);
        },
        |_, len, ()| assert!(matches!(len, 1 | 2)),
    );
}

#[test]
fn reader_meets_the_first_table() {
    race(
        || map_of(0..0, 0, IDENTITY),
        |map| get(map, 0),
        |map| insert(map, 0, 1),
        |_, seen, _| assert!(matches!(seen, None | Some(1))),
    );
}

#[test]
fn walk_meets_each_key_once_while_chains_merge() {
    race(
        || map_of(0..2, 8, IDENTITY),
        sorted_keys,
        |map| map.pin().shrink_to_fit(),
        |_, seen, ()| assert_eq!(seen, [0, 1]),
    );
}

#[test]
fn insert_into_a_chain_that_another_is_merging_with() {
    race(
        || map_of(0..2, 8, IDENTITY),
        |map| insert(map, 2, 2),
        |map| map.pin().shrink_to_fit(),
        |map, _, ()| assert_eq!((sorted_keys(map), map.len()), (vec![0, 1, 2], 3)),
    );
}

#[test]
fn writer_sees_its_writes_while_a_callback_ends_the_resize() {
    race_within(
        1,
        half_moved,
        |map| (insert(map, 1, 10), get(map, 1)),
        |_| rcu_barrier(),
        |map, seen, ()| {
            assert_eq!(seen, (Some(1), Some(10)));
            assert_eq!((get(map, 1), map.len()), (Some(10), 9));
        },
    );
}

#[test]
fn writer_counts_in_a_half_moved_table() {
    // Four chains go to eight, so one more write does not end the move.
    race_within(
        1,
        || map_of(0..17, 16, IDENTITY),
        |map| map.len(),
        |map| (remove(map, 0), map.len()),
        |_, other, own| assert!(matches!(other, 16 | 17) && own == (Some(0), 16)),
    );
}

#[test]
fn reader_of_a_half_moved_table_meets_a_second_resize_and_a_removal() {
    race(
        half_moved,
        |map| get(map, 0),
        |map| {
            map.pin().reserve(8);
            remove(map, 0);
            rcu_barrier();
        },
        |map, seen, ()| assert!(seen <= Some(0) && map.capacity() == 32),
    );
}

#[test]
fn writer_of_a_half_moved_table_meets_a_second_resize() {
    race_within(
        1,
        half_moved,
        |map| insert(map, 0, 10),
        |map| map.pin().reserve(8),
        |map, replaced, ()| assert_eq!((replaced, get(map, 0), map.len()), (Some(0), Some(10), 9)),
    );
}

#[test]
fn remove_against_clear_of_a_half_moved_table() {
    race_within(
        1,
        half_moved,
        |map| (remove(map, 1), get(map, 1)),
        |map| map.pin().clear(),
        |map, seen, ()| {
            assert!(matches!(seen, (None | Some(1), None)));
            assert_eq!((sorted_keys(map), map.len()), (vec![], 0));
        },
    );
}

#[test]
fn insert_against_clear_of_an_empty_map() {
    race(
        || map_of(0..0, 8, IDENTITY),
        |map| insert(map, 1, 1),
        |map| {
            let seen = get(map, 1);
            map.pin().clear();
            seen
        },
        // The tally must show any entry that a reader has seen.
        |map, _, seen| assert!(seen.is_none() || get(map, 1).is_none()),
    );
}

#[test]
fn drop_against_the_callback_that_resizes() {
    Model::new().check(|| {
        let map = half_moved();
        insert(&map, 0, 10);
        let callbacks = thread::spawn(rcu_barrier);
        assert_eq!(
            map.into_iter().map(|(_, value)| value.get()).sum::<u64>(),
            46
        );
        callbacks.join().unwrap();
        rcu_barrier();
    });
}

#[test]
fn comparison_that_panics_in_a_half_moved_table_blocks_no_mover() {
    /// Unwinds when it is compared, past the hook that fails a model on any panic.
    #[derive(Hash)]
    struct Fragile(u64);

    impl Equivalent<u64> for Fragile {
        fn equivalent(&self, _: &u64) -> bool {
            panic::resume_unwind(Box::new(()))
        }
    }

    race(
        half_moved,
        |map| {
            // Outside the unwinding, since loom cannot switch threads in the middle of one.
            let view = map.pin();
            panic::catch_unwind(AssertUnwindSafe(|| _ = view.remove(&Fragile(1)))).is_err()
        },
        |map| insert(map, 9, 9),
        |map, has_panicked, _| assert!(has_panicked && sorted_keys(map).into_iter().eq(0..10)),
    );
}
