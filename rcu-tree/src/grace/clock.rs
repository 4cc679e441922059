//! How long grace periods take, and when one is overdue.

use std::time::Duration;

use crate::stats::Stats;
use crate::sync::{self, Instant};

/// A warning takes this many looks at the wait.
const LOOKS: u32 = 4;
/// The longest that it takes between two of them.
const LOOK_SPACING: Duration = Duration::from_millis(250);

/// Decides when a long wait deserves a warning: at the timeout, then each time it has tripled.
///
/// The clock goes on while a debugger stops the process, so age alone would blame whoever was reading
/// then. A warning therefore takes several looks, spaced apart, between which the process has run.
/// Those of a thread that is kept waiting end just as the warning falls due.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Overdue {
    since: Instant,
    warned_after: Duration,
    /// Taken toward the next warning.
    looks: u32,
    last_look_after: Duration,
}

impl Overdue {
    pub(crate) fn since(since: Instant) -> Self {
        Self {
            since,
            warned_after: Duration::ZERO,
            looks: 0,
            last_look_after: Duration::ZERO,
        }
    }

    /// Leaves out the time before `instant`.
    pub(crate) fn not_before(&mut self, instant: Instant) {
        if self.since < instant {
            *self = Self::since(instant);
        }
    }

    pub(crate) fn until_look(&self, now: Instant, timeout: Duration) -> Duration {
        let spacing = LOOK_SPACING.min(timeout / (2 * LOOKS));
        let warning = timeout.max(self.warned_after.saturating_mul(3));
        let on_time = warning - spacing * (LOOKS - 1 - self.looks);
        let due = on_time.max(self.last_look_after + spacing);
        due.saturating_sub(now - self.since)
    }

    /// Takes a look, if one is due. Returns the wait so far if the caller must issue a warning.
    pub(crate) fn claim_warning(&mut self, now: Instant, timeout: Duration) -> Option<Duration> {
        if !self.until_look(now, timeout).is_zero() {
            return None;
        }
        self.last_look_after = now - self.since;
        self.looks = (self.looks + 1) % LOOKS;
        (self.looks == 0).then(|| {
            self.warned_after = self.last_look_after;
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

#[cfg(all(test, not(rcu_loom)))]
mod tests {
    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(21);

    /// When a waiter that first runs at `resumed`, and sleeps as it is told, gives its first warnings.
    fn warnings_from(resumed: Duration) -> [Duration; 2] {
        let began = sync::now();
        let (mut overdue, mut now) = (Overdue::since(began), began + resumed);
        let mut next = || {
            now = now + overdue.until_look(now, TIMEOUT);
            let warning = overdue.claim_warning(now, TIMEOUT);
            // Other waiters that wake at the same moment add nothing.
            assert!((0..LOOKS).all(|_| overdue.claim_warning(now, TIMEOUT).is_none()));
            warning
        };
        [(); 2].map(|()| (0..LOOKS).find_map(|_| next()).unwrap())
    }

    #[test]
    fn a_process_that_runs_is_warned_on_time() {
        assert_eq!(warnings_from(Duration::ZERO), [TIMEOUT, 3 * TIMEOUT]);
    }

    #[test]
    fn a_process_that_was_stopped_gets_time_to_run_first() {
        for resumed in [20_900, 22_000, 3_600_000].map(Duration::from_millis) {
            let [first, _] = warnings_from(resumed);
            assert_eq!(first, resumed + Duration::from_millis(750));
        }
    }
}
