//! Whether a writer must wait, and for how long: pure functions of a few numbers.

use std::time::Duration;

use crate::config::Tuning;

/// What an unweighed value is taken to hold where memory cannot be measured.
const UNMEASURED_BYTES: u64 = 1 << 10;
/// No writer's share of the budget is less than this part of it, and none waits for less.
const MOST_SHARES: u64 = 128;
/// In a second, a backlog that is over its limit may still gain 250,000 values, 32 MiB or its own
/// size, whichever is least. It never stops: what is in its way may be waiting for the writer.
const SECONDS_PER_VALUE: f64 = 4e-6;
const SECONDS_PER_BYTE: f64 = 30e-9;
/// How long a callback may take before the writer stops waiting for the callback threads.
const CALLBACK_TIMEOUT: Duration = Duration::from_millis(50);
/// No wait lasts longer without progress, even if that lets many writers exceed those rates.
const MAX_TIMEOUT: Duration = Duration::from_millis(100);

/// The backlog, as one writer sees it. Bytes are known or estimated.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Load {
    /// The domain's callbacks and frees, their memory, and how many queues share them.
    pub(super) len: u64,
    pub(super) bytes: u64,
    pub(super) queues: u64,
    /// Those of them whose memory no meter can show, if this writer has added to those.
    pub(super) unmeasured: u64,
    /// This writer's part of `bytes`.
    pub(super) own_bytes: u64,
    /// What it has retired since it last waited or had no cause to.
    pub(super) added_len: u64,
    pub(super) added_bytes: u64,
    /// The `added_bytes` of its last wait, while the cause lasts.
    pub(super) waited_for: u64,
    /// How far it has got ahead of the thread that is running its callbacks.
    pub(super) lag: u64,
}

impl Load {
    /// Whether the domain is past its budget, and this writer past its share. Some writer then is.
    pub(super) fn is_over_budget(self, budget: u64) -> bool {
        self.bytes > budget && self.own_bytes > budget / self.queues.clamp(1, MOST_SHARES)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reason {
    Count,
    Memory,
    CallbacksLag,
}

impl Reason {
    pub(super) fn name(self) -> &'static str {
        ["count", "memory", "callbacks_lag"][self as usize]
    }
}

/// Why a writer must wait, if it must.
#[doc(alias = "qhimark")]
pub(super) fn reason_to_wait(load: Load, tuning: &Tuning) -> Option<Reason> {
    let budget = tuning.memory_budget;
    // Small writes do not pay again for a large retirement that came before them.
    let least_bytes = (load.waited_for / 2).clamp(budget / MOST_SHARES, budget);
    if load.len > tuning.throttle_mark {
        Some(Reason::Count)
    } else if tuning.overdue_after == Duration::MAX {
        None
    } else if load.is_over_budget(budget) && load.added_bytes >= least_bytes {
        Some(Reason::Memory)
    } else if load.unmeasured > budget / UNMEASURED_BYTES {
        Some(Reason::Count)
    } else {
        (load.lag > tuning.high_mark).then_some(Reason::CallbacksLag)
    }
}

/// How long to wait with no progress, as one of `waiters` who share the rate.
pub(super) fn timeout(load: Load, why: Reason, waiters: u64, awaits_callbacks: bool) -> Duration {
    let (values, bytes) = (load.added_len as f64, load.added_bytes as f64);
    let part_of_backlog = match why {
        Reason::Memory => bytes / load.bytes.max(1) as f64,
        _ => values / load.len.max(1) as f64,
    };
    let at_full_rate = f64::max(values * SECONDS_PER_VALUE, bytes * SECONDS_PER_BYTE);
    let seconds = at_full_rate.max(part_of_backlog) * waiters as f64;
    let least = CALLBACK_TIMEOUT * u32::from(awaits_callbacks);
    Duration::from_secs_f64(seconds.min(1.0)).clamp(least, MAX_TIMEOUT)
}

#[cfg(all(test, not(rcu_loom)))]
#[path = "decision_tests.rs"]
mod tests;
