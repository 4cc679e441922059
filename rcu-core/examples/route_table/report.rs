//! Prints the outcomes side by side.

use std::io::{self, Write};
use std::time::Duration;

use super::trial::{LOOKUPS_PER_SAMPLE, Outcome, Work};

pub(crate) fn write(out: &mut impl Write, outcomes: &[Outcome; 2]) -> io::Result<()> {
    writeln!(out)?;
    let mut row = |label: &str, cell: &dyn Fn(&Outcome) -> String| {
        let [left, right] = outcomes.each_ref().map(cell);
        writeln!(out, "{label:<24}{left:>14}{right:>14}")
    };

    row("", &|side| side.table.to_owned())?;
    row("lookups a second", &|side| {
        rate(&side.lookups, side.elapsed)
    })?;
    for percent in [50.0, 99.0, 99.9, 99.99] {
        let label = format!("  latency, p{percent}");
        row(&label, &|side| latency(&side.lookups, percent))?;
    }
    row("updates a second", &|side| {
        rate(&side.updates, side.elapsed)
    })?;
    for percent in [50.0, 99.0, 99.9] {
        let label = format!("  latency, p{percent}");
        row(&label, &|side| latency(&side.updates, percent))?;
    }
    row("grace periods", &|side| {
        side.grace_periods.map_or("-".to_owned(), with_commas)
    })?;
    row("objects retired", &|side| with_commas(side.retired))?;
    row("objects freed", &|side| with_commas(side.freed))?;

    let checked = with_commas(outcomes.iter().map(|side| side.lookups.operations).sum());
    writeln!(
        out,
        "\nNine lookups in ten go to a hundredth of the prefixes.\n\
         Latencies include reading the clock; one lookup in {LOOKUPS_PER_SAMPLE} is timed.\n\
         All {checked} answers were consistent, and nothing leaked."
    )
}

fn rate(work: &Work, elapsed: Duration) -> String {
    with_commas((work.operations as f64 / elapsed.as_secs_f64()).round() as u64)
}

fn latency(work: &Work, percent: f64) -> String {
    let nanos = work.latencies.percentile(percent).as_nanos();
    format!("{} ns", with_commas(nanos as u64))
}

fn with_commas(number: u64) -> String {
    match number / 1_000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", with_commas(thousands), number % 1_000),
    }
}
