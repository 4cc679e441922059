//! The ordering guarantee as a store-buffering litmus test.
//!
//! ```text
//! reader:  enter; x = 1; r1 = y; exit        updater:  y = 1; wait; r2 = x
//! ```
//!
//! The section is either before the wait's end or after its start, so `r1 == 0 && r2 == 0` is
//! forbidden. All four accesses are `Relaxed`, and even x86 shows that outcome if fences are
//! missing. Each round stores its own number, so nothing needs resetting.

use std::hint::spin_loop;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use rcu_core::Domain;

use super::run::{Clock, join};
use super::waits::Wait;

/// How long one pair of threads keeps to one wait and one way to read.
const BATCH: Duration = Duration::from_millis(5);
const FINISHED: u64 = u64::MAX;

/// Rounds, indexed by `r1` and `r2`.
pub type Outcomes = [[u64; 2]; 2];

#[derive(Default)]
struct Shared {
    x: CachePadded<AtomicU64>,
    y: CachePadded<AtomicU64>,
    /// The round for which each side is ready.
    reader_at: CachePadded<AtomicU64>,
    updater_at: CachePadded<AtomicU64>,
}

/// Runs until time is up, and each wait has had a turn.
pub fn run<D: Domain>(waits: &[Wait], clock: &Clock) -> Outcomes {
    let mut outcomes = Outcomes::default();
    loop {
        for &wait in waits {
            let shared = Arc::new(Shared::default());
            let (r1, r2) = thread::scope(|scope| {
                let reader = scope.spawn(|| read::<D>(&shared));
                let r2 = update::<D>(&shared, wait);
                (join(reader), r2)
            });
            for (r1, r2) in r1.into_iter().zip(r2) {
                outcomes[usize::from(r1)][usize::from(r2)] += 1;
            }
        }
        if !clock.is_running() || outcomes[0][0] > 0 {
            return outcomes;
        }
    }
}

fn read<D: Domain>(shared: &Shared) -> Vec<bool> {
    let is_owned = fastrand::bool();
    let mut r1 = Vec::new();
    for round in 1.. {
        if !meet(round, &shared.reader_at, &shared.updater_at) {
            break;
        }
        let guards = (
            is_owned.then(D::read_lock_owned),
            (!is_owned).then(D::read_lock),
        );
        shared.x.store(round, Relaxed);
        let y = shared.y.load(Relaxed);
        drop(guards);
        r1.push(y == round);
    }
    r1
}

fn update<D: Domain>(shared: &Arc<Shared>, wait: Wait) -> Vec<bool> {
    let (began, mut r2) = (Instant::now(), Vec::new());
    let (sender, observed) = mpsc::channel();
    for round in 1.. {
        // Prepared first: cloning is a full fence on x86, and would hide a missing one.
        let (theirs, sender) = (Arc::clone(shared), sender.clone());
        meet(round, &shared.updater_at, &shared.reader_at);
        shared.y.store(round, Relaxed);
        wait.then::<D>(move || _ = sender.send(theirs.x.load(Relaxed) == round));
        r2.push(observed.recv().expect("we hold a sender"));
        if round > 1 && began.elapsed() >= BATCH {
            break;
        }
    }
    shared.updater_at.store(FINISHED, Release);
    r2
}

/// Starts both sides of a round at nearly the same moment. False if the other side has finished.
fn meet(round: u64, own: &AtomicU64, other: &AtomicU64) -> bool {
    let skew = fastrand::u32(..12);
    own.store(round, Release);
    let mut spins = 0_u32;
    let reached = loop {
        match other.load(Acquire) {
            reached if reached >= round => break reached,
            _ if spins < 2_000 => spins += 1,
            _ => thread::yield_now(),
        }
    };
    (0..skew).for_each(|_| spin_loop());
    reached != FINISHED
}
