//! Taking every sample, in an order that spreads each contender's over the whole run.

use std::io::{IsTerminal, stderr};
use std::time::Instant;

use crate::label::{Label, Side};
use crate::sample::Request;
use crate::workload::{Figure, Scale, Workload};

/// Every sample of one figure.
#[derive(Clone, Debug)]
pub struct Measured {
    /// The id of the workload that yields it.
    pub workload: &'static str,
    /// What was measured.
    pub figure: Figure,
    /// In the order of the workload's contenders.
    pub series: Vec<Series>,
}

/// One contender's samples of one figure. There is at least one.
#[derive(Clone, Debug)]
pub struct Series {
    /// Whose they are.
    pub label: Label,
    /// In no order.
    pub samples: Vec<f64>,
}

/// The sample that `share` of the others lie below, or the mean of the two nearest.
pub(crate) fn quantile(samples: &[f64], share: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let place = (sorted.len() - 1) as f64 * share;
    (sorted[place.floor() as usize] + sorted[place.ceil() as usize]) / 2.0
}

impl Measured {
    /// Whether `series` is a peer's, and more than 1% better than the first, which is our default's.
    pub(crate) fn is_won_by(&self, series: &Series) -> bool {
        let (ours, theirs) = (self.series[0].median(), series.median());
        let is_better = match self.figure.unit.is_more_better() {
            true => theirs > ours * 1.01,
            false => theirs < ours * 0.99,
        };
        is_better && matches!(series.label.side, Side::Peer | Side::Lock)
    }
}

impl Series {
    pub(crate) fn quantile(&self, share: f64) -> f64 {
        quantile(&self.samples, share)
    }

    pub(crate) fn median(&self) -> f64 {
        self.quantile(0.5)
    }
}

/// Samples each workload for its number of rounds, with progress on stderr.
///
/// # Errors
/// Stops at the first sample that fails.
pub fn measure(workloads: &[Workload], scale: Scale) -> Result<Vec<Measured>, String> {
    let mut tallies: Vec<Tally<'_>> = workloads.iter().map(Tally::new).collect();
    let total: usize = workloads
        .iter()
        .map(|it| it.rounds * it.contenders.len())
        .sum();
    let rounds = workloads
        .iter()
        .map(|workload| workload.rounds)
        .max()
        .unwrap_or(0);
    let (began, mut done) = (Instant::now(), 0);
    let is_terminal = stderr().is_terminal();
    for round in 0..rounds {
        let progress = |done: usize| {
            let (percent, seconds) = (100 * done / total, began.elapsed().as_secs());
            format!(
                "round {} of {rounds}, {percent}% of the samples, {seconds} s",
                round + 1
            )
        };
        let mut last_group = "";
        for tally in tallies
            .iter_mut()
            .filter(|tally| round < tally.workload.rounds)
        {
            let workload = tally.workload;
            if is_terminal {
                eprint!("\r\x1b[K{}: {}", progress(done), workload.id);
            } else if std::mem::replace(&mut last_group, workload.group()) != workload.group() {
                eprintln!("{}: {last_group}", progress(done));
            }
            tally.take_round(round, scale)?;
            done += workload.contenders.len();
        }
    }
    if is_terminal {
        eprint!("\r\x1b[K");
    }
    eprintln!("{total} samples in {} s", began.elapsed().as_secs());
    Ok(tallies
        .into_iter()
        .flat_map(|tally| tally.figures)
        .collect())
}

/// One workload's samples so far.
struct Tally<'a> {
    workload: &'a Workload,
    /// The size of each contender's next batch.
    operations: Vec<u64>,
    figures: Vec<Measured>,
}

impl<'a> Tally<'a> {
    fn new(workload: &'a Workload) -> Self {
        let labels = workload.contenders.iter().map(|contender| contender.label);
        let series: Vec<_> = labels
            .map(|label| Series {
                label,
                samples: Vec::new(),
            })
            .collect();
        let unmeasured = |figure: &Figure| Measured {
            workload: workload.id,
            figure: figure.clone(),
            series: series.clone(),
        };
        Self {
            workload,
            operations: vec![0; series.len()],
            figures: workload.figures.iter().map(unmeasured).collect(),
        }
    }

    /// A different contender goes first in each round.
    fn take_round(&mut self, round: usize, scale: Scale) -> Result<(), String> {
        let contenders = &self.workload.contenders;
        for index in (0..contenders.len()).map(|turn| (turn + round) % contenders.len()) {
            let request = Request {
                workload: self.workload.id,
                contender: contenders[index].label.name,
                scale,
                operations: self.operations[index],
            };
            let sample = request.run_in_child()?;
            assert_eq!(
                sample.values.len(),
                self.figures.len(),
                "{request:?}: a value a figure"
            );
            self.operations[index] = sample.operations;
            for (figure, value) in self.figures.iter_mut().zip(sample.values) {
                figure.series[index].samples.push(value);
            }
        }
        Ok(())
    }
}
