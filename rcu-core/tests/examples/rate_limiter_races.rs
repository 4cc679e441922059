//! The rate limiters beside their sweepers. The tests own the clock, so each quota is exact.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{LazyLock, mpsc};
use std::thread;

use crate::rate_limiter::RateLimiter;
use crate::support::within_timeout;

const BURST: u64 = 3;
const INTERVAL: u64 = 10;

/// The tests of whichever `RateLimiter` is in scope.
macro_rules! keeps_the_quota {
    () => {
        fn admitted_of(requests: u64, limiter: &RateLimiter<impl Fn() -> u64>, key: &str) -> u64 {
            (0..requests).map(|_| u64::from(limiter.admit(key))).sum()
        }

        #[test]
        fn keys_earn_requests_back_and_only_idle_ones_are_forgotten() {
            let now = Cell::new(0);
            let limiter = RateLimiter::new(BURST, INTERVAL, || now.get());
            assert_eq!(admitted_of(9, &limiter, "busy"), BURST);
            assert!(limiter.admit("idle"));
            now.set(INTERVAL);
            limiter.sweep();
            assert_eq!(limiter.keys(), 1);
            assert_eq!(admitted_of(9, &limiter, "busy"), 1);
            assert_eq!(admitted_of(9, &limiter, "idle"), BURST);
        }

        #[test]
        fn racing_requests_and_sweeps_admit_exactly_the_quota() {
            const ROUNDS: u64 = 500;
            within_timeout(|| {
                let now = AtomicU64::new(0);
                let limiter = &RateLimiter::new(BURST, INTERVAL, || {
                    // Invites the others in, even on one core.
                    if fastrand::bool() {
                        thread::yield_now();
                    }
                    now.load(SeqCst)
                });
                let request = || admitted_of(BURST, limiter, "key");
                let sweep = || {
                    (0..BURST).for_each(|_| limiter.sweep());
                    0
                };
                let jobs: [&(dyn Fn() -> u64 + Sync); 4] = [&request, &sweep, &request, &sweep];
                thread::scope(|scope| {
                    let workers = jobs.map(|job| {
                        let ((start, starts), (report, reports)) =
                            (mpsc::channel(), mpsc::channel());
                        scope.spawn(move || starts.iter().try_for_each(|()| report.send(job())));
                        (start, reports)
                    });
                    for round in 0..ROUNDS {
                        // The allowance is whole again, so the entry may be swept at any moment.
                        now.fetch_add(BURST * INTERVAL, SeqCst);
                        workers
                            .iter()
                            .for_each(|(start, _)| start.send(()).unwrap());
                        let admitted = workers.iter().map(|(_, reports)| reports.recv().unwrap());
                        assert_eq!(admitted.sum::<u64>(), BURST, "in round {round}");
                    }
                });
            });
        }
    };
}

keeps_the_quota!();

mod on_the_lock_map {
    use super::*;
    use crate::rate_limiter_lock_map::RateLimiter;

    keeps_the_quota!();
}

#[test]
fn a_sweep_between_the_lookup_and_the_spending_loses_no_request() {
    thread_local!(static SWEEPS_ONCE: Cell<bool> = const { Cell::new(true) });
    static LIMITER: LazyLock<RateLimiter<fn() -> u64>> = LazyLock::new(|| {
        // A request reads the clock after it has found its entry.
        RateLimiter::new(BURST, INTERVAL, || {
            if SWEEPS_ONCE.take() {
                assert_eq!(LIMITER.keys(), 1);
                LIMITER.sweep();
                assert_eq!(LIMITER.keys(), 0);
            }
            0
        })
    });
    assert_eq!(within_timeout(|| admitted_of(9, &LIMITER, "key")), BURST);
}
