//! What the running engine does for each grace period, with more readers than there are cores.
//!
//! These are counts and not times. The engine keeps them for each thread, so the readers and writers
//! add up their own, and those of the grace-period thread are read by a waker, which it runs.

use std::array;
use std::pin::pin;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Context, Wake, Waker};
use std::thread::{self, sleep};
use std::time::Duration;

use rcu_core::{Domain, Global, Stats};
use rcu_tree::__private::{Event, tally};

use crate::label::Side;
use crate::subjects::ours::Cell;
use crate::subjects::{Reads, Replaces, Stalls};
use crate::threads::{beside, beside_idle_readers};
use crate::values::Small;
use crate::workload::{Contender, Run, Scale, Unit, Workload};

const WRITERS: usize = 64;
/// Between two reads or two writes of one thread.
const PAUSE: Duration = Duration::from_millis(2);
const LENGTH: Duration = Duration::from_millis(500);

const EVENTS: [Event; 5] = [
    Event::SlotVisit,
    Event::Lock,
    Event::Request,
    Event::RequestPastRoot,
    Event::SharedWrite,
];
/// A number for each of [`EVENTS`].
type Counts = [u64; EVENTS.len()];

#[derive(Clone, Copy)]
enum Readers {
    /// Threads that pause between their sections, and threads that have read once and sleep.
    Brief { active: u64, idle: u64 },
    /// Threads that pause inside their sections, and so have to report.
    Slow(u64),
    /// Owned guards, which one thread renews in turn, as an executor would for its tasks.
    Owned(u64),
}

pub(super) fn workloads() -> Vec<Workload> {
    let brief = |active, idle| Readers::Brief { active, idle };
    let sizes = [
        ("16 threads", brief(16, 0)),
        ("16, and 512 idle", brief(16, 512)),
        ("256 threads", brief(256, 0)),
        ("256 slow threads", Readers::Slow(256)),
        ("4,096 owned guards", Readers::Owned(4096)),
        ("65,536 owned guards", Readers::Owned(65_536)),
    ];
    let contender = |(name, readers)| Contender {
        label: Side::Reference.named(name),
        run: Run::Scenario(Box::new(move |scale| count(scale, readers))),
    };
    let figures = [
        "Active slots",
        "Slot visits: driver",
        "Slot visits: readers and writers",
        "Locks: driver",
        "Locks: readers",
        "Shared atomic operations: readers",
        "Locks: writers",
        "Requests into the funnel",
        "Requests out of it",
    ]
    .map(|title| (title, Unit::Count));
    let contenders = sizes.map(contender).into();
    vec![Workload::scenario("tree/counts", "", &figures, contenders)]
}

/// The counts of all the threads that play one part.
struct Totals([AtomicU64; EVENTS.len()]);

static BY_READERS: Totals = Totals::new();
static BY_WRITERS: Totals = Totals::new();

impl Totals {
    const fn new() -> Self {
        Self([const { AtomicU64::new(0) }; EVENTS.len()])
    }

    fn add(&self, work: impl FnOnce()) {
        let before = EVENTS.map(tally);
        work();
        for (total, count) in self.0.iter().zip(since(before, EVENTS.map(tally))) {
            total.fetch_add(count, Relaxed);
        }
    }

    fn get(&self) -> Counts {
        self.0.each_ref().map(|total| total.load(Relaxed))
    }
}

fn since(before: Counts, after: Counts) -> Counts {
    array::from_fn(|event| after[event] - before[event])
}

/// Everything so far, as the grace-period thread sees it between two of its rounds.
struct Snapshot {
    stats: Stats,
    /// The driver's, the readers' and the writers'.
    counts: [Counts; 3],
    /// The driver's, with the locks that it took to read `stats`.
    driver_afterwards: Counts,
}

struct Probe(mpsc::Sender<Snapshot>);

impl Wake for Probe {
    fn wake(self: Arc<Self>) {
        let is_driver = thread::current().name() == Some("rcu_gp");
        let snapshot = Snapshot {
            counts: [EVENTS.map(tally), BY_READERS.get(), BY_WRITERS.get()],
            stats: Global::stats(),
            driver_afterwards: EVENTS.map(tally),
        };
        if is_driver {
            _ = self.0.send(snapshot);
        }
    }
}

fn snapshot() -> Snapshot {
    let (sender, snapshots) = mpsc::channel();
    // It keeps the grace period from ending before the waker is in place.
    let guard = Global::read_lock();
    let mut future = pin!(Global::synchronize_async());
    let waker = Waker::from(Arc::new(Probe(sender)));
    let poll = future.as_mut().poll(&mut Context::from_waker(&waker));
    assert!(poll.is_pending());
    drop((guard, waker));
    snapshots.recv().expect("`rcu_gp` did not run the waker")
}

fn count(scale: Scale, readers: Readers) -> Vec<f64> {
    let cell = &*Cell::<Small>::padded();
    let write = || {
        BY_WRITERS.add(|| cell.replace(1));
        sleep(PAUSE);
    };
    let mut figures = Vec::new();
    beside_readers(scale, readers, cell, || {
        figures = beside(WRITERS, &write, || {
            // Lets the idle readers go dormant.
            sleep(scale.time(LENGTH) / 5);
            let first = snapshot();
            sleep(scale.time(LENGTH));
            for_each_grace_period(first, snapshot())
        });
    });
    figures
}

fn beside_readers(scale: Scale, readers: Readers, cell: &Cell<Small>, work: impl FnOnce()) {
    let scaled = |count| scale.count(count) as usize;
    match readers {
        Readers::Brief { active, idle } => {
            let read = || {
                BY_READERS.add(|| cell.read_checked(1));
                sleep(PAUSE);
            };
            beside_idle_readers(cell, scaled(idle), || beside(scaled(active), &read, work));
        }
        Readers::Slow(threads) => {
            let read = || BY_READERS.add(|| cell.while_reading(&mut || sleep(PAUSE)));
            beside(scaled(threads), &read, work);
        }
        Readers::Owned(guards) => {
            let guards = (0..scaled(guards)).map(|_| Global::read_lock_owned());
            let guards = Mutex::new(Vec::from_iter(guards));
            let renew = || {
                for guard in guards.lock().expect("only this thread locks it").iter_mut() {
                    BY_READERS.add(|| *guard = Global::read_lock_owned());
                }
                sleep(PAUSE);
            };
            beside(1, &renew, work);
        }
    }
}

fn for_each_grace_period(mut first: Snapshot, last: Snapshot) -> Vec<f64> {
    first.counts[0] = first.driver_afterwards;
    let grace_periods = (last.stats.grace_periods - first.stats.grace_periods) as f64;
    let [driver, readers, writers] = array::from_fn(|it| since(first.counts[it], last.counts[it]));
    let [visits, locks, requests, past_root, shared_writes] = array::from_fn(|event| event);
    let counts = [
        driver[visits],
        readers[visits] + writers[visits],
        driver[locks],
        readers[locks],
        readers[shared_writes],
        writers[locks],
        writers[requests],
        writers[past_root],
    ];
    let means = counts.map(|count| count as f64 / grace_periods);
    [&[last.stats.readers_online as f64][..], &means].concat()
}
