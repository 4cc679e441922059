//! What a reference holds up, and what goes on.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Barrier, mpsc};
use std::thread;

use rcu_core::lock_map::Entry;
use rcu_core::{Domain, RcuLockMap, domain};

use crate::hashers::CONSTANT;
use crate::support::{Drops, within_timeout};

/// A key that says when it is compared, which is just before its thread tries the lock.
struct Announced<'a>(u64, &'a mpsc::Sender<()>);

impl std::hash::Hash for Announced<'_> {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl rcu_core::hash_map::Equivalent<u64> for Announced<'_> {
    fn equivalent(&self, key: &u64) -> bool {
        _ = self.1.send(());
        self.0 == *key
    }
}

#[test]
fn the_same_thread_uses_every_other_key_of_one_chain() {
    within_timeout(|| {
        let map = RcuLockMap::with_hasher(CONSTANT);
        let mut kept = map.entry(0_u64).or_insert(0);
        let vacant = map.entry(1);
        (2..300).for_each(|key| assert_eq!(map.insert(key, key), None));
        assert_eq!(map.len(), 299);
        assert!(map.contains_key(&0) && !map.contains_key(&1));
        (2..300).for_each(|key| *kept += map.remove(&key).unwrap().1);
        map.shrink_to_fit();
        assert_eq!(*vacant.or_insert(*kept), (2..300).sum::<u64>());
        assert_eq!(map.len(), 2);
    });
}

#[test]
fn a_vacant_entry_is_not_counted() {
    let map = RcuLockMap::new();
    let (first, second) = (map.entry(1), map.entry(2));
    assert!(map.is_empty());
    first.or_insert(());
    assert_eq!(map.len(), 1);
    drop(second);
    assert_eq!(map.len(), 1);
}

#[test]
fn vacancies_that_come_and_go_hide_no_key_from_len() {
    within_timeout(|| {
        let map = &RcuLockMap::<_, _>::from_iter([(0, ())]);
        thread::scope(|scope| {
            let churn = |key| scope.spawn(move || (0..20_000).for_each(|_| drop(map.entry(key))));
            let threads = [1, 2, 3].map(churn);
            while !threads.iter().all(|thread| thread.is_finished()) {
                assert!(!map.is_empty());
            }
        });
        assert_eq!(map.len(), 1);
    });
}

#[test]
fn neither_a_reference_nor_its_waiters_delay_a_grace_period() {
    domain!(Private);
    within_timeout(|| {
        let (map, (arrive, arrived)) = (RcuLockMap::new_in(Private), mpsc::channel());
        let mut kept = map.entry(0).or_insert(0);
        thread::scope(|scope| {
            let reader = scope.spawn(|| *map.get(&Announced(0, &arrive)).unwrap());
            scope.spawn(|| assert_eq!(*map.get_mut(&Announced(0, &arrive)).unwrap(), 7));
            arrived.iter().take(2).for_each(drop);
            // Both are inside their sections now, and can only leave them to wait.
            Private::synchronize();
            *kept = 7;
            drop(kept);
            assert_eq!(reader.join().unwrap(), 7);
        });
    });
}

#[test]
fn waiters_outlive_the_entry_that_they_wait_for() {
    domain!(Private);
    within_timeout(|| {
        let (map, (arrive, arrived)) = (RcuLockMap::new_in(Private), mpsc::channel());
        let drops = Drops::new();
        let doomed = map.entry(0).insert_entry(drops.track(0));
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| assert!(map.get(&Announced(0, &arrive)).is_none()));
                scope.spawn(|| assert!(map.remove(&Announced(0, &arrive)).is_none()));
            }
            arrived.iter().take(8).for_each(drop);
            Private::synchronize();
            doomed.remove();
            assert_eq!(drops.live(), 0);
            Private::barrier();
        });
    });
}

#[test]
fn a_lookup_waits_for_the_loader() {
    within_timeout(|| {
        for loaded in [Some(7), None] {
            let (map, (arrive, arrived)) = (RcuLockMap::new(), mpsc::channel());
            let Entry::Vacant(vacant) = map.entry(0) else {
                panic!()
            };
            thread::scope(|scope| {
                let reader = scope.spawn(|| map.view(&Announced(0, &arrive), |_, value| *value));
                arrived.recv().unwrap();
                drop(loaded.map(move |value| vacant.insert(value)));
                assert_eq!(reader.join().unwrap(), loaded);
            });
        }
    });
}

/// The writer waits for this thread's `Ref`, so no reader that this thread needs may wait for it.
#[test]
fn readers_pass_a_writer_that_waits_for_them() {
    within_timeout(|| {
        let (map, (arrive, arrived)) = (RcuLockMap::new(), mpsc::channel());
        let first = map.entry(0).or_insert(0).downgrade();
        thread::scope(|scope| {
            scope.spawn(|| *map.get_mut(&Announced(0, &arrive)).unwrap() = 1);
            arrived.recv().unwrap();
            for _ in 0..5 {
                let helper = thread::scope(|inner| inner.spawn(|| *map.get(&0).unwrap()).join());
                assert_eq!(helper.unwrap(), 0);
                // Far too many to wait for the writer's turn each time.
                (0..20_000).for_each(|_| assert_eq!(*map.get(&0).unwrap(), 0));
                assert!(map.try_get(&0).is_present());
            }
            drop(first);
        });
        assert_eq!(*map.get(&0).unwrap(), 1);
    });
}

#[test]
fn overlapping_readers_do_not_starve_a_writer() {
    within_timeout(|| {
        let map = RcuLockMap::<_, _>::from_iter([(0, false)]);
        let (start, is_done) = (Barrier::new(4), AtomicBool::new(false));
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| {
                    start.wait();
                    while !is_done.load(SeqCst) {
                        let _reading = map.get(&0);
                        thread::yield_now();
                    }
                });
            }
            start.wait();
            (0..20).for_each(|_| *map.get_mut(&0).unwrap() ^= true);
            is_done.store(true, SeqCst);
        });
        assert!(!*map.get(&0).unwrap());
    });
}

#[test]
fn tasks_share_a_map_without_losing_a_change() {
    within_timeout(|| {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(4)
            .build();
        let map = std::sync::Arc::new(RcuLockMap::<String, u64>::new());
        let count = |map: std::sync::Arc<RcuLockMap<String, u64>>| async move {
            let mut taken = 0;
            for round in 0..200 {
                *map.entry((round % 4).to_string()).or_default() += 1;
                tokio::task::yield_now().await;
                taken += map.remove("0").map_or(0, |(_, count)| count);
            }
            taken
        };
        let taken = runtime.unwrap().block_on(async {
            let tasks = tokio::task::JoinSet::from_iter((0..50).map(|_| count(map.clone())));
            tasks.join_all().await
        });
        let left = map.iter().map(|count| *count);
        assert_eq!(left.chain(taken).sum::<u64>(), 50 * 200);
    });
}
