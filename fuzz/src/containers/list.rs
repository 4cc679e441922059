//! `RcuList` and `RcuHList`, against a `Vec`.

use rcu_core::list::{Cursor, Iter, Position};
use rcu_core::{Domain, HeldIter, RcuHList, RcuList, ReadGuard};

use super::Fuzzed;
use super::history::{History, Label, Walk};
use super::holds::{Array, Holds};
use super::ledger::{Ledger, Tracked};
use crate::Reached;
use crate::input::Input;

/// Runs the operations that `bytes` spell, on the kind of list that they name.
///
/// # Panics
/// Panics if the list differs from its model, a reader sees what it must not, or a value is not
/// dropped exactly once and after its readers.
pub fn run(bytes: &[u8]) -> Reached {
    let mut input = Input::new(bytes);
    let is_hlist = input.flag();
    let driver = Driver {
        input,
        model: Vec::new(),
        history: History::default(),
        ledger: Ledger::default(),
        reached: Reached::from([if is_hlist { "hlist" } else { "list" }]),
    };
    if is_hlist {
        driver.run::<RcuHList<_, _>>()
    } else {
        driver.run::<RcuList<_, _>>()
    }
}

/// What the two lists have in common.
trait List:
    Default + Clone + PartialEq + Extend<Tracked> + FromIterator<Tracked> + IntoIterator<Item = Tracked>
{
    fn iter<'a>(&'a self, guard: &'a ReadGuard<Fuzzed>) -> Iter<'a, Tracked, Fuzzed>;
    fn front<'a>(&'a self, guard: &'a ReadGuard<Fuzzed>) -> Option<&'a Tracked>;
    fn hold_all(&self) -> HeldIter<'_, Tracked, Fuzzed>;
    fn hold_entries(&self) -> Array<'_>;
    fn is_empty(&self) -> bool;
    fn lock(&self) -> Cursor<'_, Tracked, Fuzzed>;
    fn push_front(&self, value: Tracked);
    fn push_back(&self, value: Tracked);
    fn extend_shared(&self, values: Vec<Tracked>);
    fn retain(&self, keep: impl FnMut(&Tracked) -> bool);
    fn clear(&self);
}

macro_rules! impl_list {
    ($List:ident, push_back = $push_back:expr) => {
        impl List for $List<Tracked, Fuzzed> {
            fn iter<'a>(&'a self, guard: &'a ReadGuard<Fuzzed>) -> Iter<'a, Tracked, Fuzzed> {
                self.iter(guard)
            }
            fn front<'a>(&'a self, guard: &'a ReadGuard<Fuzzed>) -> Option<&'a Tracked> {
                self.front(guard)
            }
            fn hold_all(&self) -> HeldIter<'_, Tracked, Fuzzed> {
                self.hold_all()
            }
            fn hold_entries(&self) -> Array<'_> {
                Array::Values(self.hold_entries())
            }
            fn is_empty(&self) -> bool {
                self.is_empty()
            }
            fn lock(&self) -> Cursor<'_, Tracked, Fuzzed> {
                self.lock()
            }
            fn push_front(&self, value: Tracked) {
                self.push_front(value);
            }
            fn push_back(&self, value: Tracked) {
                $push_back(self, value);
            }
            fn extend_shared(mut self: &Self, values: Vec<Tracked>) {
                Extend::extend(&mut self, values);
            }
            fn retain(&self, keep: impl FnMut(&Tracked) -> bool) {
                self.retain(keep);
            }
            fn clear(&self) {
                self.clear();
            }
        }
    };
}

impl_list!(RcuList, push_back = RcuList::push_back);
impl_list!(
    RcuHList,
    push_back = |list, value| List::extend_shared(list, vec![value])
);

/// An iterator that is kept across changes.
#[derive(Clone)]
struct Reader<'a> {
    iter: Iter<'a, Tracked, Fuzzed>,
    walk: Walk,
    standing_on: Option<Label>,
}

impl<'a> Reader<'a> {
    fn step(&mut self, history: &History) -> bool {
        self.standing_on = self.iter.next().map(Tracked::see);
        self.walk.check(history, self.standing_on);
        self.standing_on.is_some()
    }

    fn position(&self) -> Option<Position<'a, Tracked, Fuzzed>> {
        let position = self.iter.save_position();
        assert_eq!(
            position.map(|position| position.get().see()),
            self.standing_on
        );
        position
    }
}

struct Driver<'a> {
    input: Input<'a>,
    model: Vec<Label>,
    history: History,
    ledger: Ledger,
    reached: Reached,
}

impl Driver<'_> {
    fn run<L: List>(mut self) -> Reached {
        let mut list = L::default();
        while !self.input.is_empty() {
            self.sections_with_holds(&list);
            list = self.between_sections(list);
        }
        drop(list);
        self.ledger.assert_alive(0);
        self.reached
    }

    fn sections_with_holds(&mut self, list: &impl List) {
        let mut holds = Holds::new(&self.ledger, 1);
        for _ in 0..=self.input.below(3) {
            self.section(list);
            let present = self.model.iter().copied();
            let (all, array) = (list.hold_all(), list.hold_entries());
            holds.step(all, array, present, &mut self.input, &mut self.reached);
        }
    }

    fn section(&mut self, list: &impl List) {
        let guard = Fuzzed::read_lock();
        let mut readers = [(); 3].map(|()| self.new_reader(list, &guard));
        for _ in 0..self.input.below(64) {
            let reader = &mut readers[self.input.below(3)];
            match self.input.below(32) {
                0..=3 => list.push_front(self.insert(0)),
                4..=7 => list.push_back(self.insert(self.model.len())),
                8 => list.extend_shared(self.append_several()),
                9 | 10 => self.retain(list),
                11 => {
                    list.clear();
                    (0..self.model.len())
                        .rev()
                        .for_each(|place| self.remove(place));
                }
                12..=18 => self.edit(list, reader),
                19..=21 => *reader = self.new_reader(list, &guard),
                22 => self.resume(reader),
                23 => readers[0] = reader.clone(),
                _ => self.step_reader(reader),
            }
            self.compare(list, &guard);
            self.check_broadcast(list);
        }
        for mut reader in readers {
            while reader.step(&self.history) {}
        }
        self.ledger.end_section();
    }

    fn between_sections<L: List>(&mut self, mut list: L) -> L {
        match self.input.below(8) {
            0 => self.ledger.assert_alive(self.model.len()),
            1 => list = list.into_iter().collect(),
            2 => list.extend(self.append_several()),
            3 => {
                // Drops a consuming iterator part of the way through.
                let kept = self.input.below(self.model.len() + 1);
                (kept..self.model.len())
                    .rev()
                    .for_each(|place| self.remove(place));
                list = list.into_iter().take(kept).collect();
            }
            4 => {
                if let Some(copy) = self.ledger.with_fuse(self.input.below(32), || list.clone()) {
                    assert!(copy == list);
                    list.push_back(self.ledger.value(0, self.history.new_label()));
                    assert!(copy != list);
                    list = copy;
                }
            }
            _ => {}
        }
        self.compare(&list, &Fuzzed::read_lock());
        self.ledger.end_section();
        list
    }

    /// Makes several changes under one lock, with `reader` moving in between.
    fn edit(&mut self, list: &impl List, reader: &mut Reader) {
        let (mut cursor, mut place) = (list.lock(), 0);
        for _ in 0..self.input.below(12) {
            let is_on_entry = place < self.model.len();
            match self.input.below(14) {
                0 | 1 => {
                    assert_eq!(cursor.move_next(), is_on_entry);
                    place += usize::from(is_on_entry);
                }
                2 => {
                    assert_eq!(cursor.move_prev(), place > 0);
                    place = place.saturating_sub(1);
                }
                3 => {
                    cursor.move_to_front();
                    place = 0;
                }
                4 => {
                    cursor.move_to_end();
                    place = self.model.len();
                }
                5 => {
                    let wanted = self.model.get(self.input.below(self.model.len() + 1));
                    let skipped = self.model[place..]
                        .iter()
                        .take_while(|&label| Some(label) != wanted);
                    place += skipped.count();
                    let found = cursor.find(|value| Some(&value.label) == wanted);
                    assert_eq!(found.map(Tracked::see), self.model.get(place).copied());
                }
                6 | 7 => {
                    if let Some(position) = reader.position() {
                        let found = self
                            .model
                            .iter()
                            .position(|&label| label == position.get().label);
                        assert_eq!(cursor.move_to(position), found.is_some(), "move_to");
                        self.reached
                            .extend(found.is_none().then_some("stale position"));
                        place = found.unwrap_or(place);
                    }
                }
                8 => {
                    cursor.insert_before(self.insert(place));
                    place += 1;
                }
                9 if is_on_entry => assert!(cursor.insert_after(self.insert(place + 1)).is_ok()),
                10 if is_on_entry => {
                    let label = self.history.new_label();
                    self.history.change(Some(self.model[place]), Some(label));
                    self.model[place] = label;
                    assert!(cursor.replace_current(self.ledger.value(0, label)).is_ok());
                }
                9 | 10 => {
                    let spare = self.ledger.value(0, self.history.new_label());
                    let spare = cursor.insert_after(spare).expect_err("at the end");
                    assert!(cursor.replace_current(spare).is_err());
                }
                11 => {
                    assert_eq!(cursor.remove_current(), is_on_entry);
                    if is_on_entry {
                        self.remove(place);
                    }
                }
                _ => self.step_reader(reader),
            }
            assert_eq!(
                cursor.current().map(Tracked::see),
                self.model.get(place).copied(),
                "cursor"
            );
            self.check_broadcast(list);
        }
    }

    /// The closure may panic, which must keep whatever it has not rejected.
    fn retain(&mut self, list: &impl List) {
        let (ledger, mut verdicts, mut place) = (self.ledger.clone(), self.input.byte(), 0);
        let finished = ledger.with_fuse(self.input.below(32), || {
            list.retain(|value| {
                ledger.burn_fuse();
                assert_eq!(value.see(), self.model[place], "retain");
                verdicts = verdicts.rotate_right(1);
                let keep = verdicts % 4 != 0;
                if keep {
                    place += 1
                } else {
                    self.remove(place)
                }
                keep
            });
        });
        match finished {
            Some(()) => assert_eq!(place, self.model.len(), "retain stopped early"),
            None => _ = self.reached.insert("panic in retain"),
        }
    }

    fn new_reader<'a>(&self, list: &'a impl List, guard: &'a ReadGuard<Fuzzed>) -> Reader<'a> {
        let walk = Walk::ordered(&self.history, self.model.iter().copied());
        Reader {
            iter: list.iter(guard),
            walk,
            standing_on: None,
        }
    }

    fn step_reader(&mut self, reader: &mut Reader) {
        let was_stranded = reader
            .standing_on
            .is_some_and(|label| !self.history.is_present(label));
        if reader.step(&self.history) && was_stranded {
            self.reached.insert("walk on from an unlinked entry");
        }
    }

    /// Swaps the reader's iterator for one made from its saved position.
    fn resume(&mut self, reader: &mut Reader) {
        let Some(position) = reader.position() else {
            return;
        };
        if self.input.flag() {
            reader.iter = position.iter_after();
        } else {
            reader.iter = position.iter_from();
            assert_eq!(reader.iter.next().map(Tracked::see), reader.standing_on);
        }
    }

    fn compare(&self, list: &impl List, guard: &ReadGuard<Fuzzed>) {
        // Bounded, so that a cycle fails and does not hang.
        let labels: Vec<_> = list
            .iter(guard)
            .take(self.model.len() + 1)
            .map(Tracked::see)
            .collect();
        assert_eq!(labels, self.model);
        assert_eq!(
            list.front(guard).map(Tracked::see),
            self.model.first().copied()
        );
        assert_eq!(list.is_empty(), self.model.is_empty());
    }

    /// Perhaps checks a broadcast, and so leaves its array for a write to discard.
    fn check_broadcast(&mut self, list: &impl List) {
        if self.input.below(4) == 1 {
            assert_eq!(list.hold_entries().see(), self.model, "broadcast");
        }
    }

    /// Adds an entry to the model, and returns the value for the list.
    fn insert(&mut self, place: usize) -> Tracked {
        let label = self.history.new_label();
        self.history.change(None, Some(label));
        self.model.insert(place, label);
        self.ledger.value(0, label)
    }

    fn append_several(&mut self) -> Vec<Tracked> {
        (0..self.input.below(6))
            .map(|_| self.insert(self.model.len()))
            .collect()
    }

    fn remove(&mut self, place: usize) {
        self.history.change(Some(self.model.remove(place)), None);
    }
}
