//! What a queue remembers of its writer from one check of the backlog to the next.

use std::time::Duration;

use rcu_segcblist::GpSeq;

use super::{Amount, Backlog, Position};
use crate::config::Tuning;
use crate::sync::{Counter, Instant};

/// Checks come about this far apart, or after this many retirements if that is sooner.
const CHECK_INTERVAL: Duration = Duration::from_micros(100);
const MAX_STRIDE: u32 = 128;
/// Values may turn large in mid-stride, which only the time that they take to make can show. So
/// a coarse clock is read once in this many callbacks, and a check comes at once if it has moved.
const CLOCK_STRIDE: u32 = 8;

/// Times unweighed callbacks, one after another, on their way through a list or the whole domain.
#[derive(Debug, Default)]
pub(crate) struct Timer {
    /// Which one, and the microsecond at which it was queued.
    position: Counter,
    since: Counter,
    /// Whether it, or the last one timed, has taken longer than `throttle_age` allows.
    is_overdue: Counter,
}

impl Timer {
    pub(crate) const fn new() -> Self {
        Self {
            position: Counter::new(),
            since: Counter::new(),
            is_overdue: Counter::new(),
        }
    }

    pub(crate) fn is_overdue(&self, callbacks: &Backlog, now: Instant, tuning: &Tuning) -> bool {
        let (retired, waiting) = (callbacks.unweighed_ever(), callbacks.get().unweighed);
        let now = (now - tuning.epoch).as_micros() as u64;
        let age = Duration::from_micros(now.saturating_sub(self.since.get()));
        let is_old = age > tuning.overdue_after;
        if retired.saturating_sub(waiting) >= self.position.get() {
            self.since.set(now);
            self.position.set(retired);
            if !is_old || waiting <= 1 {
                self.is_overdue.set(0);
            }
        } else if is_old {
            self.is_overdue.raise(1);
        }
        self.is_overdue.get() != 0
    }
}

#[derive(Debug, Default)]
pub(crate) struct Writer {
    /// Retirements to go before the next check, out of `stride`.
    countdown: u32,
    stride: u32,
    pub(crate) last_check: Option<Instant>,
    /// The last reading of the coarse clock.
    millis: u64,
    /// How many it had queued when it last forced a grace period, and which one that was.
    forced: Option<(u64, GpSeq)>,
    /// Whether its batch limit is lifted.
    pub(crate) is_lifted: bool,
    /// The oldest grace period that it has requested and not seen end, and when.
    requested: Option<(GpSeq, Instant)>,
    pub(crate) timer: Timer,
    /// While a callback thread has some of its callbacks: how many had finished at the first look,
    /// and their least backlog since another did.
    offloaded: Option<(u64, u64)>,
    /// What it had queued, and how many had finished, when it last waited or had no cause to.
    pub(crate) settled: (Amount, Position),
    /// The bytes that it waited for then.
    pub(crate) waited_for: u64,
    /// Whether its last wait saw no callback finish.
    pub(crate) has_timed_out: bool,
}

impl Writer {
    /// Counts a retirement. True if it is time to check.
    #[inline]
    pub(crate) fn tick(&mut self, may_be_large: bool, millis: impl Fn() -> u64) -> bool {
        let Some(left) = self.countdown.checked_sub(1) else {
            return true;
        };
        self.countdown = left;
        let reads_clock = may_be_large && left % CLOCK_STRIDE == CLOCK_STRIDE - 1;
        reads_clock && std::mem::replace(&mut self.millis, millis()) != self.millis
    }

    /// Makes the next retirement check.
    pub(crate) fn check_next(&mut self) {
        self.check_after(0);
    }

    /// Lets no more than `retirements` go by before the next check.
    pub(crate) fn check_after(&mut self, retirements: u64) {
        self.countdown = u64::from(self.countdown).min(retirements) as u32;
    }

    /// Sets the next check. Returns the stride just completed.
    pub(crate) fn begin_check(&mut self, now: Instant) -> u32 {
        let completed = self.stride.max(1);
        let last = self.last_check.replace(now);
        let scale = last.map_or(0.0, |last| CHECK_INTERVAL.div_duration_f64(now - last));
        self.stride = ((f64::from(completed) * scale.min(2.0)) as u32).clamp(1, MAX_STRIDE);
        self.countdown = self.stride - 1;
        completed
    }

    /// How many callbacks it has queued that a busy callback thread has not made up for. It counts
    /// from the first that finishes: until then the thread may simply lack a CPU.
    pub(crate) fn lag(&mut self, callbacks: Position, is_offloaded: bool) -> u64 {
        let (first, least) = self.offloaded.unwrap_or((callbacks.invoked, 0));
        let (backlog, has_begun) = (callbacks.backlog(), callbacks.invoked > first);
        let least = if has_begun {
            least.min(backlog)
        } else {
            backlog
        };
        self.offloaded = is_offloaded.then_some((first, least));
        self.offloaded.map_or(0, |_| backlog - least)
    }

    /// Whether to force the grace period `target`: once for each `high_mark`'s worth of retirements,
    /// while the backlog is that long.
    pub(crate) fn claim_overload(
        &mut self,
        at: Position,
        target: GpSeq,
        gp_seq: GpSeq,
        tuning: &Tuning,
    ) -> bool {
        let since_forced = at.queued - self.forced.map_or(0, |(queued, _)| queued);
        let load = at.backlog().min(since_forced);
        let is_overloaded = load >= tuning.high_mark;
        // A whole stride could go far past a low mark.
        self.check_after(tuning.high_mark - 1 - if is_overloaded { 0 } else { load });
        if is_overloaded {
            let last = self.forced.replace((at.queued, target));
            self.is_lifted |= last.is_some_and(|(_, last)| !gp_seq.has_reached(last));
        }
        is_overloaded
    }

    /// Notes a request for `target`. Returns how long the oldest that `gp_seq` has not met has waited.
    pub(crate) fn note_request(&mut self, target: GpSeq, gp_seq: GpSeq, now: Instant) -> Duration {
        self.requested.take_if(|(it, _)| gp_seq.has_reached(*it));
        now - self.requested.get_or_insert((target, now)).1
    }
}

#[cfg(all(test, not(rcu_loom)))]
#[path = "writer_tests.rs"]
mod tests;
