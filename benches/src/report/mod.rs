//! The results, as Markdown and as charts.

mod format;
mod page;
mod svg;
mod tables;
mod targets;
mod verdict;

pub use page::Page;

use crate::label::Side;
use crate::schedule::Measured;
use crate::workload::{Scale, split_reference};

/// The workloads of `headline.svg`, which are what a service meets, and their titles there.
const HEADLINE: [(&str, &str); 6] = [
    ("read/every-core", "Read a value, on every core"),
    ("hold/every-core", "Read across an await, on every core"),
    (
        "broadcast/steady",
        "Broadcast to 10,000: time for each subscriber",
    ),
    (
        "broadcast/churn",
        "The same, with a join and a leave before each broadcast",
    ),
    (
        "replace/destructor",
        "Replace a value that has a destructor",
    ),
    (
        "map/strings-0",
        "Look up among 1,000 string keys, SipHash, two threads",
    ),
];

/// Everything that one run measured.
#[derive(Debug)]
pub struct Report {
    /// How much work was done.
    pub scale: Scale,
    /// Those of one group lie together.
    pub figures: Vec<Measured>,
}

impl Report {
    /// The whole report.
    pub fn markdown(&self) -> String {
        let mut sections = vec![tables::preamble(self.scale)];
        sections.extend(tables::targets(self));
        if self.scale == Scale::Full {
            let wins = tables::peer_wins(self.figures.iter());
            sections.push(format!("## Where a peer wins\n\n{wins}"));
        }
        sections.extend(
            self.groups()
                .map(|(name, figures)| tables::group(name, figures)),
        );
        sections.join("\n")
    }

    /// A file name and an SVG document for each group, and one of the main figures.
    pub fn charts(&self) -> Vec<(String, String)> {
        let mut charts: Vec<_> = self
            .groups()
            .map(|(name, it)| (name, it.to_vec()))
            .collect();
        charts.extend(self.headline().map(|figures| ("headline", figures)));
        let caption = match self.scale {
            Scale::Full => {
                "Less time or memory is better. Bars are medians; lines span the samples."
            }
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

    /// Our default beside the peers.
    fn headline(&self) -> Option<Vec<Measured>> {
        let panel = |(id, title): (_, &str)| {
            let mut measured = self.first_figure(id)?.clone();
            measured.figure.title = title.to_owned();
            let default = measured.series[0].label;
            measured.series.retain(|it| {
                it.label == default || matches!(it.label.side, Side::Peer | Side::Lock)
            });
            Some(measured)
        };
        HEADLINE.into_iter().map(panel).collect()
    }

    /// The figures of the workload `id`, or with `id#2` its second.
    fn named(&self, reference: &str) -> impl Iterator<Item = &Measured> {
        let (id, place) = split_reference(reference);
        let figures = self.figures.iter().filter(move |it| it.workload == id);
        figures
            .skip(place.unwrap_or(0))
            .take(place.map_or(usize::MAX, |_| 1))
    }

    fn first_figure(&self, reference: &str) -> Option<&Measured> {
        self.named(reference).next()
    }
}
