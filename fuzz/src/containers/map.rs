//! `RcuHashMap`, against a `BTreeMap`.
//!
//! A key and its value carry the same label, so a mixed-up pair shows. Closures sometimes write to
//! the map themselves, which drives the paths that otherwise only a race reaches.

use std::cell::RefCell;

use rcu_core::hash_map::{Compute, HashMapRef, Operation};
use rcu_core::{Domain, Guard, RcuHashMap};

use super::Fuzzed;
use super::hashers::Masked;
use super::history::Label;
use super::holds::Array;
use super::keyed::Model;
use super::ledger::Tracked;
use crate::Reached;

type Map = RcuHashMap<Tracked, Tracked, Masked, Fuzzed>;
type View<'m, G> = HashMapRef<'m, Tracked, Tracked, Masked, G, Fuzzed>;

/// The map rightly panics if a closure never stops rewriting its own key.
const MEDDLINGS_PER_OPERATION: u8 = 8;

/// Runs the operations that `bytes` spell.
///
/// # Panics
/// Panics if the map differs from its model, a reader sees what it must not, or a key or value is
/// not dropped exactly once and after its readers.
pub fn run(bytes: &[u8]) -> Reached {
    let mut model = Model::new(bytes);
    let capacity = model.input.below(64).saturating_sub(32);
    let mut map =
        Map::with_capacity_and_hasher_in(model.expect_room(capacity), model.hasher, Fuzzed);
    assert!(map.capacity() >= capacity);
    let ends_in_panic = model.input.below(8) == 7;
    while !model.input.is_empty() {
        let section = |model: &mut Model| {
            if model.input.flag() {
                section(&map.pin(), model);
            } else {
                section(&map.pin_owned(), model);
            }
        };
        let array = || Array::Pairs(map.hold_entries());
        model.sections_with_holds(
            2,
            section,
            |key| map.hold(&key),
            || map.hold_values(),
            array,
        );
        map = between_sections(map, &mut model);
    }
    if ends_in_panic {
        drop_with_panic(map, &mut model);
    } else {
        drop(map);
    }
    model.ledger.assert_alive(0);
    model.reached
}

pub(super) fn see((key, value): (&Tracked, &Tracked)) -> Label {
    assert_eq!(
        (key.key, key.see()),
        (value.key, value.see()),
        "a key with another's value"
    );
    key.label
}

/// A key and a value for it, under a new label.
fn new_pair(model: &mut Model, key: u16) -> (Label, Tracked, Tracked) {
    let label = model.history.new_label();
    (
        label,
        model.ledger.value(key, label),
        model.ledger.value(key, label),
    )
}

fn section(view: &View<impl Guard<Fuzzed>>, model: &mut Model) {
    let new_reader = |model: &Model| (view.iter().map(see), model.walk());
    let mut readers = [(); 2].map(|()| new_reader(model));
    for _ in 0..model.input.below(64) {
        let (key, choice) = (model.key(), model.input.below(64));
        let reader = &mut readers[choice % 2];
        let is_half_moved = key == 1 && choice % 2 == 0 && half_move(view, model);
        model.meddlings_left = MEDDLINGS_PER_OPERATION;
        match choice / 2 {
            0..=3 => insert(view, model, key),
            4..=6 => remove(view, model, key),
            7 | 8 => model.keys().for_each(|key| insert(view, model, key)),
            9 | 10 => model.keys().for_each(|key| remove(view, model, key)),
            11..=13 => insert_if_absent(view, model, key),
            14..=16 => update(view, model, key),
            17 | 18 => compute(view, model, key),
            19 => remove_if(view, model, key),
            20 => retain(view, model),
            21 => resize(view, model),
            22 | 23 => write_with_panic(view, model, key),
            24 | 25 => *reader = new_reader(model),
            26 => readers[1 - choice % 2] = reader.clone(),
            _ => model.step_reader(&mut reader.0, &mut reader.1),
        }
        if is_half_moved {
            model.reached.insert(match choice / 2 {
                21 => "clear or second resize of a half-moved table",
                22 | 23 => "write with a fuse to a half-moved table",
                24 | 25 => "walk of a half-moved table",
                _ => "half-moved table",
            });
        }
        look_up(view, model, key);
        model.check_size(view.len(), view.is_empty(), view.map().capacity());
        model.check_broadcast(|| Array::Pairs(view.map().hold_entries()));
    }
    for (iter, walk) in readers {
        model.finish_reader(iter, walk);
    }
    model.check_contents(view.iter().map(|pair| (pair.0.key, see(pair))));
    model.check_contents(view.keys().map(|key| (key.key, key.see())));
    model.check_contents(view.values().map(|value| (value.key, value.see())));
    model
        .entries
        .keys()
        .for_each(|&key| look_up(view, model, key));
    let keys = Vec::from_iter(0..model.input.below(100) as u16);
    let batch = view.get_many(&keys).map(|value| value.map(Tracked::see));
    assert!(batch.eq(keys.iter().map(|&key| model.get(key))), "get_many");
    model.ledger.end_section();
}

/// Grows a smaller table until a resize has just begun that takes a few more writes. No callback
/// can end it while the view lives. Returns `false` if the table is too large or too slow for that.
fn half_move(view: &View<impl Guard<Fuzzed>>, model: &mut Model) -> bool {
    const GROWN: usize = 512;
    let is_fit = view.map().capacity() < GROWN && model.hasher.spreads_keys();
    let mut keys = 0..;
    while is_fit && view.map().capacity() < GROWN {
        insert(view, model, keys.next().expect("the range has no end"));
    }
    is_fit
}

/// A destructor that panics must not keep the rest from being dropped, from either table.
fn drop_with_panic(map: Map, model: &mut Model) {
    let _guard = Fuzzed::read_lock();
    let is_half_moved = half_move(&map.pin(), model);
    let is_armed = map.pin().values().next().map(Tracked::arm).is_some();
    model.ledger.end_section();
    let finished = model.ledger.with_fuse(usize::MAX, || drop(map));
    assert_eq!(finished.is_none(), is_armed, "a panic was lost");
    if is_half_moved {
        model
            .reached
            .insert("panic in the drop of a half-moved table");
    }
}

fn between_sections(mut map: Map, model: &mut Model) -> Map {
    match model.input.below(8) {
        0 => model.ledger.assert_alive(2 * model.entries.len()),
        1 => {
            let pairs = map.into_iter();
            assert_eq!(pairs.len(), model.entries.len());
            map = pairs.collect();
            model.hasher = *map.hasher();
        }
        2 => {
            // Drops a consuming iterator part of the way through.
            let kept: Vec<_> = map.into_iter().take(model.input.below(16)).collect();
            assert!(
                kept.iter()
                    .all(|(key, value)| model.get(key.key) == Some(value.label))
            );
            model.clear();
            map = Map::with_hasher_in(model.hasher, Fuzzed);
            map.extend(kept.into_iter().map(|(key, _)| {
                let (label, key, value) = new_pair(model, key.key);
                assert_eq!(
                    model.set(key.key, Some(label)),
                    None,
                    "a key came out twice"
                );
                (key, value)
            }));
        }
        3 => {
            if let Some(copy) = model
                .ledger
                .with_fuse(model.input.below(512), || map.clone())
            {
                assert!(copy == map);
                let (_, key, value) = new_pair(model, u16::MAX);
                map.pin().insert(key, value);
                assert!(copy != map);
                map = copy;
            }
        }
        _ => {}
    }
    map
}

fn look_up(view: &View<impl Guard<Fuzzed>>, model: &Model, key: u16) {
    assert_eq!(view.get(&key).map(Tracked::see), model.get(key), "get");
    assert_eq!(view.get_key_value(&key).map(see), model.get(key));
    assert_eq!(view.contains_key(&key), model.get(key).is_some());
}

fn insert(view: &View<impl Guard<Fuzzed>>, model: &mut Model, key: u16) {
    let (label, new_key, value) = new_pair(model, key);
    assert_eq!(
        view.insert(new_key, value).map(Tracked::see),
        model.set(key, Some(label)),
        "insert"
    );
}

fn remove(view: &View<impl Guard<Fuzzed>>, model: &mut Model, key: u16) {
    let removed = match key % 2 {
        0 => view.remove(&key).map(Tracked::see),
        _ => view.remove_entry(&key).map(see),
    };
    assert_eq!(removed, model.set(key, None), "remove");
}

fn resize(view: &View<impl Guard<Fuzzed>>, model: &mut Model) {
    let mut additional = 0;
    match model.input.below(3) {
        0 => {
            view.clear();
            model.clear();
        }
        1 => view.shrink_to_fit(),
        _ => {
            additional = model.input.below(256);
            view.reserve(additional);
        }
    }
    assert!(
        view.map().capacity() >= model.expect_room(additional),
        "too little room"
    );
}

/// What a closure does besides answering.
fn meddle(view: &View<impl Guard<Fuzzed>>, model: &mut Model, key: u16) {
    let Some(left) = model.meddlings_left.checked_sub(1) else {
        return;
    };
    model.meddlings_left = left;
    let before = model.get(key);
    match model.input.below(12) {
        8 => insert(view, model, key),
        9 => remove(view, model, key),
        10 => model.keys().for_each(|key| insert(view, model, key)),
        11 => resize(view, model),
        _ => {}
    }
    if model.get(key) != before {
        model.reached.insert("closure writes its own key");
    }
}

fn insert_if_absent(view: &View<impl Guard<Fuzzed>>, model: &mut Model, key: u16) {
    let (label, new_key, value) = new_pair(model, key);
    let make = |model: &mut Model, value| {
        assert_eq!(model.get(key), None, "made a value for a present key");
        meddle(view, model, key);
        value
    };
    let either = |found: &Tracked| {
        if found.see() == label {
            Ok(label)
        } else {
            Err(found.label)
        }
    };
    let outcome = match model.input.below(4) {
        0 => view
            .try_insert(new_key, value)
            .map(Tracked::see)
            .map_err(|occupied| {
                assert_eq!(occupied.not_inserted.label, label);
                occupied.current.see()
            }),
        1 => view
            .try_insert_with(new_key, || make(model, value))
            .map(Tracked::see)
            .map_err(Tracked::see),
        2 => either(view.get_or_insert(new_key, value)),
        _ => either(view.get_or_insert_with(new_key, || make(model, value))),
    };
    assert_eq!(outcome, model.try_insert(key, label), "insert if absent");
}

fn update(view: &View<impl Guard<Fuzzed>>, model: &mut Model, key: u16) {
    let (label, new_key, value) = new_pair(model, key);
    let (variant, mut last_seen) = (model.input.below(3), None);
    let shared = RefCell::new(&mut *model);
    let next = |old: &Tracked| {
        let model = &mut *shared.borrow_mut();
        last_seen = Some(old.see());
        assert_eq!(last_seen, model.get(key), "updated a stale value");
        meddle(view, model, key);
        model.ledger.value(key, label)
    };
    let stored = match variant {
        0 => view.update(new_key, next),
        1 => Some(view.update_or_insert(new_key, next, value)),
        _ => Some(view.update_or_insert_with(new_key, next, || {
            meddle(view, &mut shared.borrow_mut(), key);
            value
        })),
    };
    let expected = (variant > 0 || model.get(key).is_some()).then_some(label);
    assert_eq!(stored.map(Tracked::see), expected, "update");
    let replaced = model.set(key, expected);
    assert!(
        replaced.is_none() || replaced == last_seen,
        "an update was lost"
    );
}

fn compute(view: &View<impl Guard<Fuzzed>>, model: &mut Model, key: u16) {
    let (label, new_key, value) = new_pair(model, key);
    let (choice, mut last_seen) = (model.input.below(3), None);
    let outcome = view.compute(new_key, |entry| {
        last_seen = entry.map(see);
        assert_eq!(last_seen, model.get(key), "computed from a stale entry");
        meddle(view, model, key);
        match (choice, entry) {
            (0, _) => Operation::Insert(value.clone()),
            (1, Some(_)) => Operation::Remove,
            _ => Operation::Abort(label),
        }
    });
    let (old, new) = match outcome {
        Compute::Inserted(key, value) => (None, Some(see((key, value)))),
        Compute::Updated { old, new } => (Some(see(old)), Some(see(new))),
        Compute::Removed(key, value) => (Some(see((key, value))), None),
        Compute::Aborted(token) => {
            assert!(token == label && (choice == 2 || choice == 1 && last_seen.is_none()));
            return;
        }
    };
    assert!(choice < 2, "an abort was ignored");
    assert_eq!(
        (old, new),
        (last_seen, (choice == 0).then_some(label)),
        "compute"
    );
    assert_eq!(model.set(key, new), old, "a write was lost");
}

fn remove_if(view: &View<impl Guard<Fuzzed>>, model: &mut Model, key: u16) {
    let (accept, mut last_seen) = (model.input.flag(), None);
    let outcome = view.remove_if(&key, |stored, value| {
        last_seen = Some(see((stored, value)));
        assert_eq!(last_seen, model.get(key), "judged a stale entry");
        meddle(view, model, key);
        accept
    });
    match outcome {
        Ok(None) => assert!(model.get(key).is_none() && (accept || last_seen.is_none())),
        Ok(Some(removed)) => {
            assert!(accept && Some(see(removed)) == last_seen);
            assert_eq!(model.set(key, None), last_seen, "removed an entry unasked");
        }
        Err(refused) => assert!(!accept && Some(see(refused)) == last_seen),
    }
}

/// The closure may panic, which must keep whatever it has not refused.
fn retain(view: &View<impl Guard<Fuzzed>>, model: &mut Model) {
    let (ledger, verdicts, mut walk) = (model.ledger.clone(), model.input.byte(), model.walk());
    let finished = ledger.with_fuse(model.input.below(256), || {
        view.retain(|key, value| {
            ledger.burn_fuse();
            walk.check(&model.history, Some(see((key, value))));
            let keep = verdicts >> (key.key % 8) & 1 == 1;
            if !keep {
                model.set(key.key, None);
            }
            keep
        });
    });
    if finished.is_some() {
        walk.check(&model.history, None);
    }
}

/// A panic in `Hash`, `Eq`, `Clone` or a closure must leave the entry as it was.
fn write_with_panic(view: &View<impl Guard<Fuzzed>>, model: &mut Model, key: u16) {
    let (label, new_key, value) = new_pair(model, key);
    let choice = model.input.below(3);
    let finished = model
        .ledger
        .with_fuse(model.input.below(4), || match choice {
            0 => _ = view.insert(new_key, value),
            1 => _ = view.update_or_insert_with(new_key, |_| value.clone(), || value.clone()),
            _ => _ = view.remove::<Tracked>(&new_key),
        });
    match finished {
        Some(()) => _ = model.set(key, (choice < 2).then_some(label)),
        None => _ = model.reached.insert("panic in a write"),
    }
}
