//! What a map's growth costs, besides time: pauses and memory.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::FoldHash as S;
use crate::memory::resident_bytes;
use crate::subjects::maps::{Dash, Looks, Map, Ours, Papaya, Scc};
use crate::threads::{time, time_on};
use crate::workload::{Scale, Unit, Workload, lineup};

const GROWN_KEYS: u64 = 8_000_000;
const MEASURED_KEYS: u64 = 500_000;
const MEASURED_SIZES: u32 = 8;

pub(super) fn workloads() -> Vec<Workload> {
    let pauses = |id, title, contenders| {
        Workload::scenario(id, title, &[("", Unit::Nanoseconds)], contenders).rounds(3)
    };
    vec![
        pauses(
            "map/pause",
            "The slowest insert, from empty to 8 million keys",
            lineup!(Scenario slowest_insert(1): Ours<S>, Scc<S>),
        ),
        pauses(
            "map/pause-two",
            "The slowest insert, from empty to 8 million keys, two threads",
            lineup!(Scenario slowest_insert(2): Ours<S>, Scc<S>),
        ),
        Workload::scenario(
            "map/bytes",
            "Resident memory for each entry of 16 bytes, half a million to a million keys",
            &[("", Unit::Bytes)],
            lineup!(Scenario bytes_per_entry(): Ours<S>, Papaya<S>, Dash<S>, Scc<S>),
        ),
    ]
}

fn slowest_insert<M: Map>(scale: Scale, threads: usize) -> Vec<f64> {
    let share = scale.count(GROWN_KEYS) / threads as u64;
    let (map, slowest) = (M::default(), AtomicU64::new(0));
    time_on(threads, &|thread| {
        let first = thread as u64 * share;
        let times = (first..first + share).map(|key| time(|| assert!(map.put(key, key))));
        slowest.fetch_max(times.max().unwrap_or_default().as_nanos() as u64, Relaxed);
    });
    assert_eq!(map.look_up(share - 1), Some(share - 1));
    // The process is about to end, and the drop takes as long as the work.
    std::mem::forget(map);
    vec![slowest.into_inner() as f64]
}

/// The mean over sizes that span one doubling, so that no map is caught just full or just grown.
/// It counts what the allocator adds and keeps.
pub(super) fn bytes_per_entry<M: Map>(scale: Scale) -> Vec<f64> {
    let (map, before, mut len) = (M::default(), resident_bytes(), 0);
    let at_size = |step| {
        let growth = 2_f64.powf(f64::from(step) / f64::from(MEASURED_SIZES));
        let keys = (scale.count(MEASURED_KEYS) as f64 * growth) as u64;
        (len..keys).for_each(|key| assert!(map.put(key, key)));
        len = keys;
        map.drain();
        (resident_bytes() - before) / keys as f64
    };
    let sum: f64 = (1..=MEASURED_SIZES).map(at_size).sum();
    vec![sum / f64::from(MEASURED_SIZES)]
}
