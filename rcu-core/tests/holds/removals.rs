//! A held value survives every way out of every container, and is dropped once afterwards.

use std::sync::Arc;

use rcu_core::{Domain, Held, RcuCell, RcuHList, RcuList, RcuOption, RunCallbacks, domain};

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

tests!(cell, option, list, hlist);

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
