//! How much memory a retired value holds, judged by how the process grows with the backlog.
//!
//! 1. **Learn.** Once the process has grown by a whole budget while the backlog grew, their ratio
//!    is taken for a value's size.
//! 2. **Test.** The memory was somebody else's if the process grows on as before while the writers
//!    are slowed, or if it is too small to hold so many values of that size.
//! 3. **Expire.** An allocator keeps what is freed, so a flat meter does not show that values are
//!    small, and the size outlasts the stall. But it is enforced only for a [`term`] after growth
//!    last agreed with it. Then the backlog may grow until the meter moves, or the test fails.

use std::time::Duration;

use crate::sync::Instant;

/// A new size may be a coincidence. Each time that one is proved right, its term doubles, up to
/// 3.2 s: the longest that small values pay for large ones.
const FIRST_TERM: Duration = Duration::from_millis(50);
const DOUBLINGS: u32 = 6;
/// Where the allocator returns nothing, each proof takes a few more values' memory for good. After
/// this many such, the term doubles again, so that the peak levels off.
const COSTLY_PROOFS: u32 = 4;
/// Less growth than this may be a huge page, or noise in the meter.
const LEAST_EVIDENCE: u64 = 3 << 20;

#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub(super) at: Instant,
    /// The meter's reading.
    pub(super) memory: u64,
    /// Values waiting now, and ever retired.
    pub(super) backlog: u64,
    pub(super) retired: u64,
}

/// What has happened over some samples.
#[derive(Clone, Copy, Debug, Default)]
struct Span {
    time: Duration,
    growth: u64,
    values: u64,
}

impl Span {
    fn extend(&mut self, from: &Sample, to: &Sample, values: u64) {
        self.time += to.at - from.at;
        self.growth = self
            .growth
            .saturating_add(to.memory)
            .saturating_sub(from.memory);
        self.values += values;
    }

    fn bytes_per_value(self) -> u64 {
        self.growth / self.values.max(1)
    }

    fn bytes_per_second(self) -> f64 {
        self.growth as f64 / self.time.as_secs_f64()
    }
}

fn term(proofs: u32) -> Duration {
    let doublings = proofs.min(DOUBLINGS) + proofs.saturating_sub(DOUBLINGS + COSTLY_PROOFS);
    FIRST_TERM * (1 << doublings.min(24))
}

#[derive(Debug)]
struct Size {
    bytes: u64,
    /// How fast the process grew while it was learned.
    learned_at_rate: f64,
    enforced_until: Instant,
    /// How often growth has agreed with it after it had expired.
    proofs: u32,
    learned_from: Sample,
    /// The meter's highest reading since.
    peak: u64,
    /// The test in progress.
    test: Span,
}

impl Size {
    /// Rules 2 and 3. False if the size is wrong.
    fn survives(&mut self, last: &Sample, now: &Sample, writers: u64) -> bool {
        let added = now.backlog.saturating_sub(last.backlog);
        let growth = now.memory.saturating_sub(last.memory);
        if added > 0 && growth >= self.bytes.saturating_mul(added) / 2 {
            self.proofs += u32::from(last.at >= self.enforced_until);
            if now.memory < self.peak {
                // The allocator has given memory back.
                self.proofs = self.proofs.min(DOUBLINGS);
            }
            self.enforced_until = now.at + term(self.proofs);
        }

        self.peak = self.peak.max(now.memory);

        // Has the backlog more than doubled, beyond what the process's growth accounts for?
        let first = self.learned_from;
        let excess = (now.backlog / 2).saturating_sub(first.backlog);
        if self.bytes.saturating_mul(excess) > now.memory.saturating_sub(first.memory) {
            return false;
        }
        self.test
            .extend(last, now, now.retired.saturating_sub(last.retired));
        // Each writer may have made a value that it has yet to retire.
        if self.test.growth < LEAST_EVIDENCE.max(self.bytes.saturating_mul(2 * writers)) {
            return true;
        }
        let test = std::mem::take(&mut self.test);
        let is_explained = self.bytes.saturating_mul(test.values + writers) >= test.growth / 4 * 3;
        is_explained || test.bytes_per_second() < self.learned_at_rate / 2.0
    }
}

#[derive(Debug)]
pub(super) struct Estimator {
    last: Option<Sample>,
    /// The steps in which the backlog grew, since a size was last learned.
    evidence: Span,
    size: Option<Size>,
}

impl Estimator {
    pub(super) const NEW: Self = Self {
        last: None,
        evidence: Span {
            time: Duration::ZERO,
            growth: 0,
            values: 0,
        },
        size: None,
    };

    /// Takes the next sample. Returns the size to enforce, or zero.
    pub(super) fn update(&mut self, now: Sample, budget: u64, writers: u64) -> u64 {
        // A later one has overtaken it, so its thread lost its CPU, and its numbers may not agree.
        if let Some(last) = self.last.filter(|last| last.at > now.at) {
            return self.enforced(last.at);
        }
        // Two samples say something only if some value was waiting at both.
        let freed = now.retired.saturating_sub(now.backlog);
        if let Some(last) = self.last.replace(now).filter(|last| freed < last.retired) {
            self.size
                .take_if(|size| !size.survives(&last, &now, writers));
            if now.backlog > last.backlog {
                self.evidence
                    .extend(&last, &now, now.backlog - last.backlog);
            }
            if self.evidence.growth == 0 {
                // So far the values have only reused memory, which says nothing of their size.
                self.evidence = Span::default();
            }
            if self.evidence.growth >= budget {
                self.learn(&now);
            }
        }
        self.enforced(now.at)
    }

    /// Rule 1. Reused memory makes values look smaller than they are, so a size only rises.
    fn learn(&mut self, now: &Sample) {
        let evidence = std::mem::take(&mut self.evidence);
        let bytes = evidence.bytes_per_value();
        self.size.take_if(|known| known.bytes < bytes / 2);
        let size = self.size.get_or_insert(Size {
            bytes,
            learned_from: *now,
            learned_at_rate: evidence.bytes_per_second(),
            enforced_until: now.at,
            proofs: 0,
            peak: now.memory,
            test: Span::default(),
        });
        size.bytes = size.bytes.max(bytes);
        size.enforced_until = size.enforced_until.max(now.at + FIRST_TERM);
    }

    pub(super) fn enforced(&self, now: Instant) -> u64 {
        let size = self.size.as_ref().filter(|size| now < size.enforced_until);
        size.map_or(0, |size| size.bytes)
    }

    /// The best guess at what `backlog` values hold, even if it is too early to act on it.
    pub(super) fn guess(&self, backlog: u64, now: Instant) -> u64 {
        let seen = self.evidence.bytes_per_value().saturating_mul(backlog);
        let enforced = self.enforced(now).saturating_mul(backlog);
        enforced.max(seen.min(self.evidence.growth))
    }
}

#[cfg(all(test, not(rcu_loom)))]
#[path = "estimate_tests.rs"]
mod tests;
