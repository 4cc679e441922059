//! What `wasm32-unknown-unknown` has in place of a clock.
//!
//! Time there is a count: it moves on by a microsecond at each reading, and by the whole of a sleep.
//! So every loop that waits for a deadline still ends.

use std::ops::{Add, Sub};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

static MICROS: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Instant(Duration);

impl Instant {
    pub(crate) fn now() -> Self {
        Self(Duration::from_micros(MICROS.fetch_add(1, Relaxed)))
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0 + span)
    }
}

impl Sub for Instant {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

/// Returns at once.
pub(crate) fn sleep(span: Duration) {
    MICROS.fetch_add(span.as_micros() as u64, Relaxed);
}
