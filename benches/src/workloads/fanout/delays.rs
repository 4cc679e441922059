//! Millions of delays, in too little memory to show in the peak.

use std::collections::BTreeMap;
use std::time::Duration;

const STEP: Duration = Duration::from_micros(50);

/// How many delays round up to each multiple of [`STEP`].
#[derive(Default)]
pub(super) struct Delays(BTreeMap<u32, u64>);

impl Delays {
    pub(super) fn add(&mut self, delay: Duration) {
        let steps = delay.div_duration_f64(STEP).ceil() as u32;
        *self.0.entry(steps).or_default() += 1;
    }

    pub(super) fn count(&self) -> u64 {
        self.0.values().sum()
    }

    /// The least delay that `percent` of them do not exceed, if there are any.
    pub(super) fn percentile(&self, percent: u64) -> Option<Duration> {
        let (wanted, mut passed) = ((self.count() * percent).div_ceil(100), 0);
        let (&steps, _) = self.0.iter().find(|&(_, count)| {
            passed += count;
            passed >= wanted
        })?;
        Some(STEP * steps)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_slow_delay_in_a_hundred_is_past_the_99th_percentile() {
        let mut delays = Delays::default();
        assert_eq!(delays.percentile(99), None);
        (0..99).for_each(|_| delays.add(STEP / 2));
        delays.add(STEP * 7);
        assert_eq!(delays.percentile(99), Some(STEP));
        delays.add(STEP * 7);
        assert_eq!(delays.percentile(99), Some(STEP * 7));
    }
}
