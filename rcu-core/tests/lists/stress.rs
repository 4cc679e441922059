//! Readers against several writers, with every value counted.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use fastrand::Rng;
use rcu_core::{Domain, domain};

use crate::support::{Drops, Tracked, within_timeout};

const KEYS: u32 = 16;
const WRITERS: u32 = 3;
const READERS: usize = 2;
const ROUNDS: u32 = 5_000;

/// Entries are sorted by key. Even keys are only ever replaced; odd ones come and go.
struct Entry {
    key: u32,
    version: u32,
    alive: Tracked<AtomicBool>,
}

impl Entry {
    fn new(key: u32, version: u32, drops: &Drops) -> Self {
        Self {
            key,
            version,
            alive: drops.track(AtomicBool::new(true)),
        }
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        assert!(self.alive.value.swap(false, SeqCst), "dropped twice");
    }
}

for_both_lists! {
    domain!(Stress);

    fn check_walk(list: &List<Entry, Stress>, versions: &mut [u32], pause_at: u32) {
        let guard = Stress::read_lock();
        let seen = Vec::from_iter(list.iter(&guard).inspect(|entry| {
            if entry.key == pause_at {
                thread::yield_now();
            }
        }));
        assert!(seen.iter().all(|entry| entry.alive.value.load(SeqCst)), "dropped early");
        assert!(seen.is_sorted_by_key(|entry| entry.key));

        let stayers = seen.iter().filter(|entry| entry.key % 2 == 0);
        assert!(stayers.clone().map(|entry| entry.key).eq((0..KEYS).step_by(2)));
        for (entry, newest) in stayers.zip(versions) {
            assert!(entry.version >= *newest, "key {} went back in time", entry.key);
            *newest = entry.version;
        }
    }

    /// Finds an even key as a reader, and starts again if another writer replaces it first.
    fn bump(list: &List<Entry, Stress>, key: u32, drops: &Drops) {
        loop {
            let guard = Stress::read_lock();
            let mut walk = list.iter(&guard);
            let old = walk.find(|entry| entry.key == key).unwrap();
            let mut cursor = list.lock();
            if cursor.move_to(walk.save_position().unwrap()) {
                assert!(cursor.replace_current(Entry::new(key, old.version + 1, drops)).is_ok());
                return;
            }
        }
    }

    fn toggle(list: &List<Entry, Stress>, key: u32, drops: &Drops) {
        let mut cursor = list.lock();
        match cursor.find(|entry| entry.key >= key) {
            Some(entry) if entry.key == key => assert!(cursor.remove_current()),
            _ => cursor.insert_before(Entry::new(key, 0, drops)),
        }
    }

    fn write(list: &List<Entry, Stress>, seed: u32, drops: &Drops) {
        let mut rng = Rng::with_seed(seed.into());
        for round in 0..ROUNDS {
            bump(list, rng.u32(..KEYS) & !1, drops);
            toggle(list, rng.u32(..KEYS) | 1, drops);
            if round % 500 == 0 {
                list.retain(|entry| entry.key % 2 == 0);
                thread::yield_now();
            }
        }
    }

    #[test]
    fn readers_see_each_stayer_once_and_every_value_is_dropped_once() {
        within_timeout(|| {
            let drops = &Drops::new();
            let list: List<_, Stress> =
                (0..KEYS).step_by(2).map(|key| Entry::new(key, 0, drops)).collect();
            let (shared, start) = (&list, &Barrier::new(READERS + WRITERS as usize));
            let finished = AtomicBool::new(false);

            thread::scope(|scope| {
                for _ in 0..READERS {
                    scope.spawn(|| {
                        let mut versions = [0; KEYS as usize / 2];
                        start.wait();
                        while !finished.load(SeqCst) {
                            check_walk(shared, &mut versions, fastrand::u32(..8 * KEYS));
                        }
                    });
                }
                let writers = Vec::from_iter((0..WRITERS).map(|seed| {
                    scope.spawn(move || {
                        start.wait();
                        write(shared, seed, drops);
                    })
                }));
                let results = Vec::from_iter(writers.into_iter().map(|writer| writer.join()));
                finished.store(true, SeqCst);
                assert!(results.iter().all(Result::is_ok));
            });

            let bumps: u32 = list.into_iter().map(|entry| entry.version).sum();
            assert_eq!(bumps, WRITERS * ROUNDS, "an update was lost");
            Stress::barrier();
            assert_eq!(drops.live(), 0);
        });
    }
}
