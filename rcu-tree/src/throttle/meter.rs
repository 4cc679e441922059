//! Reading the memory meter, now and then, for the [`Estimator`].

use std::time::Duration;

use super::estimate::{Estimate, Estimator, Sample};
use crate::config::Tuning;
use crate::queue::{Cost, Registry};
use crate::sync::{self, Counter, Instant, Mutex, const_fn};

/// Stands for the size of a value where there is no meter.
const UNMEASURED: u64 = u64::MAX;

#[derive(Debug)]
pub(super) struct Meter {
    /// Which millisecond since the domain's first use was last sampled, from one.
    sampled: Counter,
    /// A position in the domain's unweighed callbacks, and the microsecond at which it was queued.
    timed: [Counter; 2],
    estimator: Mutex<Option<Estimator>>,
    /// The [`Estimate`] to enforce, whose size may be [`UNMEASURED`].
    enforced: [Counter; 2],
}

impl Meter {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self {
                sampled: Counter::new(),
                timed: [Counter::new(), Counter::new()],
                estimator: Mutex::new(None),
                enforced: [Counter::new(), Counter::new()],
            }
        }
    }

    /// Whether the domain's callbacks as a whole are overdue. Among many writers this shows long
    /// before any one of them has had a second turn on a CPU.
    pub(super) fn is_overdue(&self, queues: &Registry, now: Instant, tuning: &Tuning) -> bool {
        let (callbacks, [position, since]) = (queues.backlog(Cost::Callback), &self.timed);
        let (retired, waiting) = (callbacks.unweighed_ever(), callbacks.get().unweighed);
        let now = (now - tuning.epoch).as_micros() as u64;
        if waiting > 0 && retired.saturating_sub(waiting) >= position.get() {
            since.set(now);
            position.set(retired);
        }
        Duration::from_micros(now.saturating_sub(since.get())) > tuning.overdue_after
    }

    /// Takes a sample, unless another thread has just done so. `read` is called with no lock held.
    pub(super) fn sample(
        &self,
        queues: &Registry,
        tuning: &Tuning,
        read: impl Fn() -> Option<u64>,
    ) {
        let at = sync::now();
        if !self
            .sampled
            .raise((at - tuning.epoch).as_millis() as u64 + 1)
        {
            return;
        }
        let (reading, all) = (read(), queues.total());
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
            estimator.update(sample, tuning.memory_budget, queues.writers());
        }
        // One failure does not make a known size wrong, and a size expires with no sample.
        let Estimate { bytes, is_uneven } = estimator.enforced(at);
        let is_unmeasured = reading.is_none() && bytes == 0;
        self.enforced[0].set(if is_unmeasured { UNMEASURED } else { bytes });
        self.enforced[1].set(is_uneven.into());
    }

    /// `None` where there is no meter.
    pub(super) fn estimate(&self) -> Option<Estimate> {
        let (bytes, is_uneven) = (self.enforced[0].get(), self.enforced[1].get() != 0);
        (bytes != UNMEASURED).then_some(Estimate { bytes, is_uneven })
    }

    /// The best guess at the memory that the backlog holds.
    pub(super) fn guess(&self, queues: &Registry) -> u64 {
        let (all, estimator) = (queues.total(), self.estimator.lock());
        let guess = |it: &Estimator| it.guess(all.unweighed, sync::now());
        all.bytes
            .saturating_add(estimator.as_ref().map_or(0, guess))
    }

    /// # Safety
    /// No other thread exists, and this one is in no other call on the meter.
    pub(super) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.estimator.reset(None) };
        self.enforced[0].set(0);
        self.sampled.set(0);
    }
}
