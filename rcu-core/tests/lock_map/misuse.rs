//! A thread that would wait for itself panics, and one that would not does not.

use std::sync::Mutex;
use std::sync::atomic::AtomicPtr;
use std::{mem, ptr, thread};

use rcu_core::RcuLockMap;

use crate::support::{Drops, panic_message, within_timeout};

type Map = RcuLockMap<u32, u32>;

const READS: [fn(&Map); 4] = [
    |map| _ = map.get(&0),
    |map| _ = map.view(&0, |_, _| ()),
    |map| map.iter().for_each(drop),
    |map| _ = map.clone(),
];

const WRITES: [fn(&Map); 10] = [
    |map| _ = map.get_mut(&0),
    |map| _ = map.insert(0, 9),
    |map| _ = map.entry(0),
    |map| _ = map.remove(&0),
    |map| _ = map.remove_if(&0, |_, _| true),
    |map| map.alter(&0, |_, _| 9),
    |map| map.alter_all(|_, value| value),
    |map| map.iter_mut().for_each(drop),
    |map| map.retain(|_, _| true),
    |map| map.clear(),
];

#[track_caller]
fn assert_refused<'a>(map: &Map, calls: impl IntoIterator<Item = &'a fn(&Map)>) {
    for call in calls {
        let message = panic_message(|| call(map));
        assert!(
            message.contains("already has a reference to this key"),
            "{message}"
        );
    }
}

fn assert_all_refused(map: &Map) {
    assert_refused(map, READS.iter().chain(&WRITES));
}

#[test]
fn a_reader_may_read_its_key_again_but_not_write_it() {
    within_timeout(|| {
        let map = Map::from_iter([(0, 1)]);
        let (first, second) = (map.get(&0), map.get(&0));
        drop(first);
        READS.iter().for_each(|read| read(&map));
        assert_refused(&map, &WRITES);
        drop(second);
        assert_eq!(map.remove(&0), Some((0, 1)));
    });
}

#[test]
fn a_writer_may_not_use_its_key_again() {
    within_timeout(|| {
        let map = Map::new();
        let load = || {
            assert_all_refused(&map);
            1
        };
        let kept = map.entry(0).or_insert_with(load);
        assert_all_refused(&map);
        let part = kept.map(|value| value);
        assert_all_refused(&map);
        assert_eq!(format!("{map:?}"), "{0: <locked>}");
        drop(part);
        map.retain(|_, _| {
            assert_all_refused(&map);
            true
        });
        assert_eq!(map.remove(&0), Some((0, 1)));
    });
}

/// The thread's record of its locks has room for eight before it allocates.
#[test]
fn any_number_of_references_are_known_and_then_forgotten() {
    within_timeout(|| {
        for others in (0..12).chain([1000]) {
            let (map, other) = (
                Map::from_iter([(0, 1)]),
                Map::from_iter((0..others).zip(0..)),
            );
            let all = Vec::from_iter(other.iter_mut());
            let (first, second) = (map.get(&0), map.get(&0));
            drop((all, first));
            assert_refused(&map, &WRITES[..1]);
            drop(second);
            assert_waits_for_another_thread(&map);
        }
    });
}

/// A stale record would turn one of these waits into a panic.
fn assert_waits_for_another_thread(map: &Map) {
    let before = *map.get(&0).unwrap();
    let (locked, is_locked) = std::sync::mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut kept = map.get_mut(&0).unwrap();
            locked.send(()).unwrap();
            (0..10).for_each(|_| thread::yield_now());
            *kept += 1;
        });
        is_locked.recv().unwrap();
        assert_eq!(*map.get_mut(&0).unwrap(), before + 1);
    });
}

/// Forgets a reference. Its entry stays reachable, so that no leak checker reports it.
fn leak<R>(reference: R, key: impl Fn(&R) -> &u32) {
    static LEAKED: Mutex<Vec<AtomicPtr<u32>>> = Mutex::new(Vec::new());
    let key = ptr::from_ref(key(&reference)).cast_mut();
    LEAKED.lock().unwrap().push(AtomicPtr::new(key));
    mem::forget(reference);
}

#[test]
fn a_leaked_reference_costs_only_its_entry() {
    within_timeout(|| {
        let (map, drops) = (RcuLockMap::new(), Drops::new());
        leak(map.entry(0).or_insert(drops.track(0)), |it| it.key());
        leak(map.entry(1), |it| it.key());
        assert!(map.try_get(&0).is_locked());
        let pairs = map.into_iter();
        assert_eq!(pairs.len(), 1);
        assert_eq!(Vec::from_iter(pairs.map(|(key, _)| key)), [0]);
        assert_eq!(drops.live(), 0);

        // The allocator would give the second entry the address of the first.
        let map = Map::new();
        leak(map.entry(0).or_insert(1), |it| it.key());
        drop(map);
        assert_waits_for_another_thread(&Map::from_iter([(0, 1)]));
    });
}

#[test]
fn unwrapping_a_failed_attempt_names_the_cause() {
    let map = Map::new();
    assert!(panic_message(|| map.try_get(&0).unwrap()).ends_with("absent"));
    let _entry = map.entry(0);
    assert!(panic_message(|| map.try_get(&0).unwrap()).ends_with("locked"));
}
