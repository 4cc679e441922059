//! One writer beside slow readers, in a simulated process with a simulated clock.

use super::*;
use crate::throttle::decision::{Load, timeout};

const MIB: u64 = 1 << 20;
const BUDGET: u64 = 32 * MIB;
const TICK: Duration = Duration::from_millis(1);

#[derive(Clone, Copy)]
struct Work {
    value_bytes: u64,
    values_per_tick: u64,
    /// What the rest of the process allocates at this tick.
    other_growth: fn(u64) -> u64,
}

const LARGE: Work = Work {
    value_bytes: MIB,
    values_per_tick: 2,
    other_growth: |_| 0,
};
const SMALL: Work = Work {
    value_bytes: 100,
    values_per_tick: 10,
    ..LARGE
};

struct Process {
    estimator: Estimator,
    began: Instant,
    tick: u64,
    guard_ticks: u64,
    /// Whether the allocator keeps all that is freed.
    keeps_memory: bool,
    page: u64,
    /// Values and bytes that wait for the running grace period, and for the next.
    waiting: [(u64, u64); 2],
    retired: u64,
    peak: u64,
    other: u64,
    asleep_until: u64,
}

impl Process {
    fn new(guard_ticks: u64, keeps_memory: bool) -> Self {
        Self {
            estimator: Estimator::NEW,
            began: Instant::now(),
            tick: 0,
            guard_ticks,
            keeps_memory,
            page: 4096,
            waiting: [(0, 0); 2],
            retired: 0,
            peak: 0,
            other: 0,
            asleep_until: 0,
        }
    }

    /// Returns the share of the time for which the writer slept.
    fn run(&mut self, seconds: u64, work: Work) -> f64 {
        let slept = (0..seconds * 1000).filter(|_| self.step(work)).count();
        slept as f64 / (seconds * 1000) as f64
    }

    fn step(&mut self, work: Work) -> bool {
        self.tick += 1;
        self.other += (work.other_growth)(self.tick);
        if self.tick % self.guard_ticks == 0 {
            self.waiting = [self.waiting[1], (0, 0)];
        }
        let held = self.waiting[0].1 + self.waiting[1].1;
        let is_asleep = self.tick < self.asleep_until;
        // A writer that has been throttled is checked again after its next value.
        let values = match self.asleep_until {
            _ if is_asleep => 0,
            until if until == self.tick && work.value_bytes >= MIB => 1,
            // Memory that is reused takes no page faults.
            _ if work.value_bytes >= MIB && self.keeps_memory && held + 8 * MIB <= self.peak => 8,
            _ => work.values_per_tick,
        };
        self.retired += values;
        self.waiting[1].0 += values;
        self.waiting[1].1 += values * work.value_bytes;

        let [running, next] = self.waiting;
        let (len, held) = (running.0 + next.0, running.1 + next.1);
        self.peak = self.peak.max(held);
        let used = self.other + if self.keeps_memory { self.peak } else { held };
        let sample = Sample {
            at: self.began + TICK * self.tick as u32,
            memory: used.next_multiple_of(self.page),
            backlog: len,
            retired: self.retired,
        };
        let bytes = self.estimator.update(sample, BUDGET, 1) * len;
        if bytes <= BUDGET {
            self.asleep_until = 0;
        } else if !is_asleep {
            let wait = timeout(
                Load {
                    len,
                    bytes,
                    ..Load::default()
                },
                values,
                1,
                false,
            );
            self.asleep_until = self.tick + 1 + wait.as_millis() as u64;
        }
        is_asleep
    }
}

#[test]
fn small_values_never_wait() {
    for guard_ticks in [30, 200, 2_000] {
        assert_eq!(Process::new(guard_ticks, true).run(20, SMALL), 0.0);
    }
}

#[test]
fn a_flood_of_small_values_waits_only_past_the_budget() {
    let flood = Work {
        values_per_tick: 5_000,
        ..SMALL
    };
    assert_eq!(Process::new(30, true).run(5, flood), 0.0);
    let mut stalled = Process::new(u64::MAX, true);
    assert!(stalled.run(1, flood) > 0.8);
    assert!(
        (BUDGET..3 * BUDGET).contains(&stalled.peak),
        "{}",
        stalled.peak / MIB
    );
}

#[test]
fn large_values_stay_near_the_budget_for_an_hour() {
    for (guard_ticks, page) in [(30, 4096), (200, 4096), (200, 2 * MIB)] {
        let mut process = Process {
            page,
            ..Process::new(guard_ticks, false)
        };
        process.run(3_600, LARGE);
        assert!(process.peak < 2 * BUDGET, "{}", process.peak / MIB);
    }
}

#[test]
fn an_allocator_that_returns_nothing_causes_little_creep() {
    for (guard_ticks, page) in [(10, 4096), (30, 2 * MIB), (200, 4096), (200, 2 * MIB)] {
        let mut process = Process {
            page,
            ..Process::new(guard_ticks, true)
        };
        process.run(3_600, LARGE);
        assert!(process.peak < 256 * MIB, "{}", process.peak / MIB);
    }
}

#[test]
fn small_values_after_large_ones_run_free_within_five_seconds() {
    for (keeps_memory, seconds) in [(false, 600), (true, 1), (true, 5), (true, 14)] {
        let mut process = Process::new(200, keeps_memory);
        assert!(process.run(seconds, LARGE) > 0.5);
        process.run(5, SMALL);
        assert_eq!(process.run(10, SMALL), 0.0, "after {seconds} s");
    }
}

#[test]
fn large_values_after_small_ones_are_noticed() {
    let mut process = Process::new(200, true);
    process.run(10, SMALL);
    process.run(2, LARGE);
    assert!(process.peak < 3 * BUDGET, "{}", process.peak / MIB);
}

#[test]
fn a_process_that_grows_for_other_reasons_costs_a_small_writer_little() {
    let growths: [fn(u64) -> u64; 5] = [
        |_| 50 << 10,
        |_| MIB / 2,
        |tick| MIB * u64::from(tick % 5 == 0),
        |tick| 2 * MIB * u64::from(tick % 997 < 40),
        |tick| 2 * MIB * u64::from(tick % 499 < 17),
    ];
    for (number, other_growth) in growths.into_iter().enumerate() {
        for guard_ticks in [30, 200, 2_000] {
            let slept = Process::new(guard_ticks, true).run(
                60,
                Work {
                    other_growth,
                    ..SMALL
                },
            );
            assert!(
                slept < 0.1,
                "growth {number}, guards of {guard_ticks} ms: {slept}"
            );
        }
    }
}

#[test]
fn large_values_are_bounded_in_a_process_that_grows() {
    let mut process = Process::new(200, false);
    process.run(
        60,
        Work {
            other_growth: |_| 50 << 10,
            ..LARGE
        },
    );
    assert!(process.peak < 4 * BUDGET, "{}", process.peak / MIB);
}
