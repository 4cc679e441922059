//! `RcuHashSet`, against a `BTreeMap` from each element to its label.

use rcu_core::RcuHashSet;

use super::Fuzzed;
use super::hashers::Masked;
use super::holds::Array;
use super::keyed::Model;
use super::ledger::Tracked;
use crate::Reached;

type Set = RcuHashSet<Tracked, Masked, Fuzzed>;

/// Runs the operations that `bytes` spell.
///
/// # Panics
/// Panics if the set differs from its model, a reader sees what it must not, or an element is not
/// dropped exactly once and after its readers.
pub fn run(bytes: &[u8]) -> Reached {
    let mut model = Model::new(bytes);
    let mut set = Set::with_hasher_in(model.hasher, Fuzzed);
    while !model.input.is_empty() {
        let section = |model: &mut Model| section(&set, model);
        let array = || Array::Values(set.hold_entries());
        model.sections_with_holds(1, section, |key| set.hold(&key), || set.hold_all(), array);
        match model.input.below(8) {
            0 => model.ledger.assert_alive(model.entries.len()),
            1 => {
                set = set.into_iter().collect();
                model.hasher = *set.hasher();
            }
            2 => {
                let copy = set.clone();
                assert!(copy == set);
                set.clear(&set.guard());
                assert_eq!(copy == set, model.entries.is_empty());
                set = copy;
            }
            _ => {}
        }
    }
    drop(set);
    model.ledger.assert_alive(0);
    model.reached
}

/// Offers a new element to the model. Returns it, and whether the set should take it.
fn offer(model: &mut Model, key: u16) -> (Tracked, bool) {
    let label = model.history.new_label();
    (
        model.ledger.value(key, label),
        model.try_insert(key, label).is_ok(),
    )
}

fn section(mut set: &Set, model: &mut Model) {
    let view = set.pin();
    let (mut iter, mut walk) = (view.iter().map(Tracked::see), model.walk());
    for _ in 0..model.input.below(64) {
        let key = model.key();
        match model.input.below(24) {
            0..=5 => {
                let (element, is_new) = offer(model, key);
                assert_eq!(view.insert(element), is_new, "insert");
            }
            6..=9 => assert_eq!(view.remove(&key), model.set(key, None).is_some(), "remove"),
            10 | 11 => set.extend(model.keys().map(|key| offer(model, key).0)),
            12 => {
                let keep = |element: u16| element % 4 > key % 4;
                view.retain(|element| keep(element.key));
                let refused: Vec<_> = model
                    .entries
                    .keys()
                    .copied()
                    .filter(|&key| !keep(key))
                    .collect();
                for key in refused {
                    model.set(key, None);
                }
            }
            13 => {
                view.clear();
                model.clear();
            }
            14 => {
                view.reserve(key.into());
                assert!(set.capacity() >= model.expect_room(key.into()));
            }
            15 => view.shrink_to_fit(),
            16 | 17 => (iter, walk) = (view.iter().map(Tracked::see), model.walk()),
            _ => model.step_reader(&mut iter, &mut walk),
        }
        assert_eq!(view.get(&key).map(Tracked::see), model.get(key), "get");
        assert_eq!(view.contains(&key), model.get(key).is_some());
        model.check_size(view.len(), view.is_empty(), set.capacity());
        model.check_broadcast(|| Array::Values(set.hold_entries()));
    }
    model.finish_reader(iter, walk);
    model.check_contents(view.iter().map(|element| (element.key, element.see())));
    model.ledger.end_section();
}
