//! `route_table` as its user sees it: flags, output and exit code.

use std::time::Duration;

use crate::route_table::latency::Latencies;
use crate::route_table::locked_table::LockedTable;
use crate::route_table::options::{self, Options, Request};
use crate::route_table::rcu_table::RcuTable;
use crate::route_table::trie::Table;
use crate::support::within_timeout;

pub struct Run {
    pub code: u8,
    pub out: String,
    pub log: String,
}

/// Runs the program with `T` in the place of the RCU table.
pub fn run<T: Table + 'static>(args: &'static str) -> Run {
    within_timeout(move || {
        let (mut out, mut log) = (Vec::new(), Vec::new());
        let args = args.split_whitespace();
        let code = crate::route_table::run::<T, LockedTable>(args, &mut out, &mut log);
        let [out, log] = [out, log].map(|bytes| String::from_utf8(bytes).unwrap());
        Run { code, out, log }
    })
}

impl Run {
    fn figures(&self, label: &str) -> Vec<u64> {
        let row = self.out.lines().find_map(|line| line.strip_prefix(label));
        let cells = row.expect(label).replace(',', "");
        Vec::from_iter(cells.split_whitespace().flat_map(str::parse))
    }
}

#[test]
fn a_short_run_reports_both_tables() {
    let run = run::<RcuTable>("--threads 3 --routes 2000 --seconds 0.2");
    assert_eq!(run.code, 0, "{}", run.log);
    assert!(run.log.contains("RCU: 200ms of 200ms"), "{}", run.log);
    assert!(run.log.contains("RwLock: 200ms of 200ms"), "{}", run.log);

    for label in ["lookups a second", "updates a second", "objects retired"] {
        let figures = run.figures(label);
        assert!(
            figures.len() == 2 && !figures.contains(&0),
            "{label}: {figures:?}"
        );
    }
    assert_eq!(run.figures("objects retired"), run.figures("objects freed"));
    assert_eq!(run.figures("  latency, p99.99").len(), 2);
    assert_eq!(run.figures("grace periods").len(), 1);
}

#[test]
fn extreme_flags_work() {
    for args in [
        "--routes 1 --threads 1 --seconds 0.01 --updates 1",
        "--routes 1 --threads 8 --seconds 0.05 --updates 100000000",
        "--routes 40 --seconds 0.1 --updates 100000000",
    ] {
        let run = run::<RcuTable>(args);
        assert_eq!(run.code, 0, "{args}: {}", run.log);
    }
}

#[test]
fn flags_set_the_options() {
    let args = "--threads 7 --routes=12 --seconds 1.5 --updates 9".split(' ');
    let expected = Options {
        threads: 7,
        routes: 12,
        duration: Duration::from_millis(1_500),
        updates_per_second: 9,
    };
    assert_eq!(options::parse(args).unwrap(), Request::Run(expected));
}

#[test]
fn bad_flags_get_the_cause_the_usage_and_code_2() {
    for (args, cause) in [
        ("--threads 0", "--threads takes 1 to 512"),
        ("--threads 100000", "--threads takes"),
        ("--threads -1", "--threads takes"),
        ("--threads many", "--threads takes"),
        ("--routes 0", "--routes takes"),
        ("--routes 99999999999999999999999", "--routes takes"),
        ("--routes --seconds 1", "--routes takes"),
        ("--seconds 0", "--seconds takes"),
        ("--seconds 1e300", "--seconds takes"),
        ("--seconds NaN", "--seconds takes"),
        ("--updates 0", "--updates takes"),
        ("--seconds", "missing argument for option '--seconds'"),
        ("--fast", "--fast"),
        ("stray", "stray"),
    ] {
        let run = run::<RcuTable>(args);
        assert_eq!((run.code, run.out.as_str()), (2, ""), "{args}");
        let (first_line, rest) = run.log.split_once('\n').unwrap();
        assert!(first_line.contains(cause), "{args}: {first_line}");
        assert!(rest.contains("Usage: route_table"), "{args}");
    }
}

#[test]
fn help_is_not_an_error() {
    let run = run::<RcuTable>("--help");
    assert_eq!((run.code, run.log.as_str()), (0, ""));
    assert!(run.out.starts_with("Usage: route_table"));
}

#[test]
fn percentiles_are_within_a_bucket_of_the_truth() {
    let (mut all, mut slow_half) = (Latencies::default(), Latencies::default());
    (1..=5_000).for_each(|nanos| all.record(Duration::from_nanos(nanos)));
    (5_001..=10_000).for_each(|nanos| slow_half.record(Duration::from_nanos(nanos)));
    all.merge(&slow_half);

    for (percent, truth) in [(0.25, 25), (50.0, 5_000), (99.0, 9_900), (100.0, 10_000)] {
        let nanos = all.percentile(percent).as_nanos();
        let allowed = truth - truth / 32..=truth;
        assert!(allowed.contains(&nanos), "p{percent} is {nanos}");
    }
}
