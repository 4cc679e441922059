//! How much memory an unweighed value holds, judged by how the process grows with the backlog.
//!
//! 1. **Learn.** Once the process has grown by a whole budget while the backlog grew, their ratio
//!    is taken for a value's size.
//! 2. **Test.** If the process grows on as before while the writers are slowed, the size is wrong,
//!    or it is an average that spares a rare writer of large values. So each writer is next taken
//!    to own it all. The size is dropped if that fails too, or the process is too small for it.
//! 3. **Expire.** An allocator keeps what is freed, so a flat meter does not show that values are
//!    small, and the size outlasts the stall. But it is enforced only for a [`term`] after growth
//!    last agreed with it. Then the backlog may grow until the meter moves, or the test fails.
//! 4. **Judge by the result.** A writer that fills a cache passes the test, since the process grows
//!    as it writes. But then the meter goes on to new peaks from one [`Drain`] to the next, though
//!    the backlog does not. No size is enforced until that stops, or memory is reused, or the size
//!    rises: real values make new peaks too while they are underestimated.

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
/// Peaks are not compared across a longer gap in the samples.
const LONGEST_GAP: Duration = Duration::from_secs(1);
/// For how many drains' time rule 4 holds, unless it is confirmed. A far longer stall ends it too.
const DRAINS_SUSPENDED: u32 = 4;

#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub(super) at: Instant,
    /// The meter's reading, less the backlog's `known` bytes. Only its changes matter.
    pub(super) memory: u64,
    pub(super) known: u64,
    /// Unweighed values waiting now, and ever retired.
    pub(super) backlog: u64,
    pub(super) retired: u64,
}

impl Sample {
    fn freed(&self) -> u64 {
        self.retired.saturating_sub(self.backlog)
    }

    fn growth_since(&self, earlier: &Self) -> u64 {
        self.memory.saturating_sub(earlier.memory)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Estimate {
    /// Of the average value.
    pub(super) bytes: u64,
    /// Whether each writer is taken to own all that they hold.
    pub(super) is_uneven: bool,
}

impl Estimate {
    /// The size of a writer's values, which are `own` of `all` that are waiting.
    pub(super) fn for_writer(self, own: u64, all: u64) -> u64 {
        let share = self.is_uneven.then(|| all.checked_div(own)).flatten();
        self.bytes.saturating_mul(share.unwrap_or(1).max(1))
    }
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
        // Known bytes that were freed may still be resident, which is no growth.
        let before = from
            .memory
            .saturating_add(from.known.saturating_sub(to.known));
        self.growth = self.growth.saturating_add(to.memory).saturating_sub(before);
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
    is_uneven: bool,
    /// How fast the process grew while it was learned.
    learned_at_rate: f64,
    enforced_until: Instant,
    /// How often growth has agreed with it after it had expired.
    proofs: u32,
    learned_from: Sample,
    /// The meter's highest reading since.
    peak: u64,
    test: Span,
}

impl Size {
    /// Rule 3, for a step in which growth agreed with it.
    fn renew(&mut self, now: &Sample) {
        self.proofs += u32::from(now.at >= self.enforced_until);
        if now.memory < self.peak {
            // The allocator has given memory back.
            self.proofs = self.proofs.min(DOUBLINGS);
        }
        self.enforced_until = now.at + term(self.proofs);
    }

    /// Rule 2. False if the size is wrong.
    fn survives(&mut self, last: &Sample, now: &Sample, writers: u64) -> bool {
        self.peak = self.peak.max(now.memory);

        // Has the backlog more than doubled, beyond what the process's growth accounts for?
        let first = self.learned_from;
        let excess = (now.backlog / 2).saturating_sub(first.backlog);
        if self.bytes.saturating_mul(excess) > now.growth_since(&first) {
            return false;
        }
        let retired = now.retired.saturating_sub(last.retired);
        self.test.extend(last, now, retired);
        // Each writer may have made a value that it has yet to retire.
        if self.test.growth < LEAST_EVIDENCE.max(self.bytes.saturating_mul(2 * writers)) {
            return true;
        }
        let test = std::mem::take(&mut self.test);
        self.bytes.saturating_mul(test.values + writers) >= test.growth / 4 * 3
            || test.bytes_per_second() < self.learned_at_rate / 2.0
            || (writers > 1 && !std::mem::replace(&mut self.is_uneven, true))
    }
}

/// The time in which all that was waiting at one sample is freed.
#[derive(Clone, Copy, Debug, Default)]
struct Drain {
    /// The peaks of the meter and of what the backlog was taken to hold, and the first size in force.
    memory: u64,
    estimated: u64,
    size: u64,
    /// Whether values have been made with no growth, as if in memory that others had freed.
    has_reused: bool,
}

#[derive(Debug, Default)]
pub(super) struct Estimator {
    /// The last sample, and the last that found the backlog changed. Any between those two would
    /// part a value from the growth that it caused.
    last: Option<[Sample; 2]>,
    /// The steps in which the backlog grew, since a size was last learned.
    evidence: Span,
    size: Option<Size>,
    /// Each with its first sample.
    drain: Option<(Sample, Drain)>,
    last_drain: Option<(Sample, Drain)>,
    suspended_until: Option<Instant>,
}

impl Estimator {
    pub(super) fn update(&mut self, now: Sample, budget: u64, writers: u64) {
        let [last, changed] = *self.last.get_or_insert([now; 2]);
        // A later one has overtaken it, so its thread lost its CPU, and its numbers may not agree.
        if last.at > now.at {
            return;
        }
        let is_unchanged = (last.backlog, last.retired) == (now.backlog, now.retired);
        self.last = Some([now, if is_unchanged { changed } else { now }]);
        // Two samples say something only if some value was waiting at both.
        if now.freed() < last.retired {
            let wrong = self.size.take_if(|it| !it.survives(&last, &now, writers));
            if wrong.is_some() {
                self.evidence = Span::default();
            } else if let Some(added @ 1..) = now.backlog.checked_sub(changed.backlog) {
                self.learn(&changed, &now, added, budget);
            }
        }
        if now.at - last.at > LONGEST_GAP {
            (self.drain, self.last_drain) = (None, None);
        }
        self.judge(now, budget, writers);
    }

    /// Rule 1. Reused memory makes values look smaller than they are, so a size only rises.
    fn learn(&mut self, from: &Sample, now: &Sample, added: u64, budget: u64) {
        let mut step = Span::default();
        step.extend(from, now, added);
        match &mut self.size {
            Some(size) if step.bytes_per_value() >= size.bytes / 2 => size.renew(now),
            _ => {}
        }
        self.evidence.extend(from, now, added);
        if self.evidence.growth == 0 {
            // So far the values have only reused memory, which says nothing of their size.
            self.evidence = Span::default();
        }
        if self.evidence.growth < budget {
            return;
        }
        let evidence = std::mem::take(&mut self.evidence);
        let bytes = evidence.bytes_per_value();
        self.size.take_if(|known| known.bytes < bytes / 2);
        let size = self.size.get_or_insert(Size {
            bytes,
            is_uneven: false,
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

    /// Rule 4.
    fn judge(&mut self, now: Sample, budget: u64, writers: u64) {
        let size = self.unexpired(now.at).bytes;
        let ended = self.drain.take_if(|it| now.freed() >= it.0.retired);
        self.last_drain = ended.or(self.last_drain);
        let (began, drain) = self.drain.get_or_insert((now, Drain::default()));
        drain.memory = drain.memory.max(now.memory);
        drain.estimated = drain.estimated.max(size.saturating_mul(now.backlog));
        drain.size = if drain.size == 0 { size } else { drain.size };
        let Some((last_began, last)) = self.last_drain.filter(|it| it.1.estimated > budget) else {
            return;
        };
        let retired = now.retired.saturating_sub(began.retired);
        let expected = last.size.saturating_mul(retired);
        drain.has_reused |= expected >= LEAST_EVIDENCE && now.growth_since(began) < expected / 4;
        let longer_by = drain.estimated.saturating_sub(last.estimated);
        let explained = longer_by.saturating_add(size.saturating_mul(2 * writers));
        let gained = now.memory.saturating_sub(last.memory);
        if drain.has_reused || size - size / 5 > last.size {
            self.suspended_until = None;
        } else if gained.saturating_sub(explained) > (last.estimated / 3).max(budget / 2) {
            self.suspended_until = Some(began.at + (began.at - last_began.at) * DRAINS_SUSPENDED);
        }
    }

    fn unexpired(&self, now: Instant) -> Estimate {
        let size = self.size.as_ref().filter(|size| now < size.enforced_until);
        let (bytes, is_uneven) = size.map_or((0, false), |it| (it.bytes, it.is_uneven));
        Estimate { bytes, is_uneven }
    }

    pub(super) fn enforced(&self, now: Instant) -> Estimate {
        match self.suspended_until {
            Some(until) if now < until => Estimate::default(),
            _ => self.unexpired(now),
        }
    }

    /// The best guess at what `backlog` values hold, even if it is too early to act on it.
    pub(super) fn guess(&self, backlog: u64, now: Instant) -> u64 {
        let seen = self.evidence.bytes_per_value().saturating_mul(backlog);
        let enforced = self.enforced(now).bytes.saturating_mul(backlog);
        enforced.max(seen.min(self.evidence.growth))
    }
}

#[cfg(all(test, not(rcu_loom)))]
#[path = "estimate_rule_tests.rs"]
mod rule_tests;
#[cfg(all(test, not(rcu_loom)))]
#[path = "estimate_tests.rs"]
mod tests;
