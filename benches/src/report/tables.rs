//! The sections of the Markdown report.

use std::env::consts::{ARCH, OS};

use super::format::{amount, number, table};
use super::page::cell;
use super::verdict::{Outcome, judge};
use super::{Report, targets};
use crate::schedule::Measured;
use crate::threads::cores;
use crate::workload::Scale;

pub(super) fn machine(scale: Scale) -> String {
    let cpuinfo = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpuinfo
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    let model = model.map_or("Unknown processor", |(_, name)| name.trim());
    let liburcu = if cfg!(feature = "liburcu") {
        "With"
    } else {
        "Without"
    };
    let allocator = if cfg!(feature = "mimalloc") {
        "mimalloc"
    } else {
        "the system allocator"
    };
    let warning = match scale {
        Scale::Smoke => "**Smoke run: the times and sizes mean nothing.**\n\n",
        Scale::Full if cfg!(debug_assertions) => "**Debug build: the times mean nothing.**\n\n",
        Scale::Full => "",
    };
    format!(
        "{warning}Measured on: {model}, {} cores, {ARCH} {OS}, {allocator}. {liburcu} liburcu.\n",
        cores()
    )
}

pub(super) fn preamble(scale: Scale) -> String {
    format!(
        "# rcu-core beside its peers\n\n{}\n\
         Less is better, except of a percentage or a rate. A time is for one operation on one thread unless\n\
         its title says otherwise, and an update's includes freeing what it retired. Outside the targets,\n\
         a ratio is a contender's figure divided by the first contender's.\n",
        machine(scale)
    )
}

/// The targets of the workloads that ran.
pub(super) fn targets(report: &Report) -> Option<String> {
    let (mut rows, mut outcomes) = (Vec::new(), Vec::new());
    for target in targets::all() {
        let Some(measured) = report.first_figure(target.workload) else {
            continue;
        };
        let verdict = judge(target, measured, report);
        let result = if report.scale == Scale::Smoke && verdict.outcome != Outcome::NotRun {
            "not judged".to_owned()
        } else {
            outcomes.push(verdict.outcome);
            format!(
                "{}{}",
                word(verdict.outcome),
                if verdict.is_close { " (close)" } else { "" }
            )
        };
        let (work, ours) = (measured.figure.title.clone(), target.ours.name.to_owned());
        rows.push([work, ours, verdict.target, verdict.measured, result]);
    }
    let [met, missed, not_run] = [Outcome::Met, Outcome::Missed, Outcome::NotRun].map(|wanted| {
        outcomes
            .iter()
            .filter(|&&outcome| outcome == wanted)
            .count()
    });
    (!rows.is_empty()).then(|| {
        format!(
            "## Targets\n\n{}\n{met} met, {missed} missed, {not_run} not run. \"Close\" means that \
             quartiles in place of medians could turn\nthe result. `.ci/read-path` checks the \
             instructions of a read.\n",
            table(&["Work", "Ours", "Target", "Measured", "Result"], &rows)
        )
    })
}

fn word(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Met => "met",
        Outcome::Missed => "**missed**",
        Outcome::NotRun => "not run",
    }
}

/// Every figure in which someone else beats the first contender, which is our default.
pub(super) fn peer_wins<'a>(figures: impl Iterator<Item = &'a Measured>) -> String {
    let row = |measured: &Measured| {
        let entry = |it| cell(measured, it).replace("**", "");
        let winners = measured.series.iter().filter(|it| measured.is_won_by(it));
        let winners = Vec::from_iter(winners.map(|it| format!("{} {}", it.label.name, entry(it))));
        let (title, ours) = (measured.figure.title.clone(), entry(&measured.series[0]));
        (!winners.is_empty()).then(|| [title, ours, winners.join("; ")])
    };
    let rows = Vec::from_iter(figures.filter_map(row));
    table(&["Work", "Ours, by default", "Better"], &rows)
}

pub(super) fn group(name: &str, figures: &[Measured]) -> String {
    let mut rows = Vec::new();
    for Measured { figure, series, .. } in figures {
        let mut title = figure.title.clone();
        for one in series {
            let at = |share| amount(one.quantile(share), figure.unit);
            let spread = match one.samples.len() {
                1 => "one sample".to_owned(),
                samples => format!("{} to {} in {samples}", at(0.0), at(1.0)),
            };
            let ratio = number(one.median() / series[0].median());
            rows.push([
                std::mem::take(&mut title),
                one.label.name.into(),
                at(0.5),
                spread,
                ratio,
            ]);
        }
    }
    format!(
        "## Group `{name}`\n\n{}",
        table(&["Work", "Contender", "Median", "Spread", "Ratio"], &rows)
    )
}
