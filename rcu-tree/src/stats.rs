//! A domain's counters.

use std::time::Duration;

use crate::config::Fences;

/// What a domain has done so far.
///
/// The fields are read one after another, so under load they need not agree with each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Grace periods that have ended.
    pub grace_periods: u64,
    /// How long the latest of them took.
    pub latest_grace_period: Duration,
    /// How long the longest took.
    pub longest_grace_period: Duration,
    /// How long the one that is running has taken so far, if one is.
    pub running_grace_period: Option<Duration>,
    /// Heavy fences issued, at most one for each grace period.
    pub heavy_fences: u64,
    /// The fences in use, or `None` before the domain's first use.
    pub fences: Option<Fences>,
    /// Callbacks and frees that have been queued and have not finished.
    pub callbacks_pending: u64,
    /// An estimate of the memory that the pending ones hold. Plain and
    /// [weighed](crate::Config::weigh) values count exactly. What any other destructor would free
    /// shows only once the [`MemoryMeter`](crate::MemoryMeter) has seen it. A map's old
    /// table counts as 16 MiB at most.
    pub backlog_bytes: u64,
    /// Callbacks and frees that have finished, those that panicked included.
    pub callbacks_invoked: u64,
    /// Values whose grace period is over, and that holds have kept from being dropped so far. Here
    /// alone do they count as unfinished.
    pub values_kept_back: u64,
    /// Panics caught in callbacks, destructors, wakers, the stall handler and the memory meter.
    pub callbacks_panicked: u64,
    /// Readers that each grace period must look at: threads and owned guards that read lately.
    pub readers_online: u64,
    /// Readers that have been idle for some grace periods, and cost nothing until they read again.
    pub readers_dormant: u64,
    /// How long writers have been made to wait for their backlog, in total.
    pub throttled_time: Duration,
    /// Stall warnings issued.
    pub stalls: u64,
}
