//! Every flavour of reader, on threads that come and go.

use std::collections::BTreeMap;
use std::thread;
use std::time::{Duration, Instant};

use rcu_core::{Domain, RcuCell};

use super::pipeline::{Element, FREE, OLDEST_LEGAL_AGE};
use super::run::{Clock, join};

/// Reads between two pauses. Without them a grace period would last for whole time slices.
const BURST: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Flavour {
    Plain,
    /// Two guards, of which the outer is dropped first.
    Nested,
    /// The guard inside a `Ref`.
    Load,
    /// One guard for the thread's life, with `quiescent` and `offline`.
    Qsbr,
    /// An owned guard, which another thread sometimes drops.
    Owned,
    /// `load`s, each taken before an earlier one is dropped.
    Overlap,
    /// A signal-safe guard, on a thread of its own.
    Counted,
    /// One in a signal handler, on any thread.
    #[cfg(target_os = "linux")]
    Handler,
}

const FLAVOURS: [Flavour; 7] = [
    Flavour::Plain,
    Flavour::Nested,
    Flavour::Load,
    Flavour::Qsbr,
    Flavour::Owned,
    Flavour::Overlap,
    Flavour::Counted,
];

#[derive(Default)]
pub struct Tally {
    /// How often each flavour saw each age.
    pub ages: BTreeMap<Flavour, [u64; FREE + 1]>,
    pub threads: u64,
}

impl Tally {
    pub fn merge(mut self, other: Self) -> Self {
        for (flavour, ages) in other.ages {
            let sums = self.ages.entry(flavour).or_default();
            sums.iter_mut()
                .zip(ages)
                .for_each(|(sum, count)| *sum += count);
        }
        self.threads += other.threads;
        self
    }

    pub fn too_old(&self) -> u64 {
        self.ages
            .values()
            .flat_map(|ages| &ages[OLDEST_LEGAL_AGE + 1..])
            .sum()
    }
}

/// Keeps one reader going: a short-lived thread of each flavour in turn.
pub fn take_turns<D: Domain>(seat: usize, cell: &RcuCell<Element, D>, clock: &Clock) -> Tally {
    let mut tally = Tally::default();
    for &flavour in FLAVOURS.iter().cycle().skip(seat) {
        let ages = thread::scope(|scope| join(scope.spawn(|| read(flavour, cell))));
        tally = tally.merge(Tally {
            ages: [(flavour, ages)].into(),
            threads: 1,
        });
        if tally.too_old() > 0 {
            clock.stop();
        }
        if !clock.is_running() {
            break;
        }
    }
    tally
}

fn read<D: Domain>(flavour: Flavour, cell: &RcuCell<Element, D>) -> [u64; FREE + 1] {
    let mut ages = [0; FREE + 1];
    let exit_at = Instant::now() + Duration::from_millis(fastrand::u64(..60));
    let mut long_guard = (flavour == Flavour::Qsbr).then(D::read_lock);
    let mut loads = Vec::new();
    loop {
        for _ in 0..BURST {
            let age = match flavour {
                Flavour::Plain => linger_on(cell.get(&D::read_lock())),
                Flavour::Nested => {
                    let (outer, inner) = (D::read_lock(), D::read_lock());
                    let element = cell.get(&inner);
                    drop(outer);
                    drop(D::read_lock());
                    linger_on(element)
                }
                Flavour::Load => linger_on(&cell.load()),
                Flavour::Qsbr => {
                    let guard = long_guard.as_mut().expect("taken above");
                    guard.quiescent();
                    linger_on(cell.get(guard))
                }
                Flavour::Owned => read_owned(cell),
                Flavour::Overlap => {
                    loads.resize_with(3, || cell.load());
                    linger_on(&loads.swap_remove(fastrand::usize(..3)))
                }
                Flavour::Counted => linger_on(cell.get(&D::read_lock_signal_safe())),
                #[cfg(target_os = "linux")]
                Flavour::Handler => unreachable!("it has no thread"),
            };
            ages[age] += 1;
        }
        if Instant::now() >= exit_at {
            return ages;
        }
        match &mut long_guard {
            Some(guard) => guard.offline(pause),
            None => pause(),
        }
    }
}

fn read_owned<D: Domain>(cell: &RcuCell<Element, D>) -> usize {
    let guard = D::read_lock_owned();
    if fastrand::u16(..2_000) != 0 {
        return linger_on(cell.get(&guard));
    }
    // A reference could not move with the guard. The `Arc` keeps the memory but not the age.
    let element = cell.load_full();
    let finish = thread::spawn(move || (linger_on(&element), guard).0);
    finish.join().expect("it only reads an age")
}

/// Reads the age, sometimes after long enough for a wait that is too short to end.
fn linger_on(element: &Element) -> usize {
    match fastrand::u32(..2_000_000) {
        0 => thread::sleep(Duration::from_millis(50)),
        1..200 => thread::sleep(Duration::from_micros(200)),
        200..1_000 => thread::yield_now(),
        _ => {}
    }
    element.age()
}

/// Outside any section, unless loads overlap, and sometimes for long enough to go dormant.
fn pause() {
    match fastrand::u8(..100) {
        0 => thread::sleep(Duration::from_millis(10)),
        1..50 => thread::sleep(Duration::from_micros(50)),
        _ => {}
    }
}
