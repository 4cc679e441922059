//! How long grace periods take, and when one is overdue.

use std::time::Duration;

use crate::stats::Stats;
use crate::sync::{self, Instant};

/// Decides when a long wait deserves a warning: at the timeout, then each time it has tripled.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Overdue {
    since: Instant,
    warned_after: Duration,
}

impl Overdue {
    pub(crate) fn since(since: Instant) -> Self {
        Self {
            since,
            warned_after: Duration::ZERO,
        }
    }

    /// Leaves out the time before `instant`.
    pub(crate) fn not_before(&mut self, instant: Instant) {
        if self.since < instant {
            *self = Self::since(instant);
        }
    }

    pub(crate) fn until_warning(&self, now: Instant, timeout: Duration) -> Duration {
        let due = timeout.max(self.warned_after.saturating_mul(3));
        due.saturating_sub(now - self.since)
    }

    /// The wait so far, if a warning is due. The caller must issue it.
    pub(crate) fn claim_warning(&mut self, now: Instant, timeout: Duration) -> Option<Duration> {
        self.until_warning(now, timeout).is_zero().then(|| {
            self.warned_after = now - self.since;
            self.warned_after
        })
    }
}

#[derive(Debug)]
pub(super) struct Clock {
    pub(super) running: Option<Overdue>,
    pub(super) last_end: Option<Instant>,
    /// Set when the domain starts.
    pub(super) stall_timeout: Duration,
    ended: u64,
    latest: Duration,
    longest: Duration,
}

impl Clock {
    pub(super) const NEW: Self = Self {
        running: None,
        last_end: None,
        stall_timeout: Duration::MAX,
        ended: 0,
        latest: Duration::ZERO,
        longest: Duration::ZERO,
    };

    /// Returns how long the grace period took.
    pub(super) fn stop(&mut self, now: Instant) -> Duration {
        self.latest = self
            .running
            .take()
            .map_or(Duration::ZERO, |running| now - running.since);
        self.longest = self.longest.max(self.latest);
        self.last_end = Some(now);
        self.ended += 1;
        self.latest
    }

    pub(super) fn fill(&self, stats: &mut Stats) {
        stats.grace_periods = self.ended;
        stats.running_grace_period = self.running.map(|running| sync::now() - running.since);
        stats.latest_grace_period = self.latest;
        stats.longest_grace_period = self.longest;
    }
}
