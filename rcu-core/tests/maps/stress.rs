//! Readers and writers at once, with every drop counted.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Barrier, mpsc};
use std::thread;

use rcu_core::{Domain, RcuHashMap, domain};

use crate::hashers::{CLUSTERED, CONSTANT, sorted_keys};
use crate::support::{Drops, Tracked, wait_until, within_timeout};

const THREADS: u64 = 4;

/// Runs `body` on several threads that start together, and collects the results.
fn race<R: Send>(body: impl Fn(u64) -> R + Sync) -> Vec<R> {
    let start = Barrier::new(THREADS as usize);
    let run = |number| {
        start.wait();
        body(number)
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|n| scope.spawn(move || run(n))).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

/// Two writers each add and remove `swing` keys again and again, and replace the values of the
/// lasting keys, while this thread looks those up and iterates.
fn lasting_keys_survive_resizes<D: Domain>(hasher: impl BuildHasher + Sync, swing: u64) {
    const LASTING: u64 = 20;
    let drops = Drops::new();
    let map = RcuHashMap::with_hasher_in(hasher, D::default());
    (&map).extend((0..LASTING).map(|key| (key, drops.track(key))));
    let write = |first: u64| {
        for _ in 0..8 {
            for key in first..first + swing {
                assert!(map.pin().insert(key, drops.track(key)).is_none());
                let lasting = key % LASTING;
                assert!(map.pin().insert(lasting, drops.track(lasting)).is_some());
            }
            for key in first..first + swing {
                assert_eq!(map.pin().remove(&key).map(|value| value.value), Some(key));
            }
        }
    };
    thread::scope(|scope| {
        let writers = [LASTING, LASTING + swing].map(|first| scope.spawn(move || write(first)));
        while !writers.iter().all(|writer| writer.is_finished()) {
            for key in 0..LASTING {
                assert_eq!(map.pin().get(&key).map(|value| value.value), Some(key));
            }
            let lasting = sorted_keys(&map).into_iter().filter(|key| *key < LASTING);
            assert!(lasting.eq(0..LASTING));
            assert!(
                map.pin_owned()
                    .iter()
                    .all(|(key, value)| *key == value.value)
            );
        }
    });
    D::barrier();
    assert_eq!((map.len() as u64, drops.live() as u64), (LASTING, LASTING));
    drop(map);
    assert_eq!(drops.live(), 0);
}

#[test]
fn lasting_keys_survive_resizes_with_a_good_hasher() {
    domain!(Private);
    within_timeout(|| lasting_keys_survive_resizes::<Private>(RandomState::new(), 1500));
}

#[test]
fn lasting_keys_survive_resizes_with_bad_hashers() {
    domain!(Private);
    within_timeout(|| {
        lasting_keys_survive_resizes::<Private>(CLUSTERED, 200);
        lasting_keys_survive_resizes::<Private>(CONSTANT, 80);
    });
}

#[test]
fn no_increment_is_lost_while_the_table_grows() {
    within_timeout(|| {
        let map = RcuHashMap::new();
        race(|_| {
            for key in 1..=3000_u64 {
                map.pin().update_or_insert(key, |count| count + 1, 1);
                map.pin().update_or_insert(0, |count| count + 1, 1);
            }
        });
        assert_eq!(map.pin().remove(&0), Some(&(3000 * THREADS)));
        assert!(map.pin().values().all(|count| *count == THREADS));
        assert_eq!(map.len(), 3000);
    });
}

#[test]
fn racing_threads_agree_on_each_insertion_and_removal() {
    within_timeout(|| {
        let map = RcuHashMap::new();
        let winners =
            race(|me| Vec::from_iter((0..3000).map(|key| *map.pin().get_or_insert(key, me))));
        assert!(winners.iter().all(|seen| *seen == winners[0]));
        let removals = race(|_| {
            (0..3000)
                .filter(|key| map.pin().remove(key).is_some())
                .count()
        });
        assert_eq!(removals.iter().sum::<usize>(), 3000);
        assert!(map.is_empty());
        // A remover that finds another moving chains leaves the rest to the callbacks.
        wait_until("the table has shrunk", || map.capacity() <= 128);
    });
}

#[test]
fn whole_table_operations_race_with_writers() {
    domain!(Private);
    within_timeout(|| {
        let drops = Drops::new();
        let map = RcuHashMap::<u64, Tracked<u64>, _, _>::new_in(Private);
        race(|seed| {
            let mut rng = fastrand::Rng::with_seed(seed);
            for _ in 0..8000 {
                let (view, key) = (map.pin(), rng.u64(0..200));
                match rng.u8(0..200) {
                    0 => view.clear(),
                    1 => view.retain(|other, _| *other < key),
                    2 => view.reserve(key as usize),
                    3 => view.shrink_to_fit(),
                    4..50 => assert!(view.remove(&key).is_none_or(|value| value.value == key)),
                    50..90 => _ = view.update(key, |value| drops.track(value.value)),
                    _ => assert!(
                        view.insert(key, drops.track(key))
                            .is_none_or(|old| old.value == key)
                    ),
                }
            }
        });
        Private::barrier();
        let keys = sorted_keys(&map);
        assert!(keys.is_sorted_by(|a, b| a < b));
        assert_eq!((map.len(), drops.live()), (keys.len(), keys.len()));
    });
}

#[test]
fn a_stalled_closure_blocks_no_other_writer() {
    within_timeout(|| {
        let map = RcuHashMap::with_hasher(CONSTANT);
        map.pin().insert(0_u64, 0);
        let (entered, has_entered) = mpsc::channel();
        let (resume, resumed) = mpsc::channel::<()>();
        thread::scope(|scope| {
            let map = &map;
            scope.spawn(move || {
                map.pin().update(0, |count| {
                    entered.send(()).unwrap();
                    resumed.recv().unwrap_err();
                    count + 1
                });
            });
            has_entered.recv().unwrap();
            (&mut &*map).extend((0..50).map(|key| (key, 10)));
            drop(resume);
        });
        assert_eq!((map.pin()[&0], map.len()), (11, 50));
    });
}
