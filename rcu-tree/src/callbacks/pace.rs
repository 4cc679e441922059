//! Back-pressure: when a writer looks at its backlog, and what it concludes.
//!
//! The engine cannot see how much memory a value holds. So besides the backlog's count it looks at
//! its age, and at the writer's speed: a value made in a microsecond cannot be large.

use std::time::{Duration, Instant};

use super::Tuning;

/// The most retirements between two looks at the clock.
const MAX_STRIDE: u32 = 64;
/// The stride adapts so that looks come about this far apart.
const WINDOW: Duration = Duration::from_micros(100);
/// Below this stride, retirements are far enough apart for each to hold hundreds of kilobytes.
const HEAVY_STRIDE: u32 = 16;
/// A backlog shorter than this is never too old.
const MIN_LATE_BACKLOG: u64 = 16;
/// The backlog at which an eager writer runs a grace period. So few values stay in its cache.
const EAGER_MARK: u64 = 256;
/// How long a throttled writer waits for readers. One of them may be waiting for it.
const READER_PATIENCE: Duration = Duration::from_millis(10);
/// How long it waits for a callback to finish. That one may need a lock that it holds.
const CALLBACK_PATIENCE: Duration = Duration::from_millis(50);
/// What each retirement costs a writer whose waits keep timing out: 250,000 a second.
const STALLED_PACE: Duration = Duration::from_micros(4);
/// The most that one wait adds for retirements made inside a section.
const MAX_DEBT_PATIENCE: Duration = Duration::from_millis(100);

/// What a backlog is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Obstacle {
    Readers,
    Callbacks,
}

impl Obstacle {
    /// How long to wait without progress, for a writer that owes for `debt` retirements.
    pub(crate) fn patience(self, debt: u64) -> Duration {
        let owed = STALLED_PACE.saturating_mul(u32::try_from(debt).unwrap_or(u32::MAX));
        owed.min(MAX_DEBT_PATIENCE).max(match self {
            Self::Readers => READER_PATIENCE,
            Self::Callbacks => CALLBACK_PATIENCE,
        })
    }
}

/// Why a writer drives a grace period itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Force {
    /// Its backlog has reached `high_mark`.
    Overload,
    /// The last one that it forced was cheap.
    Eager,
}

/// A lane's counts at one moment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Backlog {
    pub(crate) queued: u64,
    pub(crate) invoked: u64,
    pub(crate) obstacle: Obstacle,
}

impl Backlog {
    pub(crate) fn len(&self) -> u64 {
        self.queued.saturating_sub(self.invoked)
    }
}

/// Waits that have timed out, and the retirements allowed before the next.
#[derive(Clone, Copy, Debug)]
struct Respite {
    after: Backlog,
    allowance: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Pace {
    /// Retirements to go before the next look.
    countdown: u32,
    stride: u32,
    last_look: Option<Instant>,
    /// Whether the writer is slow enough for its values to be large, yet fast enough to flood.
    is_heavy: bool,
    /// A position in the queue, and when it was queued. It stands for the oldest callback.
    probe: Option<(u64, Instant)>,
    /// Whether the backlog is too old. Stays so until a probe gets through in time.
    is_late: bool,
    /// Whether the probe has waited for as long as a stall.
    pub(crate) is_stuck: bool,
    /// The position at which a grace period was last forced.
    forced_at: u64,
    /// Whether that grace period ended at once and interrupted no reader, so that more of them
    /// cost less than freeing cold memory does.
    pub(crate) is_eager: bool,
    /// Whether the batch limit is lifted.
    pub(crate) is_lifted: bool,
    /// The position since which the writer has owed a wait.
    owes_since: Option<u64>,
    respite: Option<Respite>,
}

impl Pace {
    /// Counts a retirement. True if it is time to look.
    #[inline]
    pub(crate) fn tick(&mut self) -> bool {
        let is_due = self.countdown == 0;
        self.countdown = self.countdown.saturating_sub(1);
        is_due
    }

    /// Makes the next retirement look.
    pub(crate) fn look_next(&mut self) {
        self.countdown = 0;
    }

    /// Updates the writer's speed and the backlog's age. Returns the stride just completed.
    pub(crate) fn look(&mut self, now: Instant, backlog: Backlog, tuning: &Tuning) -> usize {
        let completed = self.stride.max(1);
        let window = self
            .last_look
            .replace(now)
            .map_or(Duration::MAX, |last| now - last);
        self.stride = if window > WINDOW {
            (completed / 4).max(1)
        } else if window < WINDOW / 2 {
            (completed * 2).min(MAX_STRIDE)
        } else {
            completed
        };
        self.countdown = self.stride - 1;
        self.is_heavy = self.stride < HEAVY_STRIDE && window < READER_PATIENCE;

        let (position, since) = *self.probe.get_or_insert((backlog.queued, now));
        let is_old = now - since > tuning.max_age;
        self.is_stuck = backlog.invoked < position && now - since >= tuning.stall_timeout;
        if backlog.invoked >= position {
            self.probe = Some((backlog.queued, now));
            self.is_late &= is_old;
        } else {
            self.is_late |= is_old;
        }
        self.is_late &= backlog.len() >= MIN_LATE_BACKLOG;
        self.note_length(backlog.len(), tuning);
        completed as usize
    }

    /// Restores a lifted batch limit once the backlog is short.
    pub(crate) fn note_length(&mut self, len: u64, tuning: &Tuning) {
        self.is_lifted &= len > tuning.low_mark;
    }

    /// Why the writer should force a grace period now, if it should. That is once for each mark's
    /// worth of retirements, while the backlog is that long.
    pub(crate) fn claim_force(&mut self, backlog: Backlog, tuning: &Tuning) -> Option<Force> {
        let unforced = backlog.len().min(backlog.queued - self.forced_at);
        let force = if unforced >= tuning.high_mark {
            Force::Overload
        } else if self.is_eager && unforced >= EAGER_MARK && backlog.len() < tuning.high_mark {
            Force::Eager
        } else {
            return None;
        };
        self.forced_at = backlog.queued;
        Some(force)
    }

    /// Whether the backlog is past the throttle's marks.
    pub(crate) fn is_swamped(&self, backlog: Backlog, tuning: &Tuning) -> bool {
        let may_grow = self.is_heavy || backlog.obstacle == Obstacle::Callbacks;
        backlog.len() > tuning.throttle_mark || (self.is_late && may_grow)
    }

    /// Decides whether the writer owes a wait.
    pub(crate) fn incur_wait(&mut self, backlog: Backlog, tuning: &Tuning) -> bool {
        // Callbacks that move only when the writer lets go of a lock prove nothing by moving.
        let has_cleared = |respite: &Respite| {
            respite.after.obstacle == Obstacle::Readers && backlog.invoked != respite.after.invoked
        };
        let is_swamped = self.is_swamped(backlog, tuning);
        self.respite = self
            .respite
            .filter(|respite| is_swamped && !has_cleared(respite));
        let is_spared =
            |respite: Respite| backlog.queued - respite.after.queued < respite.allowance;
        let owes = is_swamped && !self.respite.is_some_and(is_spared);
        self.owes_since = owes.then(|| self.owes_since.unwrap_or(backlog.queued - 1));
        owes
    }

    /// How many retirements the writer has to wait for now, if any.
    pub(crate) fn take_debt(&mut self, queued: u64) -> Option<u64> {
        self.owes_since.take().map(|since| queued - since)
    }

    /// Records the end of a wait. Each one that `timed_out` earns a longer respite, so that a
    /// blocked backlog slows the writer but never stops it.
    pub(crate) fn end_wait(&mut self, now: Instant, backlog: Backlog, timed_out: bool) {
        self.last_look = Some(now);
        self.look_next();
        let last = self.respite.map_or(0, |respite| respite.allowance);
        let allowance = match backlog.obstacle {
            // Slowly: the usual cause is a reader that has lost its CPU for a moment.
            Obstacle::Readers => last + last / 4 + 1,
            Obstacle::Callbacks => last * 2 + 1,
        };
        let most = backlog.obstacle.patience(0).as_nanos() / STALLED_PACE.as_nanos();
        let allowance = allowance.min(most as u64);
        self.respite = timed_out.then_some(Respite {
            after: backlog,
            allowance,
        });
    }
}
