//! Reading the memory meter, now and then, for the [`Estimator`].

use std::time::Duration;

use super::decision::Load;
use super::estimate::{Estimator, Sample};
use crate::config::Tuning;
use crate::queue::{Cost, Registry};
use crate::sync::{self, Counter, Instant, Mutex, const_fn};

const SAMPLE_INTERVAL: Duration = Duration::from_millis(1);
/// Stands for the size of a value where there is no meter.
const UNMEASURED: u64 = u64::MAX;

#[derive(Debug)]
pub(crate) struct Meter {
    /// Which interval since the domain's first use was last sampled, from one.
    interval: Counter,
    /// A position in the domain's callbacks, and the microsecond at which it was queued.
    timed: [Counter; 2],
    estimator: Mutex<Estimator>,
    /// The size to enforce for each callback, zero, or [`UNMEASURED`].
    size: Counter,
}

impl Meter {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self {
                interval: Counter::new(),
                timed: [Counter::new(), Counter::new()],
                estimator: Mutex::new(Estimator::NEW),
                size: Counter::new(),
            }
        }
    }

    /// Whether the domain's callbacks as a whole are overdue. Among many writers this shows long
    /// before any one of them has had a second turn on a CPU.
    pub(super) fn is_overdue(&self, queues: &Registry, now: Instant, tuning: &Tuning) -> bool {
        let (callbacks, [position, since]) = (queues.backlog(Cost::Callback), &self.timed);
        let (retired, now) = (
            callbacks.unweighed_ever(),
            (now - tuning.epoch).as_micros() as u64,
        );
        let waiting = callbacks.get().unweighed;
        if waiting > 0 && retired.saturating_sub(waiting) >= position.get() {
            since.set(now);
            position.set(retired);
        }
        waiting > 0 && Duration::from_micros(now.saturating_sub(since.get())) > tuning.overdue_after
    }

    /// Takes a sample, unless another thread has just done so. `read` is called with no lock held.
    pub(super) fn sample(
        &self,
        queues: &Registry,
        tuning: &Tuning,
        read: impl FnOnce() -> Option<u64>,
    ) {
        let at = sync::now();
        let age = at - tuning.epoch;
        let interval = (age.as_nanos() / SAMPLE_INTERVAL.as_nanos()) as u64 + 1;
        if !self.interval.raise(interval) {
            return;
        }
        let Some(memory) = read() else {
            // One failure does not make a known size wrong, and a size expires with no sample.
            let size = self.estimator.lock().enforced(at);
            return self.size.set(if size == 0 { UNMEASURED } else { size });
        };
        let callbacks = queues.backlog(Cost::Callback);
        let sample = Sample {
            at,
            // The size of a plain value is known, and must not be put down to the others.
            memory: memory.saturating_sub(queues.backlog(Cost::Lazy).get().bytes),
            backlog: callbacks.get().unweighed,
            retired: callbacks.unweighed_ever(),
        };
        let mut estimator = self.estimator.lock();
        let size = estimator.update(sample, tuning.memory_budget, queues.writers());
        self.size.set(size);
    }

    pub(super) fn load(&self, queues: &Registry) -> Load {
        let [frees, callbacks] = Cost::ALL.map(|cost| queues.backlog(cost).get());
        let (size, unmeasured) = match self.size.get() {
            UNMEASURED => (0, callbacks.len),
            size => (size, 0),
        };
        let measured = size.saturating_mul(callbacks.len);
        Load {
            len: frees.len + callbacks.len,
            bytes: frees.bytes.saturating_add(callbacks.bytes.max(measured)),
            unmeasured,
            lag: 0,
        }
    }

    /// The best guess at the memory that the backlog holds.
    pub(super) fn guess(&self, queues: &Registry) -> u64 {
        let [frees, callbacks] = Cost::ALL.map(|cost| queues.backlog(cost).get());
        let measured = self.estimator.lock().guess(callbacks.len, sync::now());
        frees.bytes.saturating_add(callbacks.bytes.max(measured))
    }

    /// # Safety
    /// No other thread exists, and this one is in no other call on the meter.
    pub(super) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.estimator.reset(Estimator::NEW) };
        self.size.set(0);
        self.interval.set(0);
    }
}
