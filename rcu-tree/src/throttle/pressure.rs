//! What a domain's writers share: the [`Estimator`], and the count of their waits.

use std::time::Duration;

use super::estimate::{Estimate, Estimator, Sample};
use crate::config::Tuning;
use crate::queue::{Cost, Registry, Timer};
use crate::stats::Stats;
use crate::sync::{self, Counter, Instant, Mutex, const_fn};

/// Stands for the size of a value where there is no meter.
const UNMEASURED: u64 = u64::MAX;

#[derive(Debug)]
pub(crate) struct Pressure {
    /// Among many writers, this is overdue long before any one has had a second turn on a CPU.
    pub(super) timer: Timer,
    /// Which millisecond since the domain's first use was last sampled, from one.
    sampled: Counter,
    estimator: Mutex<Option<Estimator>>,
    /// The [`Estimate`] to enforce, whose size may be [`UNMEASURED`].
    enforced: [Counter; 2],
    pub(super) waiters: Counter,
    pub(super) waited_nanos: Counter,
}

impl Pressure {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                timer: Timer::new(),
                sampled: Counter::new(),
                estimator: Mutex::new(None),
                enforced: [Counter::new(), Counter::new()],
                waiters: Counter::new(),
                waited_nanos: Counter::new(),
            }
        }
    }

    /// Whether to read the meter, which one thread does in each millisecond.
    pub(super) fn claim_sample(&self, now: Instant, tuning: &Tuning) -> bool {
        let millisecond = (now - tuning.epoch).as_millis() as u64;
        self.sampled.raise(millisecond + 1)
    }

    /// Takes in a `reading` of the meter that began `at` that time.
    pub(super) fn sample(&self, at: Instant, reading: Option<u64>, queues: &Registry, budget: u64) {
        let all = queues.total();
        let mut estimator = self.estimator.lock();
        let estimator = estimator.get_or_insert_default();
        if let Some(reading) = reading {
            let sample = Sample {
                at,
                // Known bytes that the meter cannot see may be more than it shows.
                memory: reading.saturating_add(1 << 60).saturating_sub(all.bytes),
                known: all.bytes,
                backlog: all.unweighed,
                retired: queues.backlog(Cost::Callback).unweighed_ever(),
            };
            estimator.update(sample, budget, queues.writers());
        }
        // One failure does not make a known size wrong, and a size expires with no sample.
        let Estimate { bytes, is_uneven } = estimator.enforced(at);
        let is_unmeasured = reading.is_none() && bytes == 0;
        self.enforced[0].set(if is_unmeasured { UNMEASURED } else { bytes });
        self.enforced[1].set(is_uneven.into());
    }

    /// For a change of meter: what the old one showed cannot be compared with the new one's readings.
    pub(crate) fn forget_estimate(&self) {
        let mut estimator = self.estimator.lock();
        *estimator = None;
        self.enforced[0].set(0);
    }

    /// `None` where there is no meter.
    pub(super) fn estimate(&self) -> Option<Estimate> {
        let (bytes, is_uneven) = (self.enforced[0].get(), self.enforced[1].get() != 0);
        (bytes != UNMEASURED).then_some(Estimate { bytes, is_uneven })
    }

    pub(crate) fn fill(&self, queues: &Registry, stats: &mut Stats) {
        let (all, estimator) = (queues.total(), self.estimator.lock());
        let guess = |it: &Estimator| it.guess(all.unweighed, sync::now());
        let estimated = estimator.as_ref().map_or(0, guess);
        stats.backlog_bytes = all.bytes.saturating_add(estimated);
        stats.throttled_time = Duration::from_nanos(self.waited_nanos.get());
    }

    /// # Safety
    /// No other thread exists, and this one is not being throttled.
    pub(crate) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.estimator.reset(None) };
        self.enforced[0].set(0);
        self.sampled.set(0);
        self.waiters.set(0);
    }
}
