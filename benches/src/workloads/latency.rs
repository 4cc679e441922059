//! What a reader feels while a writer floods it with values that are costly to drop.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::subjects::Replaces;
use crate::subjects::ours::{Cell, OnWriter};
use crate::subjects::peers::{ArcSwap, Epoch, RwLock, Seize};
use crate::threads::{beside, spin_until};
use crate::values::Costly;
use crate::workload::Unit::Nanoseconds;
use crate::workload::{Scale, Workload, lineup};

const LENGTH: Duration = Duration::from_millis(300);
/// Stands for the reader's other work, outside its section.
const GAP: Duration = Duration::from_micros(1);

pub(super) fn workloads() -> Vec<Workload> {
    let figures = [
        (": 99.99th percentile read", Nanoseconds),
        (": median read, clock included", Nanoseconds),
        (": slowest read", Nanoseconds),
        (": time for each update", Nanoseconds),
    ];
    let contenders = lineup!(Scenario read_under_flood(): Cell<Costly>, Cell<Costly, OnWriter>,
        Epoch<Costly>, Seize<Costly>, ArcSwap<Costly>, RwLock<Costly>);
    vec![Workload::scenario("latency/flood", "Costly destructors", &figures, contenders).rounds(5)]
}

/// Times each read by itself. A pause that falls between two reads is therefore not counted.
fn read_under_flood<S: Replaces>(scale: Scale) -> Vec<f64> {
    let subject = S::padded();
    // Starts whatever threads the subject needs.
    subject.read_checked(1);
    subject.replace(100);
    subject.drain();

    let length = scale.time(LENGTH);
    // Filled now, so that no page fault falls among the reads.
    let mut latencies = vec![Duration::MAX; length.div_duration_f64(GAP) as usize + 2];
    latencies.clear();
    let updates = CachePadded::new(AtomicU64::new(0));
    let update = || {
        subject.replace(1);
        updates.fetch_add(1, Relaxed);
    };
    let began = beside(1, &update, || {
        let began = Instant::now();
        loop {
            let before = Instant::now();
            subject.read_checked(1);
            let after = Instant::now();
            latencies.push(after - before);
            if after - began >= length {
                return began;
            }
            spin_until(|| after.elapsed() >= GAP);
        }
    });
    subject.drain();
    let update_time = began.elapsed().div_f64(updates.load(Relaxed) as f64);

    latencies.sort_unstable();
    let quantile = |share: f64| latencies[((latencies.len() - 1) as f64 * share).ceil() as usize];
    let figures = [quantile(0.9999), quantile(0.5), quantile(1.0), update_time];
    figures.map(|time| time.as_nanos() as f64).into()
}
