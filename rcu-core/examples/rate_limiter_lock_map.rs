//! A keyed rate limiter with a sweeper, on `RcuLockMap`.
//!
//! A request and the sweeper each lock the key that they judge, so no request is forgotten with its
//! entry. `rate_limiter` does the same job with no lock, and takes more care.

use std::thread;
use std::time::{Duration, Instant};

use rcu_core::RcuLockMap;

/// Lets each key make `burst` requests at once, and earn one back for each `interval` of the clock.
pub(crate) struct RateLimiter<C> {
    /// For each key, the time at which its allowance is whole again.
    whole_at: RcuLockMap<String, u64>,
    burst: u64,
    interval: u64,
    clock: C,
}

impl<C: Fn() -> u64> RateLimiter<C> {
    /// `clock` must never go back.
    pub(crate) fn new(burst: u64, interval: u64, clock: C) -> Self {
        Self {
            whole_at: RcuLockMap::new(),
            burst,
            interval,
            clock,
        }
    }

    /// Spends one request of `key`, if it has any left. A known key takes no allocation.
    pub(crate) fn admit(&self, key: &str) -> bool {
        let insert = || self.whole_at.entry(key.to_owned()).or_default();
        let mut whole_at = self.whole_at.get_mut(key).unwrap_or_else(insert);
        // Under the lock, so that it is no earlier than a sweep that forgot this key.
        let now = (self.clock)();
        let later = now.max(*whole_at) + self.interval;
        let is_admitted = later - now <= self.burst * self.interval;
        if is_admitted {
            *whole_at = later;
        }
        is_admitted
    }

    /// Forgets the keys whose allowance is whole.
    pub(crate) fn sweep(&self) {
        let now = (self.clock)();
        self.whole_at.retain(|_, whole_at| *whole_at > now);
    }

    /// How many keys it remembers.
    pub(crate) fn keys(&self) -> usize {
        self.whole_at.len()
    }
}

pub(crate) fn main() {
    const BURST: u64 = 5;
    const INTERVAL_MS: u64 = 10;

    let start = Instant::now();
    let clock = || start.elapsed().as_millis() as u64;
    let limiter = RateLimiter::new(BURST, INTERVAL_MS, clock);
    let flood = || (0..100_000).filter(|_| limiter.admit("192.0.2.1")).count() as u64;
    let admitted: u64 = thread::scope(|scope| {
        let clients = [scope.spawn(flood), scope.spawn(flood)];
        // Until the clients have stopped, and their key has been idle for long enough to go.
        while clients.iter().any(|client| !client.is_finished()) || limiter.keys() > 0 {
            limiter.sweep();
            thread::sleep(Duration::from_millis(1));
        }
        clients.map(|client| client.join().unwrap()).iter().sum()
    });

    let quota = BURST + clock() / INTERVAL_MS;
    assert!((BURST..=quota).contains(&admitted), "{admitted} of {quota}");
    println!("{admitted} of 200,000 requests admitted, of a quota of {quota}");
}
