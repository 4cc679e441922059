//! `RcuLockMap` against dashmap: one source text makes each call on both, and the results must agree.
//!
//! Between calls the driver keeps references and an iterator of our map alone, since dashmap would
//! deadlock on them. Keys that are locked in this way get only the calls that do not wait.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use dashmap::DashMap;
use rcu_core::lock_map::{Entry, Iter};
use rcu_core::{Domain, RcuLockMap};

use super::Fuzzed;
use super::hashers::Masked;
use crate::Reached;
use crate::input::Input;

const KEYS: usize = 200;

/// Equal keys differ in their tags, which shows the one that a map keeps.
#[derive(Clone, Copy, Debug, Eq)]
struct Key {
    number: u8,
    #[expect(dead_code, reason = "results are compared as their `Debug` text")]
    tag: u8,
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.number.hash(hasher);
    }
}

/// The `Arc` counts the values that are alive.
type Value = (u8, Arc<()>);
type Ours = RcuLockMap<Key, Value, Masked, Fuzzed>;

/// One call, with its arguments.
#[derive(Clone, Copy, Debug)]
struct Call {
    method: usize,
    key: Key,
    number: u8,
}

impl Call {
    const ON_ONE_KEY: usize = 22;
    const METHODS: usize = 28;
}

/// Defines a function that makes a call on a `$map`, and describes the result.
macro_rules! caller {
    ($name:ident, $map:ty, $entry:ident) => {
        fn $name(
            map: &$map,
            Call {
                method,
                key,
                number,
            }: Call,
            alive: &Arc<()>,
        ) -> String {
            fn text(result: impl std::fmt::Debug) -> String {
                format!("{result:?}")
            }
            fn sorted(pairs: impl Iterator<Item = String>) -> String {
                let mut pairs = Vec::from_iter(pairs);
                pairs.sort();
                text(pairs)
            }
            let new = || (number, alive.clone());
            // Says yes about half of the time.
            let change = |value: &mut Value| {
                value.0 = value.0.wrapping_add(number);
                value.0 % 2 == 0
            };
            let altered = |key: &Key, value: Value| (value.0 ^ key.number, value.1);
            match method {
                0..3 => text(map.insert(key, new())),
                3 => text(map.remove(&key)),
                4 => text(map.remove_if(&key, |_, value| value.0 < number)),
                5 => text(map.remove_if_mut(&key, |_, value| change(value))),
                6 => text(map.get(&key).map(|it| text(it.pair()))),
                7 => text(
                    map.get_mut(&key)
                        .map(|mut it| (change(&mut it), text(it.downgrade().pair()))),
                ),
                8 => text(
                    map.try_get(&key)
                        .try_unwrap()
                        .map(|it| text(it.map(|it| &it.0).pair())),
                ),
                9 => text(
                    map.try_get_mut(&key)
                        .try_unwrap()
                        .map(|mut it| change(&mut it)),
                ),
                10 => text((
                    map.contains_key(&key),
                    map.view(&key, |key, value| (*key, value.0)),
                )),
                11 => text(map.alter(&key, altered)),
                12 => text(
                    map.entry(key)
                        .and_modify(|it| _ = change(it))
                        .or_insert(new())
                        .pair(),
                ),
                13 => text(map.entry(key).or_insert_with(new).pair()),
                14 => {
                    let load = || (number % 2 == 0).then(new).ok_or(number);
                    text(
                        map.entry(key)
                            .or_try_insert_with(load)
                            .map(|it| text(it.pair())),
                    )
                }
                15 => text(map.entry(key).insert(new()).pair()),
                16 => text(map.entry(key).insert_entry(new()).remove_entry()),
                17 => text(map.try_entry(key).map(|it| (*it.key(), it.into_key()))),
                18..Call::ON_ONE_KEY => match (map.entry(key), method) {
                    ($entry::Occupied(it), 18) => text(it.remove()),
                    ($entry::Occupied(mut it), 19) => text((it.insert(new()), it.key())),
                    ($entry::Occupied(mut it), _) => {
                        text((change(it.get_mut()), it.into_ref().pair()))
                    }
                    ($entry::Vacant(it), 18) => text(it.key()),
                    ($entry::Vacant(it), _) => text(it.insert(new()).pair()),
                },
                22 => sorted(map.iter().map(|it| text(it.pair()))),
                23 => sorted(
                    map.iter_mut()
                        .map(|mut it| text((change(&mut it), it.pair()))),
                ),
                24 => text(map.retain(|key, value| change(value) || key.number < number)),
                25 => text(map.alter_all(altered)),
                26 => sorted(map.clone().into_iter().map(text)),
                _ => text(map.clear()),
            }
        }
    };
}

type DashEntry<'a> = dashmap::Entry<'a, Key, Value>;

caller!(call_ours, Ours, Entry);
caller!(call_dashmap, DashMap<Key, Value>, DashEntry);

/// An iteration that is part of the way through.
struct Walk<'m> {
    rest: Iter<'m, Key, Value, Fuzzed>,
    /// The keys that it has not met, and that have been present throughout.
    owed: BTreeSet<u8>,
    met: BTreeSet<u8>,
    first_capacity: usize,
}

struct Driver<'m> {
    ours: &'m Ours,
    theirs: DashMap<Key, Value>,
    alive: [Arc<()>; 2],
    locked: BTreeMap<u8, Entry<'m, Key, Value, Fuzzed>>,
    walk: Option<Walk<'m>>,
    reached: Reached,
}

/// Runs the calls that `bytes` stand for.
pub fn run(bytes: &[u8]) -> Reached {
    let input = &mut Input::new(bytes);
    let ours = Ours::with_hasher_in(Masked::choose(input), Fuzzed);
    let mut driver = Driver {
        ours: &ours,
        theirs: DashMap::new(),
        alive: Default::default(),
        locked: BTreeMap::new(),
        walk: None,
        reached: Reached::new(),
    };
    while !input.is_empty() {
        driver.step(input);
    }
    let (alive, reached) = driver.finish();
    drop(ours);
    assert_eq!(Arc::strong_count(&alive), 1, "a value outlived its map");
    Fuzzed::barrier();
    reached
}

impl Driver<'_> {
    fn step(&mut self, input: &mut Input) {
        let method = input.below(Call::METHODS + 8);
        let (key, number) = (input.below(KEYS) as u8, input.byte());
        let call = |method, key| Call {
            method,
            key: Key {
                number: key,
                tag: number,
            },
            number,
        };
        let capacity = self.ours.capacity();
        match method.checked_sub(Call::METHODS) {
            None => self.call(call(method, key)),
            // Enough insertions or removals to resize the table.
            Some(0) => (0..key).for_each(|key| self.call(call(0, key))),
            Some(1) => (key / 8..KEYS as u8).for_each(|key| self.call(call(3, key))),
            Some(2) => self.ours.shrink_to_fit(),
            Some(3) if !self.locked.contains_key(&key) => {
                self.locked.insert(key, self.ours.entry(call(0, key).key));
            }
            Some(3 | 4) => self.locked.clear(),
            Some(5) if number < 32 => Fuzzed::barrier(),
            Some(_) => self.walk_on(number.into()),
        }
        if !self.locked.is_empty() && self.ours.capacity() != capacity {
            self.reached.insert("resize around a locked key");
        }
    }

    fn call(&mut self, call: Call) {
        let (ours, key) = (self.ours, call.key);
        if call.method >= Call::ON_ONE_KEY {
            self.locked.clear();
        } else if let Some(entry) = self.locked.get(&key.number) {
            assert!(ours.try_get(&key).is_locked() && ours.try_entry(key).is_none());
            assert_eq!(ours.contains_key(&key), self.theirs.contains_key(&key));
            self.reached.insert(match entry {
                Entry::Occupied(_) => "occupied key that is locked",
                Entry::Vacant(_) => "vacant key that is locked",
            });
            return;
        }
        let expected = call_dashmap(&self.theirs, call, &self.alive[1]);
        assert_eq!(call_ours(ours, call, &self.alive[0]), expected, "{call:?}");
        assert_eq!(ours.len(), self.theirs.len(), "{call:?}");
        let [our_values, their_values] = self.alive.each_ref().map(Arc::strong_count);
        assert_eq!(our_values, their_values, "{call:?} dropped late or early");
        if let Some(walk) = &mut self.walk {
            let is_present = |number: &u8| {
                self.theirs.contains_key(&Key {
                    number: *number,
                    ..key
                })
            };
            if call.method >= Call::ON_ONE_KEY {
                walk.owed.retain(is_present);
            } else if !is_present(&key.number) {
                walk.owed.remove(&key.number);
            }
        }
    }

    fn walk_on(&mut self, steps: usize) {
        self.locked.clear();
        let walk = self.walk.get_or_insert_with(|| Walk {
            rest: self.ours.iter(),
            owed: self.theirs.iter().map(|it| it.key().number).collect(),
            met: BTreeSet::new(),
            first_capacity: self.ours.capacity(),
        });
        if !walk.owed.is_empty() && walk.first_capacity != self.ours.capacity() {
            self.reached.insert("walk across a resize");
        }
        for _ in 0..steps / 4 {
            let Some(entry) = walk.rest.next() else {
                assert_eq!(walk.owed, BTreeSet::new(), "the walk missed keys");
                self.walk = None;
                return;
            };
            assert_eq!(
                self.theirs.view(entry.key(), |_, value| value.0),
                Some(entry.0)
            );
            assert!(
                walk.met.insert(entry.key().number),
                "the walk repeated a key"
            );
            walk.owed.remove(&entry.key().number);
        }
    }

    /// Ends the walk, and compares all that is left. Returns the count of our values.
    fn finish(mut self) -> (Arc<()>, Reached) {
        self.walk_on(usize::MAX);
        self.call(Call {
            method: Call::ON_ONE_KEY,
            key: Key { number: 0, tag: 0 },
            number: 0,
        });
        (self.alive[0].clone(), self.reached)
    }
}
