//! Writers beside slow readers, in a simulated process with a simulated clock.

use super::*;
use crate::config::{Config, Tuning};
use crate::throttle::decision::{Load, reason_to_wait, timeout};

const MIB: u64 = 1 << 20;
const BUDGET: u64 = 32 * MIB;
const TICK: Duration = Duration::from_millis(1);

#[derive(Clone, Copy)]
struct Work {
    value_bytes: u64,
    values_per_tick: u64,
    /// The ticks that it takes to make them.
    period: u64,
    /// What the writer allocates for good with each value.
    kept_bytes: u64,
    /// What the rest of the process allocates at this tick.
    other_growth: fn(u64) -> u64,
}

const LARGE: Work = Work {
    value_bytes: MIB,
    values_per_tick: 2,
    period: 1,
    kept_bytes: 0,
    other_growth: |_| 0,
};
const SMALL: Work = Work {
    value_bytes: 100,
    values_per_tick: 10,
    ..LARGE
};
const WARMING: Work = Work {
    values_per_tick: 4,
    kept_bytes: 160 << 10,
    ..SMALL
};

#[derive(Clone, Copy, Default)]
struct Writer {
    /// Values and bytes that wait for the running grace period, and for the next.
    waiting: [(u64, u64); 2],
    ticks_awake: u64,
    added: u64,
    waited_for: u64,
    asleep_until: u64,
}

impl Writer {
    fn held(&self) -> u64 {
        self.waiting[0].1 + self.waiting[1].1
    }

    fn backlog(&self) -> u64 {
        self.waiting[0].0 + self.waiting[1].0
    }
}

struct Process {
    estimator: Estimator,
    tuning: Tuning,
    tick: u64,
    guard_ticks: u64,
    /// Whether the allocator keeps all that is freed.
    keeps_memory: bool,
    page: u64,
    writers: [Writer; 2],
    retired: u64,
    peak: u64,
    other: u64,
}

impl Process {
    fn new(guard_ticks: u64, keeps_memory: bool) -> Self {
        let mut config = Config::with_batch_delay(TICK);
        config.throttle_mark = usize::MAX;
        Self {
            estimator: Estimator::default(),
            tuning: Tuning::new(&config, Instant::now()),
            tick: 0,
            guard_ticks,
            keeps_memory,
            page: 4096,
            writers: Default::default(),
            retired: 0,
            peak: 0,
            other: 0,
        }
    }

    /// Returns the share of the time for which the writer slept.
    fn run(&mut self, seconds: u64, work: Work) -> f64 {
        self.run_together(seconds, [work])[0]
    }

    fn run_together<const N: usize>(&mut self, seconds: u64, works: [Work; N]) -> [f64; N] {
        let mut slept = [0; N];
        for _ in 0..seconds * 1000 {
            self.tick += 1;
            for (writer, work) in self.writers.iter_mut().zip(works) {
                self.other += (work.other_growth)(self.tick);
                if self.tick % self.guard_ticks == 0 {
                    writer.waiting = [writer.waiting[1], (0, 0)];
                }
            }
            let active: [bool; N] = std::array::from_fn(|index| {
                let is_asleep = self.tick < self.writers[index].asleep_until;
                slept[index] += u64::from(is_asleep);
                is_asleep || self.write(index, works[index])
            });
            if active.contains(&true) {
                self.sample(N as u64);
            }
            for index in (0..N).filter(|&index| active[index]) {
                self.check(index, N as u64);
            }
        }
        slept.map(|ticks| ticks as f64 / (seconds * 1000) as f64)
    }

    fn held(&self) -> u64 {
        self.writers[0].held() + self.writers[1].held()
    }

    fn backlog(&self) -> u64 {
        self.writers[0].backlog() + self.writers[1].backlog()
    }

    fn now(&self) -> Instant {
        self.tuning.epoch + TICK * self.tick as u32
    }

    /// False while the writer is still making its value.
    fn write(&mut self, index: usize, work: Work) -> bool {
        // Memory that is reused takes no page faults.
        let reuses = self.keeps_memory && self.held() + 8 * MIB <= self.peak;
        let writer = &mut self.writers[index];
        writer.ticks_awake += 1;
        let values = match work.value_bytes {
            _ if writer.ticks_awake % work.period != 0 => return false,
            // A writer that has been throttled is checked again after its next value.
            MIB if writer.asleep_until == self.tick => 1,
            MIB if reuses => 8,
            _ => work.values_per_tick,
        };
        writer.added += values;
        writer.waiting[1].0 += values;
        writer.waiting[1].1 += values * work.value_bytes;
        self.retired += values;
        self.other += values * work.kept_bytes;
        self.peak = self.peak.max(self.held());
        true
    }

    fn sample(&mut self, writers: u64) {
        let used = if self.keeps_memory {
            self.peak
        } else {
            self.held()
        };
        let sample = Sample {
            at: self.now(),
            memory: (self.other + used).next_multiple_of(self.page),
            known: 0,
            backlog: self.backlog(),
            retired: self.retired,
        };
        self.estimator.update(sample, BUDGET, writers);
    }

    fn check(&mut self, index: usize, queues: u64) {
        let (estimate, len) = (self.estimator.enforced(self.now()), self.backlog());
        let waiters = self.writers.iter().filter(|it| self.tick < it.asleep_until);
        let waiters = waiters.count() as u64 + 1;
        let writer = &mut self.writers[index];
        let size = estimate.for_writer(writer.backlog(), len);
        let load = Load {
            len,
            bytes: estimate.bytes * len,
            queues,
            own_bytes: size * writer.backlog(),
            added_len: writer.added,
            added_bytes: size * writer.added,
            waited_for: writer.waited_for,
            ..Load::default()
        };
        if !load.is_over_budget(BUDGET) {
            (writer.added, writer.waited_for, writer.asleep_until) = (0, 0, 0);
        } else if let Some(reason) = reason_to_wait(load, &self.tuning) {
            let wait = timeout(load, reason, waiters, false);
            writer.asleep_until = self.tick + 1 + wait.as_millis() as u64;
            (writer.added, writer.waited_for) = (0, load.added_bytes);
        }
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

/// Each kind of allocator, beside guards of each of these lengths.
fn processes(guards: &[u64]) -> impl Iterator<Item = Process> {
    let kinds = |&ticks| [false, true].map(|keeps_memory| Process::new(ticks, keeps_memory));
    guards.iter().flat_map(kinds)
}

#[test]
fn a_writer_that_fills_a_cache_is_slowed_once() {
    for mut process in processes(&[30, 60, 200, 500]) {
        let guard_ticks = process.guard_ticks;
        let slept = process.run(3, WARMING) * 3_000.0;
        assert!(slept < 3.0 * guard_ticks as f64, "{slept} of {guard_ticks}");
        assert_eq!(process.run(20, WARMING), 0.0, "{guard_ticks}");
    }
}

#[test]
fn growth_elsewhere_stops_costing_anything() {
    let beside_growth = Work {
        other_growth: |_| MIB / 2,
        ..SMALL
    };
    for mut process in processes(&[200, 2_000]) {
        process.run(10, beside_growth);
        assert_eq!(process.run(30, beside_growth), 0.0);
    }
}

#[test]
fn the_estimate_is_trusted_again_once_the_cache_is_full() {
    for mut process in processes(&[200]) {
        process.run(3, WARMING);
        process.run(2, SMALL);
        process.run(5, LARGE);
        assert!(process.peak < 3 * BUDGET, "{}", process.peak / MIB);
    }
}

#[test]
fn a_far_longer_stall_ends_the_distrust() {
    let mut process = Process::new(200, false);
    process.run(3, WARMING);
    process.guard_ticks = u64::MAX;
    process.run(2, LARGE);
    assert!(process.run(2, LARGE) > 0.8);
}

#[test]
fn values_whose_size_rises_are_still_slowed() {
    for mut process in processes(&[130, 170, 200, 230, 270, 310, 450, 700, 2_000, u64::MAX]) {
        for value_bytes in [64 << 10, MIB / 4, MIB, 4 * MIB] {
            process.run(
                3,
                Work {
                    value_bytes,
                    ..LARGE
                },
            );
        }
        // What the rate allows in two grace periods, or in the whole run, and what it takes to
        // learn each size in memory that is reused.
        let allowed = BUDGET * process.guard_ticks.min(6_000) / 500;
        let (peak, guard_ticks) = (process.peak, process.guard_ticks);
        assert!(
            peak < allowed + 16 * BUDGET,
            "{} MiB, {guard_ticks}",
            peak / MIB
        );
    }
}

#[test]
fn a_second_writer_does_not_hide_growth() {
    let tables = Work {
        value_bytes: 4 * MIB,
        values_per_tick: 1,
        period: 4,
        ..LARGE
    };
    for values_per_tick in [1, 10, 200] {
        for mut process in processes(&[200, 4_000]) {
            let small = Work {
                values_per_tick,
                ..SMALL
            };
            process.run_together(4, [tables, small]);
            let (peak, guard_ticks) = (process.peak / MIB, process.guard_ticks);
            assert!(
                peak < 300,
                "{peak} MiB beside {values_per_tick}, {guard_ticks}"
            );
        }
    }
}

#[test]
fn a_rare_writer_runs_free_beside_large_values() {
    let rare = Work {
        values_per_tick: 1,
        period: 100,
        ..SMALL
    };
    for mut process in processes(&[200]) {
        let [large, rare] = process.run_together(20, [LARGE, rare]);
        assert!(large > 0.5 && rare == 0.0, "{large} and {rare}");
    }
}

/// The mix changes as they are slowed, so the process makes new peaks that the average does not
/// explain. Taken for a cache that is filling, the large values would reach gibibytes.
#[test]
fn large_values_among_many_small_ones_are_still_slowed() {
    for values_per_tick in [4, 50, 500] {
        for mut process in processes(&[60, 200, 310]) {
            let [large, small] =
                [(LARGE, 1), (SMALL, values_per_tick)].map(|(work, values_per_tick)| Work {
                    values_per_tick,
                    ..work
                });
            process.run_together(10, [large, small]);
            let (peak, most) = (
                process.peak / MIB,
                if process.keeps_memory { 512 } else { 64 },
            );
            assert!(peak < most, "{peak} MiB beside {values_per_tick}");
        }
    }
}
