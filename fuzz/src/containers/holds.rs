//! Holds that are kept from one section to the next, while their container changes.

use std::collections::BTreeSet;

use rcu_core::{Held, HeldEntries, HeldIter, hash_map};

use super::Fuzzed;
use super::history::Label;
use super::ledger::{Ledger, Tracked};
use crate::Reached;
use crate::input::Input;

pub(super) type Hold<'c> = Held<'c, Tracked, Fuzzed>;

/// What `hold_entries` returns.
#[derive(Clone)]
pub(super) enum Array<'c> {
    Values(HeldEntries<'c, Tracked, Fuzzed>),
    Pairs(hash_map::HeldEntries<'c, Tracked, Tracked, Fuzzed>),
}

impl Array<'_> {
    pub(super) fn see(&self) -> Vec<Label> {
        match self {
            Self::Values(values) => values.iter().map(Tracked::see).collect(),
            Self::Pairs(pairs) => pairs.iter().map(super::map::see).collect(),
        }
    }
}

pub(super) struct Holds<'c> {
    alive: Vec<Hold<'c>>,
    /// Each with what it showed when it was taken.
    arrays: Vec<(Array<'c>, Vec<Label>)>,
    /// How many tracked values each entry keeps alive.
    values_per_entry: usize,
    ledger: Ledger,
}

impl<'c> Holds<'c> {
    pub(super) fn new(ledger: &Ledger, values_per_entry: usize) -> Self {
        Self {
            alive: Vec::new(),
            arrays: Vec::new(),
            values_per_entry,
            ledger: ledger.clone(),
        }
    }

    /// Keeps the result of a lookup, which should have found `expected`.
    pub(super) fn add(&mut self, found: Option<Hold<'c>>, expected: Option<Label>) {
        assert_eq!(found.as_ref().map(|hold| hold.label), expected, "hold");
        self.alive.extend(found);
    }

    /// Between sections: keeps some of `all` and perhaps `array`, each of which should be those
    /// `present`, and clones and releases some holds. Then it may check that just the present and held
    /// entries are alive.
    pub(super) fn step(
        &mut self,
        all: HeldIter<'c, Tracked, Fuzzed>,
        array: Array<'c>,
        present: impl Iterator<Item = Label>,
        input: &mut Input,
        reached: &mut Reached,
    ) {
        let present = BTreeSet::from_iter(present);
        let mut all = Vec::from_iter(all);
        all.sort_by_key(|hold| hold.label);
        assert!(all.iter().map(|hold| &hold.label).eq(&present), "hold all");

        let (stride, mut verdicts) = (1 + input.below(8), input.byte());
        self.alive.retain(|_| {
            verdicts = verdicts.rotate_right(1);
            verdicts % 4 != 0
        });
        self.alive.extend(all.into_iter().step_by(stride));
        let original = self.alive.get(input.below(self.alive.len() + 1));
        self.alive.extend(original.cloned());
        self.step_arrays(array, &present, input);

        if input.flag() {
            let mut entries = present.clone();
            entries.extend(self.alive.iter().map(|hold| hold.label));
            let without_arrays = entries.len();
            entries.extend(self.arrays.iter().flat_map(|(_, labels)| labels));
            reached.extend((entries.len() > without_arrays).then_some("value kept by an array"));
            self.ledger
                .assert_alive(self.values_per_entry * entries.len());
            reached.extend((entries != present).then_some("value kept back"));
        }
        self.alive.iter().for_each(|hold| _ = hold.see());
        for (array, labels) in &self.arrays {
            assert_eq!(array.see(), *labels, "a held array changed");
        }
        self.ledger.end_section();
    }

    fn step_arrays(&mut self, array: Array<'c>, present: &BTreeSet<Label>, input: &mut Input) {
        let labels = array.see();
        let mut sorted = labels.clone();
        sorted.sort_unstable();
        assert!(sorted.iter().eq(present), "hold entries");
        self.arrays.push((array, labels));
        let chosen = input.below(self.arrays.len());
        match input.below(4) {
            0 | 1 => drop(self.arrays.swap_remove(chosen)),
            2 => self.arrays.push(self.arrays[chosen].clone()),
            _ => {}
        }
    }
}
