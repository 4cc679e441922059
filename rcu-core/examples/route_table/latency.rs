//! A histogram of durations, accurate to about 3% and of fixed size however long the run.

use std::time::Duration;

/// Each power of two is split into this many buckets.
const SPLIT: u64 = 32;

#[derive(Default)]
pub(crate) struct Latencies {
    buckets: Vec<u64>,
}

impl Latencies {
    pub(crate) fn record(&mut self, latency: Duration) {
        let nanos = u64::try_from(latency.as_nanos()).unwrap_or(u64::MAX);
        let shift = (nanos | SPLIT).ilog2() - SPLIT.ilog2();
        self.add((u64::from(shift) * SPLIT + (nanos >> shift)) as usize, 1);
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        for (bucket, &count) in other.buckets.iter().enumerate() {
            self.add(bucket, count);
        }
    }

    fn add(&mut self, bucket: usize, count: u64) {
        if bucket >= self.buckets.len() {
            self.buckets.resize(bucket + 1, 0);
        }
        self.buckets[bucket] += count;
    }

    /// Returns the latency that `percent` of the samples do not exceed, rounded down.
    pub(crate) fn percentile(&self, percent: f64) -> Duration {
        let samples: u64 = self.buckets.iter().sum();
        let rank = (samples as f64 * percent / 100.0).ceil() as u64;
        let mut seen = 0;
        let bucket = self.buckets.iter().position(|count| {
            seen += count;
            seen >= rank
        });
        let bucket = bucket.unwrap_or(0) as u64;
        let shift = (bucket / SPLIT).saturating_sub(1);
        Duration::from_nanos((bucket - shift * SPLIT) << shift)
    }
}
