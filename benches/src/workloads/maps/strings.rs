//! Maps as services have them: `String` keys, `Arc` values and std's hasher, on two threads.

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::{Random, SipHash};
use crate::subjects::maps::{Dash, Map, Ours, Papaya, Scc};
use crate::subjects::sum_of;
use crate::threads::{time, time_on};
use crate::values::{Plain, Value};
use crate::workload::{Driver, Scale, Workload, lineup};

pub(super) type Shared = Arc<Plain>;

pub(super) fn workloads() -> Vec<Workload> {
    let rows = [
        ("map/strings-0", "1,000", 1000, 0),
        ("map/strings-2", "1,000", 1000, 2),
        ("map/strings-2-large", "200,000", 200_000, 2),
        ("map/strings-10", "1,000", 1000, 10),
        ("map/strings-50", "1,000", 1000, 50),
    ];
    let workload = |(id, size, keys, writes)| {
        let work = match writes {
            0 => "Lookup".to_owned(),
            _ => format!("{writes}% overwrites"),
        };
        let title = format!("{work}, {size} string keys, SipHash, two threads");
        let contenders = lineup!(Timed serve(keys, writes):
            Ours<SipHash, String, Shared>,
            Papaya<SipHash, String, Shared>,
            Dash<SipHash, String, Shared>,
            Scc<SipHash, String, Shared>
        );
        Workload::timed(id, &title, contenders).long()
    };
    rows.map(workload).into()
}

pub(super) fn names(count: u64) -> Vec<String> {
    Vec::from_iter((0..count).map(|n| format!("session:{n:016x}")))
}

/// A read looks inside the value. A write makes a new key and a new value.
pub(super) fn serve<M: Map<String, Shared>>(
    scale: Scale,
    driver: Driver<'_>,
    keys: u64,
    percent: u64,
) {
    let names = names(scale.count(keys));
    let (names, map) = (&names[..], &CachePadded::new(M::default()));
    let write = |name: &String| map.put(name.clone(), Arc::new(Plain::make(0)));
    assert!(names.iter().all(write));
    map.drain();
    driver(&mut |count| {
        let work = |thread| {
            let mut random = Random::new(thread, count);
            let found = sum_of(count, move || {
                let name = &names[random.below(names.len() as u64) as usize];
                if random.below(100) < percent {
                    u64::from(!write(name))
                } else {
                    map.read(name.as_str(), |value| value.mark()).unwrap_or(0)
                }
            });
            assert_eq!(found, count, "a key was missed");
        };
        time_on(2, &work) + time(|| map.drain())
    });
}
