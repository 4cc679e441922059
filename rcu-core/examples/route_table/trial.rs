//! Runs the workload on one table, measures it and checks it.

use std::io::{self, Write};
use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};
use std::{fmt, panic, thread};

use super::census::Census;
use super::latency::Latencies;
use super::options::Options;
use super::trie::Table;
use super::workload::{Feed, Probe, Update, Workload};

/// Reading the clock costs about as much as a lookup, so only one in this many is timed.
pub(crate) const LOOKUPS_PER_SAMPLE: u64 = 64;

#[derive(Debug)]
pub(crate) enum Failure {
    WrongAnswer { table: &'static str, why: String },
    Leak { table: &'static str, why: String },
    Io(io::Error),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::WrongAnswer { table, why } => write!(f, "wrong answer from {table}: {why}"),
            Self::Leak { table, why } => write!(f, "leak in {table}: {why}"),
            Self::Io(error) => error.fmt(f),
        }
    }
}

/// What the readers, or the writer, got done.
#[derive(Default)]
pub(crate) struct Work {
    pub(crate) operations: u64,
    pub(crate) latencies: Latencies,
}

pub(crate) struct Outcome {
    pub(crate) table: &'static str,
    pub(crate) elapsed: Duration,
    pub(crate) lookups: Work,
    pub(crate) updates: Work,
    pub(crate) grace_periods: Option<u64>,
    pub(crate) retired: u64,
    pub(crate) freed: u64,
}

pub(crate) fn run<T: Table>(
    workload: &Workload,
    options: &Options,
    log: &mut impl Write,
) -> Result<Outcome, Failure> {
    let census = Arc::new(Census::default());
    let table = T::new(Arc::clone(&census));
    let mut feed = workload.load(&table);

    let grace_periods_before = table.grace_periods();
    let (lookups, updates, elapsed) = race(&table, workload, &mut feed, options, log)?;
    let grace_periods = table.grace_periods().zip(grace_periods_before);

    feed.audit(&table, &workload.probes)
        .map_err(wrong_answer::<T>)?;
    table.reclaim();
    let (retired, freed) = (census.retired(), census.freed());
    expect_freed::<T>(freed, retired, "retired")?;
    drop(table);
    expect_freed::<T>(census.freed(), census.created(), "created")?;

    Ok(Outcome {
        table: T::NAME,
        elapsed,
        lookups,
        updates,
        grace_periods: grace_periods.map(|(after, before)| after - before),
        retired,
        freed,
    })
}

fn wrong_answer<T: Table>(why: String) -> Failure {
    let table = T::NAME;
    Failure::WrongAnswer { table, why }
}

fn expect_freed<T: Table>(freed: u64, expected: u64, verb: &str) -> Result<(), Failure> {
    if freed == expected {
        return Ok(());
    }
    Err(Failure::Leak {
        table: T::NAME,
        why: format!("{expected} objects were {verb}, but {freed} freed"),
    })
}

/// Runs the readers against the writer. Returns the lookups, the updates and the time taken.
fn race<T: Table>(
    table: &T,
    workload: &Workload,
    feed: &mut Feed,
    options: &Options,
    log: &mut impl Write,
) -> Result<(Work, Work, Duration), Failure> {
    // The threads wait here until all exist. If one cannot start, the rest find the time is up.
    let gate = RwLock::new(Instant::now());
    let await_deadline = || *gate.read().expect("the main thread panicked");

    thread::scope(|scope| {
        let mut deadline = gate.write().expect("the gate is new");
        let spawn_reader = |reader| {
            let traffic = workload.traffic(reader);
            thread::Builder::new()
                .spawn_scoped(scope, move || read(table, traffic, await_deadline()))
        };
        let readers = io::Result::<Vec<_>>::from_iter((0..options.threads).map(spawn_reader))?;
        let writer = thread::Builder::new().spawn_scoped(scope, || {
            write(table, feed, options.updates_per_second, await_deadline())
        })?;
        let start = Instant::now();
        *deadline = start + options.duration;
        drop(deadline);

        show_progress(T::NAME, start, options.duration, log)?;
        let mut lookups = Work::default();
        for reader in readers {
            let work = join(reader).map_err(wrong_answer::<T>)?;
            lookups.operations += work.operations;
            lookups.latencies.merge(&work.latencies);
        }
        Ok((lookups, join(writer), start.elapsed()))
    })
}

fn join<R>(thread: thread::ScopedJoinHandle<'_, R>) -> R {
    thread
        .join()
        .unwrap_or_else(|payload| panic::resume_unwind(payload))
}

fn show_progress(
    table: &str,
    start: Instant,
    duration: Duration,
    log: &mut impl Write,
) -> io::Result<()> {
    let mut done = Duration::ZERO;
    while done < duration {
        done = duration.min(done + Duration::from_secs(1));
        thread::sleep(done.saturating_sub(start.elapsed()));
        writeln!(log, "{table}: {done:?} of {duration:?}")?;
    }
    Ok(())
}

fn read(
    table: &impl Table,
    mut next_probe: impl FnMut() -> Probe,
    deadline: Instant,
) -> Result<Work, String> {
    let mut work = Work::default();
    loop {
        for _ in 1..LOOKUPS_PER_SAMPLE {
            let probe = next_probe();
            probe.check(table.lookup(probe.address))?;
        }
        let probe = next_probe();
        let before = Instant::now();
        let answer = table.lookup(probe.address);
        let after = Instant::now();
        probe.check(answer)?;

        work.operations += LOOKUPS_PER_SAMPLE;
        work.latencies.record(after - before);
        if after >= deadline {
            return Ok(work);
        }
    }
}

/// Updates come in bursts, about one a millisecond. A writer that falls behind does not pause.
fn write(table: &impl Table, feed: &mut Feed, per_second: u32, deadline: Instant) -> Work {
    let burst = u64::from(per_second / 1_000).clamp(1, 100);
    let start = Instant::now();
    let mut work = Work::default();
    loop {
        for _ in 0..burst {
            let update = feed.next_update();
            let before = Instant::now();
            match update {
                Update::Announce(route) => table.announce(route),
                Update::Withdraw(prefix) => table.withdraw(prefix),
            }
            work.latencies.record(before.elapsed());
        }
        work.operations += burst;

        let next_burst = start + Duration::from_secs(work.operations) / per_second;
        let pause = next_burst
            .min(deadline)
            .saturating_duration_since(Instant::now());
        thread::sleep(pause);
        if Instant::now() >= deadline {
            return work;
        }
    }
}
