//! Each of the estimator's limits, from both sides, with samples that are given one by one.

use super::*;

const MIB: u64 = 1 << 20;
const BUDGET: u64 = 32 * MIB;
const TICK: Duration = Duration::from_millis(1);

/// An estimator with one writer, and its latest sample.
struct Sampled(Estimator, Sample);

impl Sampled {
    /// With one value waiting.
    fn new() -> Self {
        let first = Sample {
            at: Instant::now(),
            memory: 0,
            known: 0,
            backlog: 1,
            retired: 1,
        };
        let mut estimator = Estimator::default();
        estimator.update(first, BUDGET, 1);
        Self(estimator, first)
    }

    fn having_learned(size: u64) -> Self {
        let mut this = Self::new();
        assert_eq!(this.step(BUDGET, BUDGET / size, 0), size);
        this
    }

    /// Samples again after a tick, and returns the size in force.
    fn step(&mut self, growth: u64, retired: u64, freed: u64) -> u64 {
        let now = &mut self.1;
        (now.at, now.memory) = (now.at + TICK, now.memory + growth);
        (now.retired, now.backlog) = (now.retired + retired, now.backlog + retired - freed);
        self.0.update(*now, BUDGET, 1);
        self.0.enforced(now.at).bytes
    }

    /// Values of 1 MiB, of which the last drain had `backlog`, and this one has as many.
    fn in_second_drain(backlog: u64) -> Self {
        let mut this = Self::having_learned(MIB);
        this.step(0, 0, this.1.backlog - 1);
        // Rule 2 is not under test.
        this.0.size.as_mut().unwrap().learned_at_rate = f64::INFINITY;
        this.0.size.as_mut().unwrap().learned_from.backlog = backlog;
        this.step(0, 1, 1);
        this.step(0, backlog - 1, 0);
        this.step(0, 1, 1);
        this.step(0, backlog, backlog);
        this
    }
}

#[test]
fn a_size_is_learned_only_from_a_whole_budget() {
    assert_eq!(Sampled::new().step(BUDGET - 1, 32, 0), 0);
    assert_eq!(Sampled::new().step(BUDGET, 32, 0), MIB);
}

#[test]
fn nothing_is_learned_unless_a_value_waited_through_the_growth() {
    assert_eq!(Sampled::new().step(BUDGET, 33, 1), 0);
}

#[test]
fn values_that_reuse_memory_do_not_lower_the_size() {
    let mut sampled = Sampled::new();
    sampled.step(0, 1_000, 0);
    assert_eq!(sampled.step(BUDGET, 32, 0), MIB);
}

#[test]
fn a_sample_that_was_overtaken_is_left_out() {
    let mut sampled = Sampled::new();
    let early = sampled.1.at;
    sampled.step(0, 0, 0);
    sampled.1.at = early - TICK;
    assert_eq!(sampled.step(BUDGET, 32, 0), 0);
}

#[test]
fn a_sample_that_finds_the_backlog_unchanged_loses_no_growth() {
    let (mut estimator, began) = (Estimator::default(), Instant::now());
    let at = |step: u64| began + TICK * step as u32;
    // Each value is built in one step, and retired in the next.
    for step in 0..=20 {
        let sample = Sample {
            at: at(step),
            memory: step.div_ceil(2) * 4 * MIB,
            known: 0,
            backlog: 1 + step / 2,
            retired: 1 + step / 2,
        };
        estimator.update(sample, BUDGET, 2);
    }
    assert_eq!(estimator.enforced(at(20)).bytes, 4 * MIB);
}

#[test]
fn known_bytes_that_stay_resident_are_not_growth() {
    let (mut estimator, began) = (Estimator::default(), Instant::now());
    for (step, known) in (1..).zip([2 * BUDGET, 2 * BUDGET, 0, 0]) {
        let sample = Sample {
            at: began,
            memory: 2 * BUDGET - known,
            known,
            backlog: step,
            retired: step,
        };
        estimator.update(sample, BUDGET, 2);
        assert_eq!(estimator.guess(step, began), 0);
    }
}

#[test]
fn a_size_is_dropped_once_the_process_is_too_small_for_it() {
    assert_eq!(Sampled::having_learned(MIB).step(0, 33, 0), MIB);
    assert_eq!(Sampled::having_learned(MIB).step(0, 35, 0), 0);
}

#[test]
fn a_value_that_is_not_yet_retired_does_not_fail_the_test() {
    let size = 16 * MIB;
    assert_eq!(Sampled::having_learned(size).step(2 * size - 1, 0, 0), size);
    assert_eq!(Sampled::having_learned(size).step(2 * size, 0, 0), 0);
}

#[test]
fn learning_a_size_again_does_not_shorten_its_term() {
    let mut sampled = Sampled::having_learned(MIB);
    sampled.0.size.as_mut().unwrap().proofs = DOUBLINGS;
    sampled.step(BUDGET, 32, 0);
    let end = sampled.1.at + term(DOUBLINGS);
    assert_eq!(sampled.0.enforced(end - TICK).bytes, MIB);
    assert_eq!(sampled.0.enforced(end).bytes, 0);
}

#[test]
fn a_term_grows_past_its_limit_only_while_no_memory_comes_back() {
    let proofs = DOUBLINGS + COSTLY_PROOFS + 1;
    for (given_back, millis) in [(0, 6_400), (1, 3_200)] {
        let Sampled(estimator, mut now) = Sampled::having_learned(MIB);
        let mut size = estimator.size.unwrap();
        (size.proofs, now.memory) = (proofs, now.memory - given_back);
        size.renew(&now);
        assert_eq!(size.enforced_until - now.at, Duration::from_millis(millis));
    }
}

#[test]
fn a_size_is_suspended_by_a_gain_of_half_a_budget_and_a_third_of_the_backlog() {
    // Beside those, the writer may have two values in hand.
    for (backlog, most) in [(36, 16 + 2), (300, 100 + 2)] {
        let after = |gain| Sampled::in_second_drain(backlog).step(gain, 0, 0);
        assert_eq!((after(most * MIB), after(most * MIB + 1)), (MIB, 0));
    }
}

#[test]
fn a_size_that_slowed_nobody_is_not_judged() {
    let after_gain = |backlog| Sampled::in_second_drain(backlog).step(BUDGET, 0, 0);
    assert_eq!((after_gain(32), after_gain(34)), (MIB, 0));
}

#[test]
fn a_few_values_made_with_no_growth_do_not_show_reuse() {
    for (values, size) in [(2, 0), (3, MIB)] {
        let mut sampled = Sampled::in_second_drain(36);
        sampled.step(0, values, values);
        assert_eq!(sampled.step(BUDGET, 0, 0), size);
    }
}

#[test]
fn peaks_are_not_compared_across_a_long_gap() {
    for (gap, size) in [(LONGEST_GAP - TICK, 0), (LONGEST_GAP, MIB)] {
        let mut sampled = Sampled::in_second_drain(36);
        // So long a drain that a suspension would outlast the gap.
        sampled.0.last_drain.as_mut().unwrap().0.at -= LONGEST_GAP;
        sampled.1.at += gap;
        sampled.0.size.as_mut().unwrap().enforced_until += gap;
        assert_eq!(sampled.step(BUDGET, 0, 0), size);
    }
}
