//! `RcuLockMap` beside dashmap, with std's hasher, on two threads except where a title says.

use std::hint::black_box;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::growth::bytes_per_entry;
use super::strings::{Shared, names, serve};
use super::{FoldHash, Random, SipHash as S};
use crate::subjects::maps::{Dash, LockMap, Locks, Looks, Map};
use crate::subjects::{repeat, sum_of};
use crate::threads::{beside, time, time_on};
use crate::values::{Plain, Value};
use crate::workload::{Driver, Scale, Unit, Workload, lineup};

const KEYS: u64 = 1000;
const SWEPT_KEYS: u64 = 100_000;
/// How long one key is kept locked at a time, as by a loader that asks a database.
const LOCKED_FOR: Duration = Duration::from_millis(10);
const LOCKED_RUN: Duration = Duration::from_millis(500);

macro_rules! both {
    ($kind:ident $job:ident $arguments:tt: $($parameter:ty),+) => {
        lineup!($kind $job $arguments: LockMap<$($parameter),+>, Dash<$($parameter),+>)
    };
}

pub(super) fn workloads() -> Vec<Workload> {
    let timed = |id, title, contenders| Workload::timed(id, title, contenders).long();
    let strings = |id, title, keys, percent| {
        timed(
            id,
            title,
            both!(Timed serve(keys, percent): S, String, Shared),
        )
    };
    let slow_lookups = [
        (": slowest lookup", Unit::Nanoseconds),
        (": lookups a second", Unit::PerSecond),
    ];
    vec![
        strings("lock-map/strings-0", "Lookup, 1,000 string keys", KEYS, 0),
        strings(
            "lock-map/strings-10",
            "10% overwrites, 1,000 string keys",
            KEYS,
            10,
        ),
        strings(
            "lock-map/strings-50",
            "50% overwrites, 1,000 string keys",
            KEYS,
            50,
        ),
        strings(
            "lock-map/strings-50-large",
            "50% overwrites, 200,000 string keys",
            200_000,
            50,
        ),
        timed(
            "lock-map/churn",
            "A third overwrites and a sixth removals, 1,000 string keys",
            both!(Timed churn(): S, String, Shared),
        ),
        timed(
            "lock-map/count",
            "Count through `entry`, 1,000 integer keys",
            both!(Timed count(): S, u64, u64),
        ),
        timed(
            "lock-map/topics",
            "Join and leave a topic, which is then removed, 1,000 string keys",
            both!(Timed join_and_leave(): S, String, Vec<usize>),
        ),
        timed(
            "lock-map/requests",
            "Insert and remove a pending request, 1,000 in flight",
            both!(Timed insert_and_remove(): S, u64, u64),
        ),
        timed(
            "lock-map/sweep",
            "`retain` that keeps all of 100,000 keys, one thread, for each key",
            both!(Timed sweep(): S, u64, u64),
        )
        .per(SWEPT_KEYS),
        Workload::scenario(
            "lock-map/bytes",
            "Resident memory for each entry of 16 bytes",
            &[("", Unit::Bytes)],
            both!(Scenario bytes_per_entry(): FoldHash),
        ),
        Workload::scenario(
            "lock-map/locked",
            "Other keys, while one is locked for 10 ms at a time",
            &slow_lookups,
            both!(Scenario look_up_beside_a_lock(): S, u64, u64),
        )
        .rounds(3),
    ]
}

/// Times `operation` on two threads, with a number below 1,000 and one below 6, and then the frees.
fn time_draws<K, V>(
    map: &impl Map<K, V>,
    driver: Driver<'_>,
    operation: impl Fn(usize, u64, u64) -> u64 + Sync,
) {
    let operation = &operation;
    driver(&mut |count| {
        let work = |thread| {
            let mut random = Random::new(thread, count);
            black_box(sum_of(count, move || {
                operation(thread, random.below(KEYS), random.below(6))
            }));
        };
        time_on(2, &work) + time(|| map.drain())
    });
}

fn churn<M: Map<String, Shared>>(_: Scale, driver: Driver<'_>) {
    let (names, map) = (names(KEYS), CachePadded::new(M::default()));
    time_draws(&*map, driver, |_, key, sixth| {
        let name = &names[key as usize];
        match sixth {
            0 | 1 => map.put(name.clone(), Arc::new(Plain::make(0))).into(),
            2 => map.delete(name).into(),
            _ => map.read(name.as_str(), |value| value.mark()).unwrap_or(0),
        }
    });
}

fn count<M: Locks<u64, u64>>(_: Scale, driver: Driver<'_>) {
    let map = CachePadded::new(M::default());
    time_draws(&*map, driver, |_, key, _| {
        map.with_entry(key, |count| *count += 1);
        0
    });
}

fn join_and_leave<M: Locks<String, Vec<usize>>>(_: Scale, driver: Driver<'_>) {
    let (names, map) = (names(KEYS), CachePadded::new(M::default()));
    time_draws(&*map, driver, |thread, key, _| {
        let name = &names[key as usize];
        map.with_entry(name.clone(), |members| members.push(thread));
        map.with_entry(name.clone(), |members| {
            let place = members.iter().position(|member| *member == thread);
            members.swap_remove(place.expect("a subscription was lost"));
        });
        map.delete_if(name, Vec::is_empty).into()
    });
}

/// Each thread numbers its own requests, and completes the oldest as it makes a new one.
fn insert_and_remove<M: Map>(_: Scale, driver: Driver<'_>) {
    const IN_FLIGHT: u64 = KEYS / 2;
    let map = &CachePadded::new(M::default());
    driver(&mut |count| {
        let work = |thread| {
            let first = (thread as u64) << 48;
            repeat(count + IN_FLIGHT, |index| {
                let is_made = index >= count || map.put(first + index, index);
                let is_completed = index < IN_FLIGHT || map.delete(&(first + index - IN_FLIGHT));
                assert!(is_made && is_completed, "a request was lost");
            });
        };
        time_on(2, &work) + time(|| map.drain())
    });
}

fn filled<M: Map>(keys: u64) -> CachePadded<M> {
    CachePadded::new(M::with_keys(keys))
}

fn sweep<M: Locks<u64, u64>>(scale: Scale, driver: Driver<'_>) {
    let keys = scale.count(SWEPT_KEYS);
    let map = filled::<M>(keys);
    let sweep_once = |_| {
        let mut sum = 0;
        map.sweep(|value| {
            sum += *value;
            true
        });
        assert_eq!(sum, keys * (keys - 1) / 2, "a key was missed");
    };
    driver(&mut |count| time(|| repeat(count, sweep_once)));
}

/// The lock's owner sleeps, so the reader has a core to itself. It lets go for as long as it locks.
fn look_up_beside_a_lock<M: Locks<u64, u64>>(scale: Scale) -> Vec<f64> {
    let (map, locked_for) = (filled::<M>(KEYS), scale.time(LOCKED_FOR));
    let lock_one = || {
        map.with_entry(KEYS, |_| thread::sleep(locked_for));
        thread::sleep(locked_for);
    };
    beside(1, &lock_one, || {
        let (mut random, began) = (Random::new(0, 1), Instant::now());
        let (mut slowest, mut lookups) = (Duration::ZERO, 0);
        while began.elapsed() < scale.time(LOCKED_RUN) {
            let key = random.below(KEYS);
            slowest = slowest.max(time(|| assert_eq!(map.read(&key, |it| *it), Some(key))));
            lookups += 1;
        }
        let rate = f64::from(lookups) / began.elapsed().as_secs_f64();
        vec![slowest.as_nanos() as f64, rate]
    })
}
