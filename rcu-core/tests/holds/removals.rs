//! A held value survives every way out of every container, and is dropped once afterwards.

use std::hash::{Hash, Hasher};
use std::panic::resume_unwind;
use std::sync::Arc;

use rcu_core::hash_map::Operation;
use rcu_core::{
    Domain, Held, RcuCell, RcuHList, RcuHashMap, RcuHashSet, RcuList, RcuOption, RunCallbacks,
    domain,
};

use crate::support::{Drops, Tracked, wait_until, within_timeout};

/// A value with a destructor, or one that a writer would free by itself.
trait Value: Send + Sync + 'static {
    fn new(number: u64, drops: &Drops) -> Self;
    fn number(&self) -> u64;
}

impl Value for Tracked {
    fn new(number: u64, drops: &Drops) -> Self {
        drops.track(number)
    }

    fn number(&self) -> u64 {
        self.value
    }
}

impl Value for u64 {
    fn new(number: u64, _: &Drops) -> Self {
        number
    }

    fn number(&self) -> u64 {
        *self
    }
}

const HELD: u64 = 7;

/// Makes a container of one value, and holds that while each of `removals` takes it out. `put`
/// then goes on writing, so that the value's memory would be used again if it were free.
fn survives<C, V: Value, D: Domain>(
    new: fn() -> C,
    put: fn(&C, V),
    hold: fn(&C) -> Held<'_, V, D>,
    removals: &[fn(&C, V)],
) {
    for remove in removals {
        let (container, drops, others) = (new(), Drops::new(), Drops::new());
        put(&container, V::new(HELD, &drops));
        let held = hold(&container);
        remove(&container, V::new(0, &others));
        for round in 0..3 {
            (0..600).for_each(|_| put(&container, V::new(round, &others)));
            D::synchronize();
        }
        D::barrier();
        assert_eq!((held.number(), drops.dropped()), (HELD, 0));
        assert_eq!(D::stats().values_kept_back, 1);
        assert!(others.live() <= 1, "the hold kept other values");

        drop(held);
        wait_until("it is dropped", || D::stats().values_kept_back == 0);
        assert_eq!(drops.live(), 0);
    }
}

fn cell<V: Value, D: Domain>() {
    survives::<RcuCell<V, D>, V, D>(
        || RcuCell::new_in(V::new(0, &Drops::new()), D::default()),
        |cell, new| cell.store(new),
        RcuCell::hold,
        &[
            |cell, new| cell.store(new),
            |cell, new| drop(cell.swap(new)),
            |cell, _| drop(cell.update(|_| V::new(0, &Drops::new()))),
            |cell, _| drop(cell.rcu(|_| V::new(0, &Drops::new()))),
            |cell, new| assert!(cell.compare_exchange(&cell.load_full(), new).is_ok()),
            |cell, new| drop(cell.compare_and_swap(&cell.load(), new)),
        ],
    );
}

fn option<V: Value, D: Domain>() {
    survives::<RcuOption<V, D>, V, D>(
        RcuOption::default,
        |option, new| option.store(Some(Arc::new(new))),
        |option| option.hold().unwrap(),
        &[
            |option, _| option.store(None),
            |option, _| drop(option.take()),
            |option, new| drop(option.swap(Some(Arc::new(new)))),
            |option, _| drop(option.update(|_| None)),
            |option, _| drop(option.rcu(|_| None)),
            |option, _| assert!(option.compare_exchange(&option.load_full(), None).is_ok()),
        ],
    );
}

fn map<V: Value, D: Domain>() {
    survives::<RcuHashMap<u8, V, std::hash::RandomState, D>, V, D>(
        RcuHashMap::default,
        |map, new| _ = map.pin().insert(0, new),
        |map| map.hold(&0).unwrap(),
        &[
            |map, new| _ = map.pin().insert(0, new),
            |map, _| _ = map.pin().remove(&0),
            |map, _| _ = map.pin_owned().remove_if(&0, |_, _| true),
            |map, _| _ = map.pin().update(0, |_| V::new(0, &Drops::new())),
            |map, _| _ = map.pin().compute(0, |_| Operation::<V, ()>::Remove),
            |map, _| map.pin().retain(|_, _| false),
            |map, _| map.pin().clear(),
            |map, _| {
                map.pin().reserve(1_000);
                map.pin().remove(&0);
                map.pin().shrink_to_fit();
            },
        ],
    );
}

/// Equal to every other, so a set has at most one.
struct Element<V>(V);

impl<V> Hash for Element<V> {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl<V> PartialEq for Element<V> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<V> Eq for Element<V> {}

fn set<V: Value, D: Domain>() {
    survives::<RcuHashSet<Element<V>, std::hash::RandomState, D>, V, D>(
        RcuHashSet::default,
        |set, new| {
            set.pin().retain(|_| false);
            set.pin().insert(Element(new));
        },
        |set| {
            let first = set.hold_all().next().unwrap();
            Held::map(set.hold(&*first).unwrap(), |element| &element.0)
        },
        &[
            |set, new| assert!(set.pin().remove(&Element(new))),
            |set, _| set.pin().retain(|_| false),
            |set, _| set.pin().clear(),
        ],
    );
}

macro_rules! list_case {
    ($name:ident, $List:ident) => {
        fn $name<V: Value, D: Domain>() {
            survives::<$List<V, D>, V, D>(
                $List::default,
                |list, new| {
                    list.clear();
                    list.push_front(new);
                },
                |list| list.hold_all().next().unwrap(),
                &[
                    |list, _| list.clear(),
                    |list, _| list.retain(|_| false),
                    |list, _| _ = list.lock().remove_current(),
                    |list, new| assert!(list.lock().replace_current(new).is_ok()),
                ],
            );
        }
    };
}

list_case!(list, RcuList);
list_case!(hlist, RcuHList);

macro_rules! tests {
    ($($case:ident),+) => {$(
        mod $case {
            use super::*;

            #[test]
            fn plain_data() {
                domain!(Tested);
                within_timeout($case::<u64, Tested>);
            }

            #[test]
            fn a_value_with_a_destructor() {
                domain!(Tested);
                within_timeout($case::<Tracked, Tested>);
            }

            #[test]
            fn with_callbacks_on_the_writer() {
                domain!(Tested);
                Tested::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
                within_timeout($case::<Tracked, Tested>);
            }
        }
    )+};
}

tests!(cell, option, map, set, list, hlist);

#[test]
fn unsized_and_empty_values_are_held_too() {
    domain!(Tested);
    within_timeout(|| {
        let (text, unit) = (Arc::<str>::from("old"), Arc::new(()));
        let watched = (Arc::downgrade(&text), Arc::downgrade(&unit));
        let counts = || (watched.0.strong_count(), watched.1.strong_count());
        let cells = (
            RcuCell::from_arc_in(text, Tested),
            RcuCell::from_arc_in(unit, Tested),
        );
        let held = (cells.0.hold(), cells.1.hold());
        cells.0.store("new");
        cells.1.store(());
        Tested::barrier();
        assert_eq!((&*held.0, counts()), ("old", (1, 1)));
        drop(held);
        Tested::barrier();
        assert_eq!(counts(), (0, 0));
    });
}

/// Each store of it adds a count to retire, and one of those is enough to keep.
#[test]
fn an_arc_that_is_stored_again_and_again_is_kept_once() {
    domain!(Tested);
    within_timeout(|| {
        let drops = Drops::new();
        let value = Arc::new(drops.track(HELD));
        let cell = RcuCell::from_arc_in(Arc::clone(&value), Tested);
        let first = cell.hold();
        (0..5_000).for_each(|_| cell.store(Arc::clone(&value)));
        Tested::barrier();
        let second = cell.hold();
        cell.store(Drops::new().track(0));
        Tested::barrier();
        assert_eq!(Tested::stats().values_kept_back, 1);
        assert_eq!(Arc::strong_count(&value), 2);

        drop((value, first));
        Tested::barrier();
        assert_eq!((second.value, drops.live()), (HELD, 1));
        drop(second);
        Tested::barrier();
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn a_walk_lets_each_entry_go_as_it_passes() {
    domain!(Tested);
    within_timeout(|| {
        let drops = Drops::new();
        let list: RcuList<_, Tested> = (0..1_000).map(|n| drops.track(n)).collect();
        let mut entries = list.hold_all();
        assert!(!Tested::read_lock_held());
        list.clear();
        assert!(entries.by_ref().take(400).map(|it| it.value).eq(0..400));
        Tested::barrier();
        assert_eq!((drops.live(), entries.len()), (600, 600));
        drop(entries);
        Tested::barrier();
        assert_eq!(drops.live(), 0);
    });
}

/// Under one guard no callback can end a resize, so the clears find tables at every stage of one.
#[test]
fn a_clear_spares_held_entries_wherever_a_resize_has_put_them() {
    domain!(Tested);
    within_timeout(|| {
        for len in (100..1_000).step_by(7) {
            let (map, drops) = (RcuHashMap::new_in(Tested), Drops::new());
            let view = map.pin();
            (0..len).for_each(|key| _ = view.insert(key, drops.track(key)));
            let mut holds = Vec::from_iter(map.hold_values().filter(|it| it.value % 3 == 0));
            view.clear();
            drop(view);
            Tested::barrier();
            holds.sort_by_key(|it| it.value);
            assert!(holds.iter().map(|it| it.value).eq((0..len).step_by(3)));
            assert_eq!(drops.live(), holds.len());
            drop(holds);
            Tested::barrier();
            assert_eq!(drops.live(), 0);
        }
    });
}

#[test]
fn a_clear_spares_held_entries_while_other_destructors_panic() {
    struct Panics(Tracked);

    impl Drop for Panics {
        fn drop(&mut self) {
            if self.0.value % 2 == 1 {
                resume_unwind(Box::new("on purpose"));
            }
        }
    }

    domain!(Tested);
    within_timeout(|| {
        let (map, drops) = (RcuHashMap::new_in(Tested), Drops::new());
        (0..100).for_each(|key| _ = map.pin().insert(key, Panics(drops.track(key))));
        let holds = Vec::from_iter((0..100).step_by(2).map(|key| map.hold(&key).unwrap()));
        map.pin().clear();
        Tested::barrier();
        assert_eq!((drops.live(), Tested::stats().callbacks_panicked), (50, 1));
        drop(holds);
        Tested::barrier();
        assert_eq!(drops.live(), 0);
    });
}
