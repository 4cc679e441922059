//! What a reader feels while a writer floods it with values that are costly to drop.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::subjects::ours::{Cell, OnWriter};
use crate::subjects::peers::{ArcSwap, Epoch, RwLock, Seize};
use crate::subjects::{Replaces, Stalls};
use crate::threads::{beside, spin_until};
use crate::values::Costly;
use crate::workload::Unit::{Count, Nanoseconds};
use crate::workload::{Scale, Workload, lineup};

const LENGTH: Duration = Duration::from_millis(300);
/// Stands for the reader's other work.
const GAP: Duration = Duration::from_micros(1);
/// A read that takes this long was interrupted, or ran a destructor.
const SLOW: Duration = Duration::from_micros(2);

pub(super) fn workloads() -> Vec<Workload> {
    let figures = [
        (": 99.99th percentile read", Nanoseconds),
        (": median read, clock included", Nanoseconds),
        (": slowest read", Nanoseconds),
        (": time for each update", Nanoseconds),
        (": reads in a million over 2 µs", Count),
    ];
    let scenario =
        |id, title, contenders| Workload::scenario(id, title, &figures, contenders).rounds(3);
    vec![
        scenario(
            "latency/flood",
            "Flood, bare reads",
            lineup!(Scenario work_between_reads(): Cell<Costly>, Cell<Costly, OnWriter>,
                Epoch<Costly>, Seize<Costly>, ArcSwap<Costly>, RwLock<Costly>),
        ),
        scenario(
            "latency/flood-inside",
            "Flood, reads of 1 µs",
            lineup!(Scenario work_inside_reads(): Cell<Costly>, Cell<Costly, OnWriter>,
                Epoch<Costly>, Seize<Costly>, ArcSwap<Costly>),
        ),
    ]
}

fn work_between_reads<S: Replaces>(scale: Scale) -> Vec<f64> {
    read_under_flood(scale, |subject: &S| subject.read_checked(1))
}

fn work_inside_reads<S: Stalls>(scale: Scale) -> Vec<f64> {
    read_under_flood(scale, |subject: &S| {
        let began = Instant::now();
        subject.while_reading(&mut || spin_until(|| began.elapsed() >= GAP));
    })
}

/// Times each read by itself. A pause that falls between two reads is therefore not counted.
fn read_under_flood<S: Replaces>(scale: Scale, read: impl Fn(&S)) -> Vec<f64> {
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
            read(&subject);
            let after = Instant::now();
            latencies.push(after - before);
            if after - began >= length {
                return began;
            }
            spin_until(|| before.elapsed() >= GAP);
        }
    });
    subject.drain();
    let update_time = began.elapsed().div_f64(updates.load(Relaxed) as f64);

    latencies.sort_unstable();
    let quantile = |share: f64| latencies[((latencies.len() - 1) as f64 * share).ceil() as usize];
    let slow = latencies.iter().filter(|&&latency| latency > SLOW).count();
    let times = [quantile(0.9999), quantile(0.5), quantile(1.0), update_time];
    let mut figures = Vec::from(times.map(|time| time.as_nanos() as f64));
    figures.push(1e6 * slow as f64 / latencies.len() as f64);
    figures
}
