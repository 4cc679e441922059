//! Maps. The hash maps use foldhash, so that hashing does not hide the map, except where a title says.

mod growth;
mod locking;
mod mixes;
mod ordered;
mod strings;

use std::hash::RandomState as SipHash;
use std::hint::black_box;

use crossbeam_utils::CachePadded;
use foldhash::fast::RandomState as FoldHash;

use crate::subjects::maps::{
    Batched, Dash, Hasher, Locked, Looks, Map, Ours, Papaya, Scc, Unshared,
};
use crate::subjects::{repeat, sum_of};
use crate::threads::{time, time_on};
use crate::workload::{Contender, Driver, Scale, Workload, lineup};

const MIXED_KEYS: u64 = 10_000;
const BATCHED_KEYS: u64 = 4_000_000;
const FILLED_KEYS: u64 = 100_000;

#[derive(Clone, Copy, PartialEq)]
enum Writes {
    Overwrite,
    InsertOrRemove,
}

pub(super) fn workloads() -> Vec<Workload> {
    type S = FoldHash;
    let mixes =
        |writes| lineup!(Timed mixed(writes): Ours<S>, Papaya<S>, Dash<S>, Scc<S>, Locked<S>);
    let fills =
        |threads| lineup!(Timed fill(threads): Ours<S>, Papaya<S>, Dash<S>, Scc<S>, Locked<S>);
    let timed = Workload::timed;
    let batches = |id, size| {
        let title = format!("Lookup in batches of {size}, 4 million keys, for each key");
        let contenders = lineup!(Timed look_up_batches(size): Batched<S>, Ours<S>, Dash<S>);
        timed(id, &title, contenders).rounds(3).per(size as u64)
    };
    let mut workloads = vec![
        timed("map/get-1k", "Lookup, 1,000 keys", lookups::<S>(1000, 1)),
        timed(
            "map/get-1k-two",
            "Lookup, 1,000 keys, two threads",
            lookups::<S>(1000, 2),
        ),
        timed(
            "map/get-1m",
            "Lookup, a million keys",
            lookups::<S>(1_000_000, 1),
        )
        .rounds(3),
        timed(
            "map/get-1m-two",
            "Lookup, a million keys, two threads",
            lookups::<S>(1_000_000, 2),
        )
        .rounds(3),
        timed(
            "map/get-siphash",
            "Lookup, 1,000 keys, SipHash",
            lookups::<SipHash>(1000, 1),
        ),
        batches("map/batch-32", 32),
        timed(
            "map/overwrite",
            "10% overwrites, 10,000 keys, two threads",
            mixes(Writes::Overwrite),
        )
        .long(),
        timed(
            "map/churn",
            "10% inserts and removals, 10,000 keys, two threads",
            mixes(Writes::InsertOrRemove),
        )
        .long(),
        timed("map/fill", "Insert, from empty to 100,000 keys", fills(1))
            .rounds(9)
            .per(FILLED_KEYS),
        timed(
            "map/fill-two",
            "Insert, from empty to 100,000 keys, two threads",
            fills(2),
        )
        .rounds(9)
        .per(FILLED_KEYS),
    ];
    workloads.extend(growth::workloads());
    workloads.extend(strings::workloads());
    workloads.extend(mixes::workloads());
    workloads.extend(locking::workloads());
    workloads.extend(ordered::workloads());
    workloads
}

fn lookups<S: Hasher>(keys: u64, threads: usize) -> Vec<Contender> {
    lineup!(Timed look_up(keys, threads): Ours<S>, Papaya<S>, Dash<S>, Scc<S>, Locked<S>, Unshared<S>)
}

/// A linear congruential generator: two multiplications a draw, and no memory.
struct Random(u64);

impl Random {
    /// A different sequence for each thread and each size of batch.
    fn new(thread: usize, count: u64) -> Self {
        Self((count ^ (thread as u64) << 48).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    #[inline(always)]
    fn below(&mut self, bound: u64) -> u64 {
        self.0 = self
            .0
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        ((self.0 >> 32) * bound) >> 32
    }
}

fn look_up<M: Looks>(scale: Scale, driver: Driver<'_>, keys: u64, threads: usize) {
    let keys = scale.count(keys);
    let map = &CachePadded::new(M::with_keys(keys));
    driver(&mut |count| {
        time_on(threads, &|thread| {
            let mut random = Random::new(thread, count);
            let right = sum_of(count, move || {
                let key = random.below(keys);
                u64::from(map.look_up(key) == Some(key))
            });
            assert_eq!(right, count, "a lookup gave a wrong answer");
        })
    });
}

/// One operation draws `size` keys, and then looks them up.
fn look_up_batches<M: Looks>(scale: Scale, driver: Driver<'_>, size: usize) {
    let keys = scale.count(BATCHED_KEYS);
    let map = &CachePadded::new(M::with_keys(keys));
    driver(&mut |count| {
        time_on(1, &|thread| {
            let (mut random, mut batch) = (Random::new(thread, count), vec![0; size]);
            let right = sum_of(count, move || {
                batch.fill_with(|| random.below(keys));
                u64::from(map.sum_batch(&batch) == batch.iter().sum())
            });
            assert_eq!(right, count, "a batch gave a wrong answer");
        })
    });
}

fn mixed<M: Map>(scale: Scale, driver: Driver<'_>, writes: Writes) {
    let keys = scale.count(MIXED_KEYS);
    let map = &CachePadded::new(M::with_keys(keys));
    // As many inserts as removals keep half of the range in the map.
    let range = if writes == Writes::Overwrite {
        keys
    } else {
        2 * keys
    };
    driver(&mut |count| {
        let work = |thread| {
            let mut random = Random::new(thread, count);
            black_box(sum_of(count, move || {
                let key = random.below(range);
                match random.below(20) {
                    0 if writes == Writes::InsertOrRemove => _ = map.delete(&key),
                    0 | 1 => _ = map.put(key, key),
                    _ => return map.look_up(key).unwrap_or(0),
                }
                0
            }));
        };
        time_on(2, &work) + time(|| map.drain())
    });
}

/// One operation fills one map. Freeing its outgrown tables is timed, and dropping it is not.
fn fill<M: Map>(scale: Scale, driver: Driver<'_>, threads: usize) {
    let share = scale.count(FILLED_KEYS) / threads as u64;
    let fill_one = |_| {
        let map = CachePadded::new(M::default());
        let work = |thread| {
            let first = thread as u64 * share;
            repeat(share, |index| _ = map.put(first + index, index));
        };
        let elapsed = time_on(threads, &work) + time(|| map.drain());
        assert_eq!(
            map.look_up(share * threads as u64 - 1),
            Some(share - 1),
            "an insert was lost"
        );
        elapsed
    };
    driver(&mut |count| (0..count).map(fill_one).sum());
}
