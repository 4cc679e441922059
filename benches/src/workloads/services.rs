//! What readers and writers of one domain can do to each other in a service.

use std::hint::black_box;
use std::sync::mpsc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rcu_core::{Domain, Global};

use crate::memory::peak_mebibytes;
use crate::schedule::quantile;
use crate::subjects::ours::{Cell, Setting, Weighed};
use crate::subjects::peers::{ArcSwap, Epoch, Seize};
use crate::subjects::{Reads, Replaces, Stalls, repeat};
use crate::threads::{beside, spin_until, time, time_on};
use crate::values::{Megabyte, Small};
use crate::workload::Unit::{Mebibytes, Nanoseconds, Share};
use crate::workload::{Scale, Workload, lineup};

/// How long large values are written: long enough for a peak that creeps to show it.
const LARGE_LENGTH: Duration = Duration::from_secs(3);

pub(super) fn workloads() -> Vec<Workload> {
    let share = |id, title, contenders| {
        Workload::scenario(id, title, &[(": speed kept", Share)], contenders).rounds(3)
    };
    // The other peers have no brake, and could take the machine's memory.
    let peak = |id, title, contenders| {
        Workload::scenario(id, title, &[(": peak memory", Mebibytes)], contenders)
    };
    vec![
        share(
            "service/bystander",
            "Reader of another cell, beside a flood",
            lineup!(Scenario read_beside_flood(): Cell, Epoch, Seize, ArcSwap),
        ),
        share(
            "service/bystander-drops",
            "Reader beside a flood with destructors",
            lineup!(Scenario read_beside_flood():
                Cell<Small>, Epoch<Small>, Seize<Small>, ArcSwap<Small>),
        ),
        Workload::scenario(
            "service/modest",
            "10,000 writes a second, 30 ms guards",
            &[(": writes made", Share), (": time slept", Nanoseconds)],
            lineup!(Scenario write_modestly():
                Cell<Small>, Epoch<Small>, Seize<Small>, ArcSwap<Small>),
        ),
        peak(
            "service/large-writers",
            "64 writers of 1 MiB values",
            lineup!(Scenario many_writers():
                Cell<Megabyte>, Cell<Megabyte, Weighed>, ArcSwap<Megabyte>),
        ),
        peak(
            "service/large-stalled",
            "A writer of 1 MiB values, 200 ms guards",
            lineup!(Scenario write_beside_guards():
                Cell<Megabyte>, Cell<Megabyte, Weighed>, ArcSwap<Megabyte>),
        ),
        Workload::scenario(
            "service/small-and-large",
            "A small and a large writer, 200 ms guards",
            &[(": small writes made", Share), (": peak memory", Mebibytes)],
            lineup!(Scenario write_beside_large():
                Cell<Small>, Cell<Small, Weighed>, ArcSwap<Small>),
        ),
        Workload::scenario(
            "service/busy-writers",
            "Beside 16 busy writers",
            &[
                (": another thread's callback", Nanoseconds),
                (": an async wait", Nanoseconds),
            ],
            lineup!(Scenario wait_beside_writers(): Cell),
        )
        .rounds(3),
    ]
}

/// Compares with a neighbour that only spins, since two busy cores can be slower than one. The two
/// take short turns, so that the host's changes of pace fall on both.
fn read_beside_flood<S: Replaces>(scale: Scale) -> Vec<f64> {
    // The others keep the value that is read off the cache lines that the writer's values reuse.
    let subjects = [(); 33].map(|()| S::padded());
    let (read, written) = (&subjects[16], &subjects[32]);
    let length = scale.time(Duration::from_millis(30));
    let speed_beside = |neighbour: &(dyn Fn() + Sync)| {
        beside(1, neighbour, || {
            let began = Instant::now();
            repeat_for(length, || read.read_checked(10_000)) as f64 / began.elapsed().as_secs_f64()
        })
    };
    let share = |_| {
        let undisturbed = speed_beside(&|| repeat(1000, |turn| _ = black_box(turn)));
        let disturbed = speed_beside(&|| written.replace(100));
        written.drain();
        disturbed / undisturbed
    };
    vec![quantile(&[(); 5].map(share), 0.5)]
}

/// Does `step` at least once, and returns how often.
fn repeat_for(length: Duration, mut step: impl FnMut()) -> u64 {
    let (began, mut steps) = (Instant::now(), 0);
    while steps == 0 || began.elapsed() < length {
        step();
        steps += 1;
    }
    steps
}

/// Runs `work` while a thread takes one guard after another, and keeps each for `length`.
fn beside_guards<R>(subject: &impl Stalls, length: Duration, work: impl FnOnce() -> R) -> R {
    beside(1, &|| subject.while_reading(&mut || sleep(length)), work)
}

/// The share of 10,000 writes a second that are made. A write that is not made in its turn is lost,
/// so the writer cannot make up for a sleep.
fn write_in_turns(subject: &impl Replaces, turns: u64) -> f64 {
    const TURN: Duration = Duration::from_micros(100);
    let (began, mut writes) = (Instant::now(), 0);
    let now = || began.elapsed().div_duration_f64(TURN) as u64;
    while let Some(turn) = Some(now()).filter(|&turn| turn < turns) {
        subject.replace(1);
        writes += 1;
        spin_until(|| now() > turn);
    }
    f64::from(writes) / turns as f64
}

fn write_modestly<S: Stalls>(scale: Scale) -> Vec<f64> {
    let (subject, guard_length) = (&*S::padded(), scale.time(Duration::from_millis(30)));
    let write = || write_in_turns(subject, scale.count(10_000));
    let made = beside_guards(subject, guard_length, write);
    vec![made, S::throttled_time().as_nanos() as f64]
}

/// A subject of small values, and the same one with large values.
trait HasLarge: Replaces {
    type Large: Stalls;
}

impl<D: Setting> HasLarge for Cell<Small, D> {
    type Large = Cell<Megabyte, D>;
}

impl HasLarge for ArcSwap<Small> {
    type Large = ArcSwap<Megabyte>;
}

fn write_beside_large<S: HasLarge>(scale: Scale) -> Vec<f64> {
    let (small, large) = (&*S::padded(), &*S::Large::padded());
    let write = || write_in_turns(small, scale.count(20_000));
    // It pauses, so that the small writer has a core even on a machine with two.
    let write_large = || {
        large.replace(1);
        sleep(Duration::from_millis(1));
    };
    let made = beside_guards(large, scale.time(Duration::from_millis(200)), || {
        beside(1, &write_large, write)
    });
    vec![made, peak_mebibytes()]
}

fn many_writers<S: Replaces>(scale: Scale) -> Vec<f64> {
    let subject = S::padded();
    time_on(64, &|_| {
        repeat_for(scale.time(LARGE_LENGTH), || subject.replace(1));
    });
    vec![peak_mebibytes()]
}

fn write_beside_guards<S: Stalls>(scale: Scale) -> Vec<f64> {
    let subject = &*S::padded();
    beside_guards(subject, scale.time(Duration::from_millis(200)), || {
        repeat_for(scale.time(LARGE_LENGTH), || subject.replace(1))
    });
    vec![peak_mebibytes()]
}

/// The medians. `S` must write to the global domain.
fn wait_beside_writers<S: Replaces>(scale: Scale) -> Vec<f64> {
    let callback = || {
        let (ran, has_run) = mpsc::channel();
        Global::call(move || _ = ran.send(()));
        has_run.recv().expect("the callback was dropped");
    };
    let future = || pollster::block_on(Global::synchronize_async());
    let median = |wait: fn()| {
        let waits = (0..scale.count(15)).map(|_| {
            // So that a wait does not find the engine's threads still running from the last.
            sleep(Duration::from_millis(5));
            time(wait).as_nanos() as f64
        });
        quantile(&Vec::from_iter(waits), 0.5)
    };
    // A cell for each writer, so that nothing but the engine slows them.
    let flood = || S::padded().replace(scale.count(10_000));
    beside(16, &flood, || {
        sleep(scale.time(Duration::from_millis(100)));
        vec![median(callback), median(future)]
    })
}
