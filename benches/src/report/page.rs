//! Rewriting the generated blocks of a Markdown page.
//!
//! A block lies between a marker, on a line of its own, and `<!-- end -->`.
//!
//! | Marker | Block |
//! |---|---|
//! | `<!-- rows: FIGURE... -->` | A table with a row for each figure |
//! | `<!-- columns: FIGURE... -->` | A table with a column for each figure |
//! | `<!-- other wins -->` | Where a peer wins, among the figures that are in no table |
//! | `<!-- machine -->` | What it was measured on |
//!
//! A `FIGURE` is a workload's id for all its figures, or `id#2` for its second. A block that needs a
//! workload that was not run is left alone. A build with mimalloc rewrites only the blocks whose
//! markers start with `<!-- mimalloc`, and any other build only the rest.

use super::format::{amount, ratio, table};
use super::{Report, tables};
use crate::label::{Label, Side};
use crate::schedule::{Measured, Series};
use crate::workload::split_reference;
use crate::workloads;

const END: &str = "<!-- end -->\n";

/// A page whose markers are all valid.
#[derive(Debug)]
pub struct Page<'a> {
    blocks: Vec<Block<'a>>,
    /// What follows the last block.
    rest: &'a str,
}

#[derive(Debug)]
struct Block<'a> {
    /// The text since the last block, up to the end of the marker's line.
    before: &'a str,
    is_for_mimalloc: bool,
    kind: Kind,
    references: Vec<&'a str>,
    old: &'a str,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Rows,
    Columns,
    OtherWins,
    Machine,
}

impl<'a> Page<'a> {
    /// # Errors
    /// Names a marker that is unknown or has no end, or a figure that does not exist.
    pub fn parse(mut text: &'a str) -> Result<Self, String> {
        let mut blocks = Vec::new();
        while let Some((prose, after)) = text.split_once("<!-- ") {
            let (marker, after) = after.split_once(" -->\n").ok_or("a marker is not closed")?;
            let (old, rest) = after
                .split_once(END)
                .filter(|(old, _)| !old.contains("<!-- "))
                .ok_or_else(|| format!("the block '{marker}' has no end"))?;
            let plain = marker.strip_prefix("mimalloc ");
            let words = plain.unwrap_or(marker);
            let (kind, references) = words.split_once(':').unwrap_or((words, ""));
            let references = Vec::from_iter(references.split_whitespace());
            let kind = match (kind, references.is_empty()) {
                ("rows", false) => Kind::Rows,
                ("columns", false) => Kind::Columns,
                ("other wins", true) => Kind::OtherWins,
                ("machine", true) => Kind::Machine,
                _ => return Err(format!("unknown marker '{marker}'")),
            };
            references.iter().try_for_each(|it| check_exists(it))?;
            blocks.push(Block {
                before: &text[..prose.len() + "<!--  -->\n".len() + marker.len()],
                is_for_mimalloc: plain.is_some(),
                kind,
                references,
                old,
            });
            text = rest;
        }
        Ok(Self { blocks, rest: text })
    }

    /// The page's text, with the figures of `report`.
    pub fn rewritten(&self, report: &Report) -> String {
        let mut text = String::new();
        for block in &self.blocks {
            let new = self.fill(block, report).map(|it| format!("\n{it}\n"));
            text.extend([block.before, new.as_deref().unwrap_or(block.old), END]);
        }
        text + self.rest
    }

    fn own_blocks(&self) -> impl Iterator<Item = &Block<'a>> {
        self.blocks.iter().filter(|block| block.is_own())
    }

    fn fill(&self, block: &Block<'_>, report: &Report) -> Option<String> {
        let has_run = |reference: &str| report.first_figure(reference).is_some();
        if !block.is_own() || !block.references.iter().all(|it| has_run(it)) {
            return None;
        }
        let figures = Vec::from_iter(block.figures(report));
        match block.kind {
            Kind::Rows => Some(as_table(comparison(&figures), "Work")),
            Kind::Columns => Some(as_table(transposed(&comparison(&figures)), "")),
            Kind::Machine => Some(tables::machine(report.scale)),
            Kind::OtherWins => workloads::all().iter().all(|it| has_run(it.id)).then(|| {
                let shown = Vec::from_iter(self.own_blocks().flat_map(|it| it.figures(report)));
                let is_shown = |figure| shown.iter().any(|&it| std::ptr::eq(it, figure));
                tables::peer_wins(report.figures.iter().filter(|&it| !is_shown(it)))
            }),
        }
    }
}

impl Block<'_> {
    fn is_own(&self) -> bool {
        self.is_for_mimalloc == cfg!(feature = "mimalloc")
    }

    fn figures<'r>(&self, report: &'r Report) -> impl Iterator<Item = &'r Measured> {
        self.references.iter().flat_map(|it| report.named(it))
    }
}

fn check_exists(reference: &str) -> Result<(), String> {
    let (id, place) = split_reference(reference);
    let exists = workloads::all()
        .iter()
        .any(|it| it.id == id && place.unwrap_or(0) < it.figures.len());
    exists
        .then_some(())
        .ok_or_else(|| format!("no figure '{reference}'"))
}

/// A row of the contenders' names, and a row for each figure.
fn comparison(figures: &[&Measured]) -> Vec<Vec<String>> {
    let mut labels: Vec<Label> = Vec::new();
    for series in figures.iter().flat_map(|measured| &measured.series) {
        if !labels.contains(&series.label) {
            labels.push(series.label);
        }
    }
    let names = labels.iter().map(|label| label.name.to_owned());
    let mut grid = vec![[String::new()].into_iter().chain(names).collect()];
    for measured in figures {
        let cells = labels.iter().map(|&label| {
            let series = measured.series.iter().find(|it| it.label == label);
            series.map_or_else(String::new, |series| cell(measured, series))
        });
        let title = measured.figure.title.clone();
        grid.push([title].into_iter().chain(cells).collect());
    }
    grid
}

/// The median, with its ratio to our default's, and in bold if a peer wins.
pub(super) fn cell(measured: &Measured, series: &Series) -> String {
    let (ours, unit) = (&measured.series[0], measured.figure.unit);
    let mut cell = amount(series.median(), unit);
    let is_compared = ours.label.side == Side::Ours && ours.label != series.label;
    if let Some(ratio) =
        ratio(series.median() / ours.median()).filter(|_| is_compared && !unit.is_more_better())
    {
        cell += &format!(" ({ratio})");
    }
    if measured.is_won_by(series) {
        cell = format!("**{cell}**");
    }
    cell
}

fn transposed(grid: &[Vec<String>]) -> Vec<Vec<String>> {
    let column = |index: usize| grid.iter().map(|row| row[index].clone()).collect();
    (0..grid[0].len()).map(column).collect()
}

fn as_table(mut grid: Vec<Vec<String>>, corner: &str) -> String {
    grid[0][0] = corner.to_owned();
    table(&grid[0], &grid[1..])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::label::{CELL, EPOCH, SEIZE};
    use crate::workload::{Figure, Scale, Unit};

    fn report() -> Report {
        let series = [(CELL, 2.0), (EPOCH, 10.0), (SEIZE, 1.0)].map(|(label, time)| Series {
            label,
            samples: vec![time],
        });
        Report {
            scale: Scale::Full,
            figures: vec![Measured {
                workload: "read/one-thread",
                figure: Figure {
                    title: "Read".to_owned(),
                    unit: Unit::Nanoseconds,
                },
                series: series.into(),
            }],
        }
    }

    #[test]
    fn only_the_blocks_that_were_measured_change() {
        let (own, other) = match cfg!(feature = "mimalloc") {
            true => ("mimalloc ", ""),
            false => ("", "mimalloc "),
        };
        let kept = format!(
            "Prose.\n<!-- {other}rows: read/one-thread -->\nold\n{END}\
             <!-- {own}rows: read/one-thread read/qsbr -->\nold\n{END}\
             <!-- {own}other wins -->\nold\n{END}<!-- {own}rows: read/one-thread#1 -->\n"
        );
        let new = format!(
            "{kept}\n\
             | Work | RcuCell | crossbeam-epoch | seize               |\n\
             | ---- | ------- | --------------- | ------------------- |\n\
             | Read | 2.00 ns | 10.0 ns (5.0×)  | **1.00 ns (0.50×)** |\n\n{END}More.\n"
        );
        for page in [&format!("{kept}old\n{END}More.\n"), &new] {
            assert_eq!(Page::parse(page).unwrap().rewritten(&report()), new);
        }
    }

    #[test]
    fn a_wrong_marker_is_named() {
        for (page, named) in [
            ("<!-- rows: read/none -->\n<!-- end -->\n", "'read/none'"),
            (
                "<!-- rows: read/qsbr#2 -->\n<!-- end -->\n",
                "'read/qsbr#2'",
            ),
            (
                "<!-- rows: read/qsbr#0 -->\n<!-- end -->\n",
                "'read/qsbr#0'",
            ),
            ("<!-- table -->\n<!-- end -->\n", "'table'"),
            (
                "<!-- machine -->\n<!-- machine -->\n<!-- end -->\n",
                "no end",
            ),
        ] {
            let error = Page::parse(page).unwrap_err();
            assert!(error.contains(named), "{error}");
        }
    }
}
