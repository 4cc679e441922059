//! The sections of the Markdown report.

use std::env::consts::{ARCH, OS};

use super::format::{amount, count, number, table};
use super::verdict::{Outcome, judge};
use super::{Report, targets};
use crate::label::Side;
use crate::schedule::{Measured, Series};
use crate::simulation::{self, LOCKS_OVER_FANOUT, Simulation};
use crate::threads::cores;
use crate::workload::Scale;

pub(super) fn preamble(scale: Scale) -> String {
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
        "# rcu-core beside its peers\n\n{warning}\
         {model}, {} cores, {ARCH} {OS}, {allocator}. {liburcu} liburcu.\n\n\
         Less is better everywhere. A time is for one operation on one thread unless its title says\n\
         otherwise, and an update's includes freeing what it retired. A ratio above 1 means more\n\
         than the first contender.\n",
        cores()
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
    if let Some(excess) = report
        .simulations
        .iter()
        .map(Simulation::locks_over_fanout)
        .max()
    {
        let outcome = if excess <= LOCKS_OVER_FANOUT {
            Outcome::Met
        } else {
            Outcome::Missed
        };
        outcomes.push(outcome);
        rows.push([
            "Simulation: locks of any one node".to_owned(),
            "the tree".to_owned(),
            format!("no more than its fanout + {LOCKS_OVER_FANOUT}"),
            format!("fanout + {excess}"),
            word(outcome).to_owned(),
        ]);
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
            table(["Work", "Ours", "Target", "Measured", "Result"], &rows)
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
pub(super) fn peer_wins(figures: &[Measured]) -> Option<String> {
    let row = |measured: &Measured| {
        let unit = measured.figure.unit;
        let entry = |it: &Series| format!("{} {}", it.label.name, amount(it.median(), unit));
        let ours = measured.series.first()?;
        let wins = |it: &&Series| {
            matches!(it.label.side, Side::Peer | Side::Lock) && it.median() < ours.median()
        };
        let winners: Vec<_> = measured.series.iter().filter(wins).map(entry).collect();
        (!winners.is_empty()).then(|| {
            [
                measured.figure.title.clone(),
                entry(ours),
                winners.join("; "),
            ]
        })
    };
    let rows: Vec<_> = figures.iter().filter_map(row).collect();
    let table = table(["Work", "Ours, by default", "Better"], &rows);
    (!rows.is_empty()).then(|| format!("## Where a peer wins\n\n{table}"))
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
        table(["Work", "Contender", "Median", "Spread", "Ratio"], &rows)
    )
}

pub(super) fn simulations(simulations: &[Simulation]) -> Option<String> {
    let headings = [
        "Slots",
        "Active",
        "Tree: nodes",
        "Tree: all locks",
        "Tree: busiest node's",
        "Flat: locks",
        "Tree: slots visited",
        "Flat: slots visited",
    ];
    let row = |Simulation {
                   slots,
                   active,
                   tree,
                   flat,
               }: &Simulation| {
        let (nodes, locks) = (tree.locks.len() as u64, tree.locks.iter().sum());
        [
            *slots,
            *active,
            nodes,
            locks,
            tree.busiest(),
            flat.busiest(),
            tree.visits,
            flat.visits,
        ]
        .map(count)
    };
    let rows: Vec<_> = simulations.iter().map(row).collect();
    (!rows.is_empty()).then(|| {
        format!(
            "## {}\n\nCounts, not times: one thread drives the real tree code, and every active slot \
             reports for itself.\nThe flat node is a model with one lock over one list of every \
             slot.\n\n{}",
            simulation::TITLE,
            table(headings, &rows)
        )
    })
}
