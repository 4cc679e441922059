//! Ordered maps of 10,000 keys, each of which maps to itself.

use std::hint::black_box;

use crossbeam_utils::CachePadded;

use super::Random;
use crate::subjects::ordered::{InCell, Ordered, Skip, Tree};
use crate::subjects::sum_of;
use crate::threads::{time, time_on};
use crate::workload::{Driver, Scale, Workload, lineup};

const KEYS: u64 = 10_000;
const SPAN: u64 = 100;

#[derive(Clone, Copy)]
enum Work {
    Lookups,
    Ranges,
    /// This percentage of the operations, among lookups.
    Overwrites(u64),
}

pub(super) fn workloads() -> Vec<Workload> {
    let workload = |id, title, work, threads| {
        Workload::timed(
            id,
            title,
            lineup!(Timed run(work, threads): InCell, Tree, Skip),
        )
    };
    vec![
        workload(
            "ordered/get",
            "Ordered lookup, two threads",
            Work::Lookups,
            2,
        ),
        workload(
            "ordered/range",
            "A range of 100 keys, two threads",
            Work::Ranges,
            2,
        ),
        workload(
            "ordered/mixed",
            "Ordered, 2% overwrites, two threads",
            Work::Overwrites(2),
            2,
        )
        .long()
        .rounds(3),
        workload(
            "ordered/write",
            "Ordered overwrite, one thread",
            Work::Overwrites(100),
            1,
        )
        .long()
        .rounds(3),
    ]
}

fn run<M: Ordered>(scale: Scale, driver: Driver<'_>, work: Work, threads: usize) {
    let (map, keys) = (&CachePadded::new(M::default()), scale.count(KEYS));
    // With room for a range that starts at the last key.
    (0..keys + SPAN).for_each(|key| map.put(key, key));
    map.drain();
    let step = |random: &mut Random| {
        let key = random.below(keys);
        match work {
            Work::Lookups => assert_eq!(map.look_up(key), Some(key)),
            Work::Ranges => assert_eq!(map.sum(key..key + SPAN), (key..key + SPAN).sum()),
            Work::Overwrites(percent) if random.below(100) < percent => map.put(key, key),
            // Not checked: a skip list's overwrite removes the key for a moment.
            Work::Overwrites(_) => return map.look_up(key).unwrap_or(0),
        }
        0
    };
    driver(&mut |count| {
        let work = |thread| {
            let mut random = Random::new(thread, count);
            black_box(sum_of(count, move || step(&mut random)));
        };
        time_on(threads, &work) + time(|| map.drain())
    });
}
