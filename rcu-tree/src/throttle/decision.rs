//! Whether a writer must wait, and for how long: pure functions of a few numbers.

use std::time::Duration;

use crate::config::Tuning;

/// What a value with a destructor is taken to hold where memory cannot be measured.
const UNMEASURED_BYTES: u64 = 1 << 10;
/// In a second, a backlog that is over its limit may still gain 250,000 values, 32 MiB or its own
/// length, whichever is least. It never stops: what is in its way may be waiting for the writer.
const TIME_PER_VALUE: Duration = Duration::from_micros(4);
const NANOS_PER_BYTE: u64 = 30;
/// How long a callback may take before the writer stops waiting for the callback threads.
const CALLBACK_TIMEOUT: Duration = Duration::from_millis(50);
/// No wait lasts longer without progress, even if that lets many writers exceed those rates.
const MAX_TIMEOUT: Duration = Duration::from_millis(100);

/// The backlog, as one writer sees it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Load {
    /// The domain's callbacks and frees.
    pub(super) len: u64,
    /// The memory that they hold, as far as is known.
    pub(super) bytes: u64,
    /// Those of them whose memory no meter can show.
    pub(super) unmeasured: u64,
    /// How far this writer has got ahead of the thread that is running its callbacks.
    pub(super) lag: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reason {
    Count,
    Memory,
    CallbacksLag,
}

impl Reason {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::Memory => "memory",
            Self::CallbacksLag => "callbacks_lag",
        }
    }
}

/// Why a writer must wait, if it must.
#[doc(alias = "qhimark")]
pub(super) fn reason_to_wait(load: Load, tuning: &Tuning) -> Option<Reason> {
    if load.len > tuning.throttle_mark {
        Some(Reason::Count)
    } else if tuning.overdue_after == Duration::MAX {
        None
    } else if load.bytes > tuning.memory_budget {
        Some(Reason::Memory)
    } else if load.unmeasured > tuning.memory_budget / UNMEASURED_BYTES {
        Some(Reason::Count)
    } else if load.lag > tuning.high_mark {
        Some(Reason::CallbacksLag)
    } else {
        None
    }
}

/// How long to wait with no progress, for `retired` values, as one of `waiters` who share the rate.
pub(super) fn timeout(load: Load, retired: u64, waiters: u64, awaits_callbacks: bool) -> Duration {
    let whole = Duration::from_nanos(load.bytes.saturating_mul(NANOS_PER_BYTE));
    let len = u32::try_from(load.len.max(1)).unwrap_or(u32::MAX);
    let each = TIME_PER_VALUE.max(whole.max(Duration::from_secs(1)) / len);
    let shares = u32::try_from(retired.saturating_mul(waiters)).unwrap_or(u32::MAX);
    let least = CALLBACK_TIMEOUT * u32::from(awaits_callbacks);
    each.saturating_mul(shares).clamp(least, MAX_TIMEOUT)
}

#[cfg(all(test, not(rcu_loom)))]
#[path = "decision_tests.rs"]
mod tests;
