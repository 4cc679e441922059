//! Memory under floods and stalled readers, and how soon it comes back.

use std::thread;
use std::time::{Duration, Instant};

use crate::memory::peak_mebibytes;
#[cfg(feature = "liburcu")]
use crate::subjects::liburcu::UrcuMemb;
use crate::subjects::ours::{Cell, OnWriter};
use crate::subjects::peers::{ArcSwap, Epoch, Seize};
use crate::subjects::{Replaces, Stalls};
use crate::threads::{beside_busy_readers, beside_stalled_reader, time, time_on};
use crate::values::{Counted, DropCounter, Megabyte, Plain, Small};
use crate::workload::Unit::{Mebibytes, Nanoseconds};
use crate::workload::{Scale, Workload, lineup};

/// Ends a flood under a stalled reader early, at about a gibibyte, for a subject with no brake.
const MOST_STALLED_RETIREMENTS: u64 = 10_000_000;
/// How long to wait for frees that a subject may never make unasked.
const PATIENCE: Duration = Duration::from_millis(250);

/// The subjects that put off their frees, and arc-swap, which does not.
macro_rules! reclaimers {
    ($job:ident $arguments:tt, $value:ty $(, $more:ty)?) => {
        lineup!(Scenario $job $arguments: Cell<$value>, $($more,)?
            Epoch<$value>, Seize<$value>, ArcSwap<$value>; liburcu: UrcuMemb<$value>)
    };
}

pub(super) fn workloads() -> Vec<Workload> {
    let peak = |id, title, contenders| {
        Workload::scenario(id, title, &[(": peak memory", Mebibytes)], contenders)
    };
    let timing =
        |id, title, contenders| Workload::scenario(id, title, &[("", Nanoseconds)], contenders);
    vec![
        peak(
            "memory/plain-20m",
            "20 million values, no destructor",
            lineup!(Scenario two_writers(20_000_000): Cell),
        ),
        peak(
            "memory/plain-2m",
            "2 million values, no destructor",
            reclaimers!(two_writers(2_000_000), Plain),
        ),
        peak(
            "memory/destructor-20m",
            "20 million values with destructors",
            lineup!(Scenario two_writers(20_000_000): Cell<Small>, Cell<Small, OnWriter>),
        ),
        peak(
            "memory/destructor-2m",
            "2 million values with destructors",
            reclaimers!(two_writers(2_000_000), Small, Cell<Small, OnWriter>),
        ),
        peak(
            "memory/megabyte",
            "10,000 Vecs of 1 MiB, a busy reader",
            reclaimers!(beside_a_reader(10_000), Megabyte, Cell<Megabyte, OnWriter>),
        ),
        Workload::scenario(
            "stall/flood",
            "Stalled reader, 3 s or 10M values",
            &[
                (": peak memory", Mebibytes),
                (": time for each", Nanoseconds),
            ],
            reclaimers!(flood_past_stall(), Plain),
        ),
        timing(
            "stall/million",
            "A million retirements, a stalled reader",
            reclaimers!(million_past_stall(), Plain),
        ),
        timing(
            "stall/own-guard",
            "A million retirements inside the writer's own section",
            reclaimers!(million_while_reading(), Plain),
        ),
        timing(
            "quiet/destructor",
            "To the last free, within 250 ms, with destructors",
            lineup!(Scenario go_quiet(|retired| retired - DropCounter::drops()): Cell<Counted>,
                Cell<Counted, OnWriter>, Epoch<Counted>, Seize<Counted>, ArcSwap<Counted>),
        )
        .rounds(3),
        timing(
            "quiet/plain",
            "To the last free, within 250 ms, no destructor",
            lineup!(Scenario go_quiet(|_| rcu_core::stats().callbacks_pending): Cell),
        )
        .rounds(3),
    ]
}

/// Each writer has a cell of its own, so that nothing but reclamation slows it.
fn two_writers<S: Replaces>(scale: Scale, total: u64) -> Vec<f64> {
    let subjects = [S::padded(), S::padded()];
    time_on(2, &|writer| {
        subjects[writer].replace(scale.count(total) / 2)
    });
    vec![peak_mebibytes()]
}

fn beside_a_reader<S: Replaces>(scale: Scale, count: u64) -> Vec<f64> {
    let subject = &*S::padded();
    beside_busy_readers(subject, 1, || subject.replace(scale.count(count)));
    vec![peak_mebibytes()]
}

fn flood_past_stall<S: Stalls>(scale: Scale) -> Vec<f64> {
    const STEP: u64 = 100;
    let subject = &*S::padded();
    let length = scale.time(Duration::from_secs(3));
    beside_stalled_reader(subject, || {
        let (began, mut retired) = (Instant::now(), 0);
        while retired == 0 || retired < MOST_STALLED_RETIREMENTS && began.elapsed() < length {
            subject.replace(STEP);
            retired += STEP;
        }
        vec![
            peak_mebibytes(),
            began.elapsed().as_nanos() as f64 / retired as f64,
        ]
    })
}

fn retire_a_million(scale: Scale, subject: &impl Replaces) -> Vec<f64> {
    vec![time(|| subject.replace(scale.count(1_000_000))).as_nanos() as f64]
}

fn million_past_stall<S: Stalls>(scale: Scale) -> Vec<f64> {
    let subject = &*S::padded();
    beside_stalled_reader(subject, || retire_a_million(scale, subject))
}

fn million_while_reading<S: Stalls>(scale: Scale) -> Vec<f64> {
    let subject = &*S::padded();
    let mut figures = Vec::new();
    subject.while_reading(&mut || figures = retire_a_million(scale, subject));
    figures
}

/// `unfreed` says how many values are left, of the number retired, without freeing any.
fn go_quiet<S: Replaces>(scale: Scale, unfreed: fn(u64) -> u64) -> Vec<f64> {
    // A prime, so that it does not happen to fill a subject's last batch.
    const RETIRED: u64 = 1009;
    let subject = S::padded();
    subject.replace(RETIRED);
    let began = Instant::now();
    while unfreed(RETIRED) > 0 {
        if began.elapsed() > scale.time(PATIENCE) {
            return vec![f64::INFINITY];
        }
        thread::sleep(Duration::from_micros(100));
    }
    vec![began.elapsed().as_nanos() as f64]
}
