//! What a reader feels while a writer floods it with values that are costly to drop, or while other
//! threads wait for readers without a pause.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::cpu_time::voluntary_switches;
#[cfg(feature = "liburcu")]
use crate::subjects::liburcu::UrcuMemb;
use crate::subjects::ours::{Cell, OnWriter, Wait, WaitRealFences};
use crate::subjects::peers::{ArcSwap, Epoch, RwLock, Seize};
use crate::subjects::{Reads, Replaces, Stalls, Waits};
use crate::threads::{CROWDING, beside, beside_busy_readers, cores, spin_until};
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
        beside_waiters("latency/waiter", "Beside a busy waiter", 1, 0),
        beside_waiters(
            "latency/crowd",
            "Among 8 waiters and a reader for each core",
            CROWDING * cores(),
            cores(),
        ),
    ]
}

fn beside_waiters(
    id: &'static str,
    title: &'static str,
    waiters: usize,
    readers: usize,
) -> Workload {
    let figures = [
        (": 99.99th percentile read", Nanoseconds),
        (": slowest read", Nanoseconds),
        (": times that the reader slept", Count),
    ];
    let mut contenders =
        lineup!(Scenario others_wait(waiters, readers): Wait, WaitRealFences; liburcu: UrcuMemb);
    contenders.extend(lineup!(Scenario others_replace(waiters, readers): ArcSwap, RwLock));
    Workload::scenario(id, title, &figures, contenders).rounds(3)
}

fn others_wait<S: Waits>(scale: Scale, waiters: usize, readers: usize) -> Vec<f64> {
    read_beside(scale, waiters, readers, |subject: &S| subject.wait(1))
}

/// For the peers that have no grace periods, in which it is a write that deals with the readers.
fn others_replace<S: Replaces>(scale: Scale, waiters: usize, readers: usize) -> Vec<f64> {
    read_beside(scale, waiters, readers, |subject: &S| subject.replace(1))
}

fn read_beside<S: Reads>(scale: Scale, waiters: usize, readers: usize, wait: fn(&S)) -> Vec<f64> {
    let subject = &*S::padded();
    subject.read_checked(1);
    // Some gaps are long enough for a reader to be taken for idle.
    let gaps = (1..=16).cycle().map(|steps| GAP * steps);
    let mut reads = beside(waiters, &|| wait(subject), || {
        beside_busy_readers(subject, readers, || {
            TimedReads::take(scale.time(4 * LENGTH), gaps, || subject.read_checked(1))
        })
    });
    let [rare, slowest] = [0.9999, 1.0].map(|share| reads.quantile(share).as_nanos() as f64);
    vec![rare, slowest, reads.sleeps]
}

struct TimedReads {
    latencies: Vec<Duration>,
    /// The reader's voluntary context switches.
    sleeps: f64,
    began: Instant,
}

impl TimedReads {
    /// Times each read by itself. A pause that falls between two reads is therefore not counted.
    fn take(length: Duration, gaps: impl Iterator<Item = Duration>, read: impl Fn()) -> Self {
        // Filled now, so that no page fault falls among the reads.
        let mut latencies = vec![Duration::MAX; length.div_duration_f64(GAP) as usize + 2];
        latencies.clear();
        let (switches, began) = (voluntary_switches(), Instant::now());
        for gap in gaps {
            let before = Instant::now();
            read();
            let after = Instant::now();
            latencies.push(after - before);
            if after - began >= length {
                break;
            }
            spin_until(|| before.elapsed() >= gap);
        }
        let sleeps = voluntary_switches() - switches;
        Self {
            latencies,
            sleeps,
            began,
        }
    }

    fn quantile(&mut self, share: f64) -> Duration {
        let place = ((self.latencies.len() - 1) as f64 * share).ceil() as usize;
        *self.latencies.select_nth_unstable(place).1
    }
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

fn read_under_flood<S: Replaces>(scale: Scale, read: impl Fn(&S)) -> Vec<f64> {
    let subject = S::padded();
    // Starts whatever threads the subject needs.
    subject.read_checked(1);
    subject.replace(100);
    subject.drain();

    let updates = CachePadded::new(AtomicU64::new(0));
    let update = || {
        subject.replace(1);
        updates.fetch_add(1, Relaxed);
    };
    let mut reads = beside(1, &update, || {
        TimedReads::take(scale.time(LENGTH), std::iter::repeat(GAP), || {
            read(&subject)
        })
    });
    subject.drain();
    let update_time = reads.began.elapsed().div_f64(updates.load(Relaxed) as f64);

    let quantiles = [0.9999, 0.5, 1.0].map(|share| reads.quantile(share));
    let slow = reads.latencies.iter().filter(|&&it| it > SLOW).count();
    let times = quantiles.into_iter().chain([update_time]);
    let mut figures = Vec::from_iter(times.map(|time| time.as_nanos() as f64));
    figures.push(1e6 * slow as f64 / reads.latencies.len() as f64);
    figures
}
