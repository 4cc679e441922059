//! A keyed rate limiter with a sweeper: changing values in place while entries are removed.
//!
//! A reference into the map locks nothing. So a sweeper can judge an entry idle and remove it
//! while a request is spending from it. The request's change then goes with the entry, and the key
//! starts again with a whole allowance. To prevent that, the value itself decides whether it still
//! counts: the sweeper first closes it atomically, and a request that finds it closed starts again.
//!
//! `rate_limiter_lock_map` is the simpler way, at the price of a lock for each request.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::{Duration, Instant};

use rcu_core::RcuHashMap;

/// The value of an entry that is about to be removed. It never changes again.
const CLOSED: u64 = u64::MAX;

/// Lets each key make `burst` requests at once, and earn one back for each `interval` of the clock.
pub(crate) struct RateLimiter<C> {
    /// For each key, the time at which its allowance is whole again, or [`CLOSED`].
    whole_at: RcuHashMap<String, AtomicU64>,
    burst: u64,
    interval: u64,
    clock: C,
}

impl<C: Fn() -> u64> RateLimiter<C> {
    /// `clock` must never go back.
    pub(crate) fn new(burst: u64, interval: u64, clock: C) -> Self {
        Self {
            whole_at: RcuHashMap::new(),
            burst,
            interval,
            clock,
        }
    }

    /// Spends one request of `key`, if it has any left. A known key takes no lock or allocation.
    pub(crate) fn admit(&self, key: &str) -> bool {
        let entries = self.whole_at.pin();
        loop {
            let entry = entries
                .get(key)
                .unwrap_or_else(|| entries.get_or_insert(key.to_owned(), AtomicU64::new(0)));
            // After the lookup, so that it is no earlier than a sweep that forgot this key.
            let now = (self.clock)();
            let spend = |whole_at: u64| {
                let later = (whole_at != CLOSED).then(|| whole_at.max(now) + self.interval)?;
                (later - now <= self.burst * self.interval).then_some(later)
            };
            match entry.fetch_update(SeqCst, SeqCst, spend) {
                // Finish the sweeper's work, rather than wait for it. The key may have a new entry
                // by now, which must stay.
                Err(CLOSED) => _ = entries.remove_if(key, |_, entry| entry.load(SeqCst) == CLOSED),
                result => return result.is_ok(),
            }
        }
    }

    /// Forgets the keys whose allowance is whole.
    pub(crate) fn sweep(&self) {
        let now = (self.clock)();
        let close = |whole_at| (whole_at <= now || whole_at == CLOSED).then_some(CLOSED);
        self.whole_at
            .pin()
            .retain(|_, entry| entry.fetch_update(SeqCst, SeqCst, close).is_err());
    }

    /// How many keys it remembers.
    pub(crate) fn keys(&self) -> usize {
        self.whole_at.len()
    }
}

pub(crate) fn main() {
    const BURST: u64 = 5;
    const INTERVAL_MS: u64 = 10;
    const CLIENTS: [&str; 3] = ["192.0.2.1", "192.0.2.2", "192.0.2.3"];

    let start = Instant::now();
    let clock = || start.elapsed().as_millis() as u64;
    let limiter = RateLimiter::new(BURST, INTERVAL_MS, clock);
    let admitted = CLIENTS.map(|_| AtomicU64::new(0));
    let serve = || {
        for (client, count) in CLIENTS.iter().zip(&admitted).cycle().take(100_000) {
            count.fetch_add(limiter.admit(client).into(), SeqCst);
        }
    };
    thread::scope(|scope| {
        let workers = [scope.spawn(serve), scope.spawn(serve)];
        while workers.iter().any(|worker| !worker.is_finished()) {
            limiter.sweep();
            thread::sleep(Duration::from_millis(1));
        }
    });

    let quota = BURST + clock() / INTERVAL_MS;
    for (client, count) in CLIENTS.iter().zip(admitted.map(AtomicU64::into_inner)) {
        assert!((BURST..=quota).contains(&count), "{count} of {quota}");
        println!("{client}: {count} admitted, of a quota of {quota}");
    }

    thread::sleep(Duration::from_millis(BURST * INTERVAL_MS));
    limiter.sweep();
    assert_eq!(limiter.keys(), 0, "idle keys were kept");
}
