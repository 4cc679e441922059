//! The model that the map and the set share.

use std::collections::BTreeMap;

use rcu_core::HeldIter;

use super::Fuzzed;
use super::hashers::Masked;
use super::history::{History, Label, Walk};
use super::holds::{Array, Hold, Holds};
use super::ledger::{Ledger, Tracked};
use crate::Reached;
use crate::input::Input;

pub(super) struct Model<'a> {
    pub(super) input: Input<'a>,
    pub(super) hasher: Masked,
    /// Keys are below this. Few keys meet often, and many make the table grow.
    key_bound: usize,
    /// Ordered, so that a run can be repeated.
    pub(super) entries: BTreeMap<u16, Label>,
    pub(super) history: History,
    pub(super) ledger: Ledger,
    pub(super) reached: Reached,
    /// How many more closure calls in this operation may write to the container.
    pub(super) meddlings_left: u8,
    /// The most entries that the table ever had to have room for.
    most_room: usize,
    last_capacity: usize,
}

impl<'a> Model<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        let mut input = Input::new(bytes);
        Self {
            hasher: Masked::choose(&mut input),
            key_bound: [4, 16, 64, 256][input.below(4)],
            input,
            entries: BTreeMap::new(),
            history: History::default(),
            ledger: Ledger::default(),
            reached: Reached::new(),
            meddlings_left: 0,
            most_room: 0,
            last_capacity: 0,
        }
    }

    pub(super) fn key(&mut self) -> u16 {
        self.input.below(self.key_bound) as u16
    }

    /// A run of neighbouring keys, long enough to resize the table.
    pub(super) fn keys(&mut self) -> std::ops::Range<u16> {
        let first = self.key();
        first..first + self.key() / 2
    }

    pub(super) fn get(&self, key: u16) -> Option<Label> {
        self.entries.get(&key).copied()
    }

    /// Inserts, replaces or removes, and returns what was there.
    pub(super) fn set(&mut self, key: u16, new: Option<Label>) -> Option<Label> {
        let old = match new {
            Some(label) => self.entries.insert(key, label),
            None => self.entries.remove(&key),
        };
        self.history.change(old, new);
        self.expect_room(0);
        old
    }

    /// Inserts if `key` is absent. The error is what is there otherwise.
    pub(super) fn try_insert(&mut self, key: u16, label: Label) -> Result<Label, Label> {
        if let Some(present) = self.get(key) {
            return Err(present);
        }
        self.set(key, Some(label));
        Ok(label)
    }

    pub(super) fn clear(&mut self) {
        for label in std::mem::take(&mut self.entries).into_values() {
            self.history.change(Some(label), None);
        }
    }

    /// Notes that room was asked for, and returns the capacity that this needs.
    pub(super) fn expect_room(&mut self, additional: usize) -> usize {
        let room = self.entries.len() + additional;
        self.most_room = self.most_room.max(room);
        room
    }

    pub(super) fn walk(&self) -> Walk {
        Walk::unordered(&self.history, self.entries.values().copied())
    }

    /// Runs one to three sections, with holds that last from one to the next.
    pub(super) fn sections_with_holds<'c>(
        &mut self,
        values_per_entry: usize,
        mut section: impl FnMut(&mut Self),
        hold: impl Fn(u16) -> Option<Hold<'c>>,
        hold_all: impl Fn() -> HeldIter<'c, Tracked, Fuzzed>,
        hold_entries: impl Fn() -> Array<'c>,
    ) {
        let mut holds = Holds::new(&self.ledger, values_per_entry);
        for _ in 0..=self.input.below(3) {
            section(self);
            let key = self.key();
            holds.add(hold(key), self.get(key));
            let present = self.entries.values().copied();
            holds.step(
                hold_all(),
                hold_entries(),
                present,
                &mut self.input,
                &mut self.reached,
            );
        }
    }

    /// Checks a container's size, and notes its resizes.
    pub(super) fn check_size(&mut self, len: usize, is_empty: bool, capacity: usize) {
        assert_eq!(
            (len, is_empty),
            (self.entries.len(), self.entries.is_empty())
        );
        assert!(
            capacity <= 8 * self.most_room + 64,
            "the table blew up to {capacity}"
        );
        if len > 0 && capacity != self.last_capacity {
            let grew = capacity > self.last_capacity;
            self.reached
                .insert(if grew { "growth" } else { "shrinking" });
        }
        if len > 32 && self.hasher.is_constant() {
            self.reached.insert("long chain");
        }
        self.last_capacity = capacity;
    }

    /// Checks everything that a container at rest yields.
    pub(super) fn check_contents(&self, contents: impl Iterator<Item = (u16, Label)>) {
        let mut contents: Vec<_> = contents.take(self.entries.len() + 1).collect();
        contents.sort_unstable();
        assert_eq!(contents, Vec::from_iter(self.entries.clone()));
    }

    /// After a step, perhaps checks a broadcast, and so leaves its array for a write to discard.
    pub(super) fn check_broadcast<'c>(&mut self, hold_entries: impl Fn() -> Array<'c>) {
        if self.input.below(4) == 1 {
            let mut labels = hold_entries().see();
            let mut present = Vec::from_iter(self.entries.values().copied());
            labels.sort_unstable();
            present.sort_unstable();
            assert_eq!(labels, present, "broadcast");
        }
    }

    /// Moves a kept iterator on by a few entries.
    pub(super) fn step_reader(&mut self, iter: &mut impl Iterator<Item = Label>, walk: &mut Walk) {
        for _ in 0..=self.input.below(4) {
            let next = iter.next();
            walk.check(&self.history, next);
            if next.is_some_and(|label| !self.history.is_present(label)) {
                self.reached.insert("walk over an old table");
            }
        }
    }

    pub(super) fn finish_reader(&self, iter: impl Iterator<Item = Label>, mut walk: Walk) {
        iter.for_each(|label| walk.check(&self.history, Some(label)));
        walk.check(&self.history, None);
    }
}
