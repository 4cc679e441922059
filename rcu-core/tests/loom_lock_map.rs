//! Loom models of the lock map: the races for one key, and the life of its entry.
#![cfg(rcu_loom)]

#[allow(dead_code, reason = "shared with the map's other tests")]
#[path = "maps/hashers.rs"]
mod hashers;

#[path = "support/model_value.rs"]
mod model_value;

use std::sync::Arc;

use hashers::{IDENTITY, Masked};
use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::Relaxed;
use loom::thread;
use model_value::Value;
use rcu_core::lock_map::Entry;
use rcu_core::{RcuLockMap, rcu_barrier, synchronize_rcu};
use rcu_tree::model::Model;

struct Stage {
    map: RcuLockMap<u64, Value, Masked>,
    /// Only `Relaxed` accesses, so that it orders nothing by itself.
    flag: AtomicBool,
}

impl Stage {
    fn get(&self, key: u64) -> Option<u64> {
        self.map.view(&key, |_, value| value.get())
    }

    fn remove(&self, key: u64) -> Option<u64> {
        self.map.remove(&key).map(|(_, value)| value.get())
    }

    /// Returns the new count.
    fn add_one(&self, key: u64) -> u64 {
        let mut count = self.map.entry(key).or_insert_with(|| Value::new(0));
        *count = Value::new(count.get() + 1);
        count.get()
    }

    /// Returns the value, and whether this thread loaded it.
    fn load(&self, key: u64, number: u64) -> (u64, bool) {
        let mut has_loaded = false;
        let value = self.map.entry(key).or_insert_with(|| {
            has_loaded = true;
            Value::new(number)
        });
        (value.get(), has_loaded)
    }
}

/// Runs `first` and `second` at once on a map of `keys`, each with the value zero. Then `check`
/// sees their results.
fn race<A: 'static, B: 'static>(
    keys: &'static [u64],
    first: fn(&Stage) -> A,
    second: fn(&Stage) -> B,
    check: fn(&Stage, A, B),
) {
    race_within(2, keys, first, second, check);
}

fn race_within<A: 'static, B: 'static>(
    preemptions: usize,
    keys: &'static [u64],
    first: fn(&Stage) -> A,
    second: fn(&Stage) -> B,
    check: fn(&Stage, A, B),
) {
    Model::new().preemptions(preemptions).check(move || {
        let mut map = RcuLockMap::with_capacity_and_hasher(1, IDENTITY);
        map.extend(keys.iter().map(|&key| (key, Value::new(0))));
        let flag = AtomicBool::new(false);
        let stage = Arc::new(Stage { map, flag });
        let shared = Arc::clone(&stage);
        let other = thread::spawn(move || first(&shared));
        let mine = second(&stage);
        check(&stage, other.join().unwrap(), mine);
        rcu_barrier();
    });
}

#[test]
fn change_in_place_against_remove_if() {
    race(
        &[0],
        |stage| stage.add_one(0),
        |stage| {
            stage
                .map
                .remove_if(&0, |_, count| count.get() == 0)
                .map(|it| it.1.get())
        },
        |stage, count, removed| {
            assert!(matches!(removed, None | Some(0)));
            assert_eq!((count, stage.get(0), stage.map.len()), (1, Some(1), 1));
        },
    );
}

#[test]
fn change_in_place_against_retain() {
    race(
        &[0],
        |stage| stage.add_one(0),
        |stage| stage.map.retain(|_, count| count.get() != 0),
        |stage, count, ()| assert_eq!((count, stage.get(0), stage.map.len()), (1, Some(1), 1)),
    );
}

#[test]
fn one_of_remove_and_retain_gets_the_value() {
    race(
        &[0],
        |stage| stage.remove(0).is_some(),
        |stage| {
            let mut has_judged = false;
            stage
                .map
                .retain(|_, _| std::mem::replace(&mut has_judged, true));
            has_judged
        },
        |stage, has_removed, has_judged| assert!(has_removed != has_judged && stage.map.is_empty()),
    );
}

#[test]
fn loader_runs_once() {
    race(
        &[],
        |stage| stage.load(0, 1),
        |stage| stage.load(0, 2),
        |stage, first, second| {
            assert!(matches!(
                (first, second),
                ((1, true), (1, false)) | ((2, false), (2, true))
            ));
            assert_eq!(stage.map.len(), 1);
        },
    );
}

#[test]
fn failed_loader_leaves_the_key_to_the_next() {
    race(
        &[],
        |stage| {
            stage
                .map
                .entry(0)
                .or_try_insert_with(|| Err(()))
                .map(|it| it.get())
        },
        |stage| stage.load(0, 2),
        |stage, failed, loaded| {
            assert!(matches!(failed, Err(()) | Ok(2)));
            assert_eq!(
                (loaded, stage.get(0), stage.map.len()),
                ((2, true), Some(2), 1)
            );
        },
    );
}

#[test]
fn entry_outlives_its_last_unlock_and_its_waiter() {
    race(
        &[0],
        |stage| stage.get(0),
        |stage| {
            let removed = stage.remove(0);
            rcu_barrier();
            removed
        },
        |_, seen, removed| assert!(matches!((seen, removed), (None | Some(0), Some(0)))),
    );
}

#[test]
fn entry_outlives_its_remover() {
    race(
        &[0],
        |stage| stage.remove(0),
        |_| rcu_barrier(),
        |_, removed, ()| assert_eq!(removed, Some(0)),
    );
}

#[test]
fn waiter_delays_no_grace_period() {
    race(
        &[0],
        |stage| stage.get(0),
        |stage| {
            let mut value = stage.map.get_mut(&0).unwrap();
            synchronize_rcu();
            *value = Value::new(1);
        },
        |_, seen, ()| assert!(matches!(seen, Some(0 | 1))),
    );
}

#[test]
fn downgrade_lets_no_writer_between() {
    race(
        &[0],
        |stage| stage.add_one(0),
        |stage| {
            let value = stage.map.get_mut(&0).unwrap();
            (value.get(), value.downgrade().get())
        },
        |_, _, (before, after)| assert_eq!(before, after),
    );
}

#[test]
fn contains_key_sees_what_came_before_the_insert() {
    race(
        &[],
        |stage| stage.map.contains_key(&0).then(|| stage.flag.load(Relaxed)),
        |stage| {
            // After the entry is linked, which would publish it too.
            let entry = stage.map.entry(0);
            stage.flag.store(true, Relaxed);
            entry.or_insert(Value::new(0));
        },
        |_, seen, ()| assert_ne!(seen, Some(false)),
    );
}

#[test]
fn contains_key_sees_what_came_before_the_removal() {
    race(
        &[0],
        |stage| stage.map.contains_key(&0) || stage.flag.load(Relaxed),
        |stage| {
            let Entry::Occupied(entry) = stage.map.entry(0) else {
                unreachable!()
            };
            stage.flag.store(true, Relaxed);
            entry.remove();
        },
        |_, is_consistent, ()| assert!(is_consistent),
    );
}

#[test]
fn len_hides_no_key_behind_a_vacancy() {
    race(
        &[0],
        |stage| drop(stage.map.entry(1)),
        |stage| stage.map.len(),
        |stage, (), len| assert!(matches!(len, 1 | 2) && stage.map.len() == 1),
    );
}

#[test]
fn iterator_meets_each_key_once_while_the_table_grows() {
    race_within(
        1,
        &[0, 1, 2, 3],
        |stage| stage.map.insert(4, Value::new(0)).is_none(),
        |stage| {
            Vec::from_iter(
                stage
                    .map
                    .iter()
                    .map(|entry| *entry.key())
                    .filter(|key| *key != 4),
            )
        },
        |stage, is_new, keys| {
            // In the order of their hashes, bits reversed.
            assert_eq!(
                (is_new, keys, stage.map.capacity()),
                (true, vec![0, 2, 1, 3], 8)
            );
        },
    );
}
