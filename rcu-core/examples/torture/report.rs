//! What a domain's turn found.

use std::collections::BTreeMap;
use std::fmt;

use super::holds::Holds;
use super::litmus::Outcomes;
use super::load::Floods;
use super::pipeline::FREE;
use super::readers::Tally;
use super::waits::Wait;

pub struct Report {
    pub tally: Tally,
    pub uses: BTreeMap<Wait, u64>,
    pub floods: Floods,
    pub holds: Holds,
    pub litmus: Outcomes,
    pub grace_periods: u64,
    pub callbacks_left: u64,
    pub panics: u64,
}

impl Report {
    pub fn failures(&self) -> Vec<String> {
        let errors = [
            (
                self.tally.too_old(),
                "reads saw an age of 2 or more: a wait ended early",
            ),
            (self.holds.too_early, "holds had their values dropped"),
            (self.holds.stale, "broadcasts missed a finished write"),
            (
                self.holds.leaked,
                "values outlived their holds and a barrier",
            ),
            (self.litmus[0][0], "litmus rounds had the forbidden outcome"),
            (
                self.floods.errors,
                "barriers found callbacks unfinished or out of order",
            ),
            (
                self.callbacks_left,
                "callbacks were left after the last barrier",
            ),
            (self.panics, "callbacks panicked"),
        ];
        let found = errors.into_iter().filter(|&(count, _)| count > 0);
        found
            .map(|(count, what)| format!("{count} {what}"))
            .collect()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_row(f, "age", 0..=FREE)?;
        for (flavour, ages) in &self.tally.ages {
            write_row(f, &format!("{flavour:?}"), ages)?;
        }
        let uses = Vec::from_iter(
            self.uses
                .iter()
                .map(|(wait, count)| format!("{wait:?} {count}")),
        );
        writeln!(f, "  waits:  {}", uses.join(", "))?;
        writeln!(
            f,
            "  load:   {} grace periods, {} reader threads, {} callbacks in {} floods",
            self.grace_periods, self.tally.threads, self.floods.callbacks, self.floods.barriers,
        )?;
        writeln!(f, "  holds:  taken {}", self.holds.taken)?;
        let [[neither, reader_first], [updater_first, both]] = self.litmus;
        writeln!(
            f,
            "  litmus: reader first {reader_first}, updater first {updater_first}, \
             both stores seen {both}, neither (forbidden) {neither}",
        )
    }
}

fn write_row(
    f: &mut fmt::Formatter<'_>,
    label: &str,
    cells: impl IntoIterator<Item = impl fmt::Display>,
) -> fmt::Result {
    write!(f, "  {label:<7}")?;
    for (age, cell) in cells.into_iter().enumerate() {
        let width = [12, 9].get(age).unwrap_or(&4);
        write!(f, " {cell:>width$}")?;
    }
    writeln!(f)
}
