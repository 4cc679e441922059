//! The results, as Markdown and as charts.

mod format;
mod svg;
mod tables;
mod targets;
mod verdict;

use crate::label::Side;
use crate::schedule::{Measured, Series};
use crate::simulation::{self, Counts, Simulation};
use crate::workload::{Figure, Scale, Unit};

/// The workloads of `headline.svg`.
const HEADLINE: [&str; 5] = [
    "read/one-thread",
    "hold/every-core",
    "replace/plain",
    "wait/busy",
    "map/get-1k-two",
];

/// Everything that one run measured.
#[derive(Debug)]
pub struct Report {
    /// How much work was done.
    pub scale: Scale,
    /// Those of one group lie together.
    pub figures: Vec<Measured>,
    /// Empty if the simulation was not chosen.
    pub simulations: Vec<Simulation>,
}

impl Report {
    /// The whole report.
    pub fn markdown(&self) -> String {
        let mut sections = vec![tables::preamble(self.scale)];
        sections.extend(tables::targets(self));
        if self.scale == Scale::Full {
            sections.extend(tables::peer_wins(&self.figures));
        }
        sections.extend(
            self.groups()
                .map(|(name, figures)| tables::group(name, figures)),
        );
        sections.extend(tables::simulations(&self.simulations));
        sections.join("\n")
    }

    /// A file name and an SVG document for each group, and one of the main figures.
    pub fn charts(&self) -> Vec<(String, String)> {
        let mut charts: Vec<_> = self
            .groups()
            .map(|(name, it)| (name, it.to_vec()))
            .collect();
        let headline = HEADLINE
            .into_iter()
            .map(|id| self.first_figure(id).cloned());
        charts.extend(
            headline
                .collect::<Option<_>>()
                .map(|figures| ("headline", figures)),
        );
        if !self.simulations.is_empty() {
            charts.push((simulation::GROUP, self.simulated_figures()));
        }
        let caption = match self.scale {
            Scale::Full => "Shorter is better. Bars are medians; lines span the samples.",
            Scale::Smoke => "Smoke run: these figures mean nothing.",
        };
        let draw = |(name, it): (_, Vec<_>)| (format!("{name}.svg"), svg::chart(&it, caption));
        charts.into_iter().map(draw).collect()
    }

    fn groups(&self) -> impl Iterator<Item = (&'static str, &[Measured])> {
        let group = |measured: &Measured| crate::workload::group_of(measured.workload);
        let runs = self.figures.chunk_by(move |a, b| group(a) == group(b));
        runs.map(move |figures| (group(&figures[0]), figures))
    }

    fn first_figure(&self, workload: &str) -> Option<&Measured> {
        self.figures
            .iter()
            .find(|measured| measured.workload == workload)
    }

    fn simulated_figures(&self) -> Vec<Measured> {
        let panel = |it: &Simulation, what: &str, count: fn(&Counts) -> u64| {
            let series = |label, counts| Series {
                label,
                samples: vec![count(counts) as f64],
            };
            let (active, slots) = (format::count(it.active), format::count(it.slots));
            Measured {
                workload: simulation::GROUP,
                figure: Figure {
                    title: format!("Simulation, {active} of {slots} active: {what}"),
                    unit: Unit::Count,
                },
                series: vec![
                    series(Side::Ours.named("tree"), &it.tree),
                    series(Side::Reference.named("flat node"), &it.flat),
                ],
            }
        };
        let panels = |it| {
            let locks = panel(it, "busiest lock", Counts::busiest);
            [locks, panel(it, "slots visited", |counts| counts.visits)]
        };
        self.simulations.iter().flat_map(panels).collect()
    }
}
