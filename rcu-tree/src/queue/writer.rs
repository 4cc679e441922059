//! What a queue remembers of its writer from one check of the backlog to the next.

use std::time::Duration;

use rcu_segcblist::GpSeq;

use super::{Amount, Position};
use crate::config::Tuning;
use crate::sync::Instant;

/// Checks come about this far apart, or after this many retirements if that is sooner.
const CHECK_INTERVAL: Duration = Duration::from_micros(100);
const MAX_STRIDE: u32 = 128;
/// Values may turn large in mid-stride, which only the time that they take to make can show. So
/// the clock is read once in this many callbacks, and a check that is late comes at once.
const CLOCK_STRIDE: u32 = 8;
const LATE: Duration = Duration::from_millis(1);

#[derive(Debug, Default)]
pub(crate) struct Writer {
    /// Retirements to go before the next check, out of `stride`.
    countdown: u32,
    stride: u32,
    pub(crate) last_check: Option<Instant>,
    /// Retirements since it last ran a batch of its own callbacks.
    since_batch: usize,
    /// How many it had queued when it last forced a grace period, and which one that was.
    forced: Option<(u64, GpSeq)>,
    /// Whether its batch limit is lifted.
    pub(crate) is_lifted: bool,
    /// The oldest grace period that it has requested and not seen end, and when.
    requested: Option<(GpSeq, Instant)>,
    /// A callback's position and when it was queued, to time its way through the list.
    timed: Option<(u64, Instant)>,
    /// Whether that callback, or the last one timed, has taken longer than `throttle_age` allows.
    pub(crate) is_overdue: bool,
    /// Where its callbacks stood at the last look, if a callback thread had some of them.
    offloaded: Option<Position>,
    /// The callbacks queued, less those finished, since that thread finished its first.
    lag: Option<u64>,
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
    pub(crate) fn tick(&mut self, may_be_large: bool, now: impl Fn() -> Instant) -> bool {
        let is_late = || self.last_check.is_some_and(|last| now() - last > LATE);
        let is_due = self.countdown == 0
            || (may_be_large && self.countdown % CLOCK_STRIDE == 0 && is_late());
        self.countdown = self.countdown.saturating_sub(1);
        is_due
    }

    /// Makes the next retirement check.
    pub(crate) fn check_next(&mut self) {
        self.countdown = 0;
    }

    /// Counts a callback queued. True once for each batch's worth, so that a writer which runs its
    /// own gives its allocator frees and allocations evenly mixed.
    #[inline]
    pub(crate) fn is_batch_due(&mut self, tuning: &Tuning) -> bool {
        self.since_batch += usize::from(tuning.runs_on_writer);
        let is_due = self.since_batch >= tuning.batch_limit;
        if is_due {
            self.since_batch = 0;
        }
        is_due
    }

    /// Sets the next check, and times the `callbacks`. Returns the stride just completed.
    pub(crate) fn begin_check(
        &mut self,
        now: Instant,
        callbacks: Position,
        tuning: &Tuning,
    ) -> u32 {
        let completed = self.stride.max(1);
        self.stride = match self.last_check.replace(now).map(|last| now - last) {
            Some(gap) if gap < CHECK_INTERVAL / 2 => (completed * 2).min(MAX_STRIDE),
            Some(gap) if gap <= CHECK_INTERVAL => completed,
            Some(gap) if gap <= LATE => (completed / 8).max(1),
            _ => 1,
        };
        self.countdown = self.stride - 1;

        let (position, since) = *self.timed.get_or_insert((callbacks.queued, now));
        let is_old = now - since > tuning.overdue_after;
        if callbacks.invoked >= position {
            self.timed = Some((callbacks.queued, now));
            self.is_overdue &= is_old && callbacks.backlog() > 1;
        } else {
            self.is_overdue |= is_old;
        }
        self.is_lifted &= callbacks.backlog() > tuning.low_mark;
        completed
    }

    /// How many callbacks it has queued that a busy callback thread has not made up for. It counts
    /// from the first that finishes: until then the thread may simply lack a CPU.
    pub(crate) fn lag(&mut self, callbacks: Position, is_offloaded: bool) -> u64 {
        let last = std::mem::replace(&mut self.offloaded, is_offloaded.then_some(callbacks));
        self.lag = last.filter(|_| is_offloaded).and_then(|last| {
            let finished = callbacks.invoked.saturating_sub(last.invoked);
            let lag = self.lag.or((finished > 0).then_some(0))?;
            Some((lag + callbacks.queued - last.queued).saturating_sub(finished))
        });
        self.lag.unwrap_or(0)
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
        let is_overloaded = at.backlog().min(since_forced) >= tuning.high_mark;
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
