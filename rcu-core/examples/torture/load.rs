//! What goes on beside the pipeline: extra waiters, callback floods and barriers.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use rcu_core::{Domain, RcuCell};

use super::run::{Clock, join};
use super::waits::Wait;

const BURSTS: u64 = 3;
const BURST: u64 = 20_000;

/// Waits for nothing in particular, so that the writer's waits begin in mid grace period.
pub fn wait_idly<D: Domain>(waits: &[Wait], clock: &Clock) {
    while clock.is_running() {
        waits[fastrand::usize(..waits.len())].block::<D>();
        thread::sleep(Duration::from_micros(fastrand::u64(..2_000)));
    }
}

#[derive(Default)]
pub struct Floods {
    pub callbacks: u64,
    pub barriers: u64,
    /// Barriers after which the callbacks had not all run, once each and in order.
    pub errors: u64,
}

/// Floods the domain from threads that exit with their backlog, and checks it with a barrier.
pub fn flood<D: Domain>(clock: &Clock) -> Floods {
    let mut floods = Floods::default();
    loop {
        let began = Instant::now();
        // `Relaxed` is enough: a thread's callbacks run one after another, and before the barrier ends.
        let next = Arc::new(AtomicU64::new(0));
        let queued = thread::scope(|scope| join(scope.spawn(|| queue_bursts::<D>(&next, clock))));
        D::barrier();
        floods.callbacks += queued;
        floods.barriers += 1;
        if next.load(Relaxed) != queued || Arc::strong_count(&next) != 1 {
            floods.errors += 1;
            clock.stop();
        }
        // A flood hurries grace periods, so leave most of the time to unhurried ones.
        clock.sleep(began.elapsed() * 3);
        if !clock.is_running() {
            return floods;
        }
    }
}

/// Each callback advances `next` only if it is its turn. Returns how many were queued.
fn queue_bursts<D: Domain>(next: &Arc<AtomicU64>, clock: &Clock) -> u64 {
    let lazily_freed = RcuCell::new_in(0, D::default());
    let mut queued = 0;
    for _ in 0..BURSTS {
        for turn in queued..queued + BURST {
            let next = Arc::clone(next);
            D::call(move || _ = next.compare_exchange(turn, turn + 1, Relaxed, Relaxed));
            if turn % 4 == 0 {
                lazily_freed.store(turn);
            }
        }
        queued += BURST;
        if !clock.is_running() {
            break;
        }
    }
    queued
}
