//! A shared count.

use std::sync::atomic::Ordering::Relaxed;

use crate::os::atomic64::AtomicU64;

/// It orders nothing, so the models have nothing to explore in it, and it is std's there too.
#[derive(Debug)]
pub(crate) struct Counter(AtomicU64);

impl Default for Counter {
    fn default() -> Self {
        Self::new()
    }
}

impl Counter {
    pub(crate) const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set(&self, count: u64) {
        self.0.store(count, Relaxed);
    }

    pub(crate) fn add(&self, count: u64) {
        self.0.fetch_add(count, Relaxed);
    }

    /// Stops at zero: a forked child may finish what its parent had counted.
    pub(crate) fn subtract(&self, count: u64) {
        let less = |now: u64| Some(now.saturating_sub(count));
        let _always_ok = self.0.fetch_update(Relaxed, Relaxed, less);
    }

    /// Moves it up to `count`. False if it was there already.
    pub(crate) fn raise(&self, count: u64) -> bool {
        self.get() < count && self.0.fetch_max(count, Relaxed) < count
    }
}
