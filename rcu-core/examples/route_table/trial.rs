//! Runs the workload on one table, measures it and checks it.

use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};
use std::{fmt, io, panic, thread};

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

impl Work {
    fn add(&mut self, more: &Self) {
        self.operations += more.operations;
        self.latencies.merge(&more.latencies);
    }
}

#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) table: &'static str,
    pub(crate) elapsed: Duration,
    pub(crate) lookups: Work,
    pub(crate) updates: Work,
    pub(crate) grace_periods: Option<u64>,
    pub(crate) retired: u64,
    pub(crate) freed: u64,
}

pub(crate) struct Trial<'a, T> {
    workload: &'a Workload,
    options: &'a Options,
    census: Arc<Census>,
    table: T,
    feed: Feed,
    outcome: Outcome,
}

impl<'a, T: Table> Trial<'a, T> {
    pub(crate) fn new(workload: &'a Workload, options: &'a Options) -> Self {
        let census = Arc::new(Census::default());
        let table = T::new(Arc::clone(&census));
        let feed = workload.load(&table);
        let outcome = Outcome {
            table: T::NAME,
            ..Outcome::default()
        };
        Self {
            workload,
            options,
            census,
            table,
            feed,
            outcome,
        }
    }

    /// Runs the readers against the writer for a while.
    pub(crate) fn take_turn(&mut self, duration: Duration) -> Result<(), Failure> {
        let Self {
            workload,
            options,
            feed,
            outcome,
            ..
        } = self;
        let table = &self.table;
        let grace_periods_before = table.grace_periods();
        // The threads wait here until all exist. If one cannot start, the rest find the time is up.
        let gate = RwLock::new(Instant::now());
        let await_deadline = || *gate.read().expect("the main thread panicked");

        thread::scope(|scope| {
            let mut deadline = gate.write().expect("the gate is new");
            let spawn_reader = |reader| {
                let traffic = workload.traffic(reader);
                let reader = move || read(table, traffic, await_deadline());
                thread::Builder::new().spawn_scoped(scope, reader)
            };
            let readers = io::Result::<Vec<_>>::from_iter((0..options.threads).map(spawn_reader))?;
            let writer = || write(table, feed, options.updates_per_second, await_deadline());
            let writer = thread::Builder::new().spawn_scoped(scope, writer)?;
            let start = Instant::now();
            *deadline = start + duration;
            drop(deadline);

            for reader in readers {
                let lookups = join(reader).map_err(wrong_answer::<T>)?;
                outcome.lookups.add(&lookups);
            }
            outcome.updates.add(&join(writer));
            outcome.elapsed += start.elapsed();
            if let Some((before, after)) = grace_periods_before.zip(table.grace_periods()) {
                *outcome.grace_periods.get_or_insert(0) += after - before;
            }
            Ok(())
        })
    }

    /// Checks the table's final contents, and that every object is freed.
    pub(crate) fn finish(self) -> Result<Outcome, Failure> {
        let Self { census, table, .. } = self;
        let audit = self.feed.audit(&table, &self.workload.probes);
        audit.map_err(wrong_answer::<T>)?;

        table.reclaim();
        let (retired, freed) = (census.retired(), census.freed());
        expect_freed::<T>(freed, retired, "retired")?;
        drop(table);
        expect_freed::<T>(census.freed(), census.created(), "created")?;
        Ok(Outcome {
            retired,
            freed,
            ..self.outcome
        })
    }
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

fn join<R>(thread: thread::ScopedJoinHandle<'_, R>) -> R {
    thread
        .join()
        .unwrap_or_else(|payload| panic::resume_unwind(payload))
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
