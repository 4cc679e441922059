//! The cell, the pointer and the lists stay whole if a retirement unwinds.
//!
//! A value may then leak. It must not be dropped twice or under a reader, nor be reachable again.

#![cfg(not(rcu_loom))]

mod support;

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex};

use rcu_core::{Domain, Global, RcuCell, RcuHList, RcuList, RcuPtr};
use support::{Drops, Tracked, within_timeout};

thread_local! {
    static CALLS_LEFT: Cell<Option<usize>> = const { Cell::new(None) };
}

/// The global domain, except that a chosen call into it from outside a read section unwinds.
#[derive(Clone, Copy, Debug, Default)]
struct Failing;

// SAFETY: it is always the same engine. No container of `Global` is used beside it.
unsafe impl Domain for Failing {
    fn __engine() -> rcu_core::__private::Handle {
        if let Some(left) = CALLS_LEFT.get().filter(|_| !Global::read_lock_held()) {
            CALLS_LEFT.set(left.checked_sub(1));
            if left == 0 {
                resume_unwind(Box::new(()));
            }
        }
        Global::__engine()
    }
}

/// Runs `write`, and unwinds out of its call into the engine of the given number, if it gets there.
fn unwinds_at(call: usize, write: impl FnOnce()) -> bool {
    CALLS_LEFT.set(Some(call));
    let result = catch_unwind(AssertUnwindSafe(write));
    CALLS_LEFT.set(None);
    result.is_err()
}

/// Keeps the leak checker from reporting `value`.
fn may_leak(value: &Tracked) {
    static REACHABLE: Mutex<Vec<usize>> = Mutex::new(Vec::new());
    let address = std::ptr::from_ref(value).expose_provenance();
    REACHABLE.lock().unwrap().push(address);
}

#[test]
fn a_cell_keeps_its_new_value() {
    type Write = fn(&RcuCell<Tracked, Failing>, Arc<Tracked>);
    // With each write, the number of read sections that it enters before it retires.
    let writes: [(Write, usize); 5] = [
        (|cell, new| cell.store(new), 0),
        (|cell, new| drop(cell.swap(new)), 0),
        (
            |cell, new| drop(cell.try_update(|_| Ok::<_, ()>(new.clone()))),
            1,
        ),
        (
            |cell, new| drop(cell.compare_exchange(&cell.load_full(), new)),
            2,
        ),
        (|cell, new| drop(cell.rcu(|_| new.clone())), 2),
    ];
    within_timeout(move || {
        for (write, sections) in writes {
            let drops = Drops::new();
            let cell = RcuCell::new_in(drops.track(1), Failing);
            let guard = Failing::read_lock_owned();
            let old = cell.get(&guard);
            may_leak(old);
            assert!(unwinds_at(sections, || write(&cell, drops.track(2).into())));
            assert_eq!((old.value, cell.load().value, drops.dropped()), (1, 2, 0));
            drop(guard);
            cell.store(drops.track(3));
            drop(cell);
            Failing::barrier();
            assert_eq!((drops.made(), drops.dropped()), (3, 2));
        }
    });
}

#[test]
fn a_pointer_keeps_its_new_value() {
    within_timeout(|| {
        let drops = Drops::new();
        let pointer = RcuPtr::new_in(Box::new(drops.track(1)), Failing);
        let guard = Failing::read_lock_owned();
        let old = pointer.dereference(&guard).unwrap();
        may_leak(old);
        assert!(unwinds_at(0, || drop(
            pointer.assign(Box::new(drops.track(2)))
        )));
        assert_eq!((old.value, drops.dropped()), (1, 0));
        drop(guard);
        assert_eq!(pointer.into_inner().unwrap().value, 2);
        Failing::barrier();
        assert_eq!(drops.dropped(), 1);
    });
}

macro_rules! list_test {
    ($name:ident, $List:ident) => {
        #[test]
        fn $name() {
            type Write = fn(&$List<Tracked, Failing>, Tracked);
            // With each write, the retirement that unwinds, and the entries that are left.
            let cases: [(Write, usize, &[u64]); 5] = [
                (|list, _| list.clear(), 0, &[]),
                (|list, _| list.clear(), 1, &[]),
                (|list, _| list.retain(|entry| entry.value == 1), 1, &[1, 3]),
                (|list, _| _ = list.lock().remove_current(), 0, &[1, 2, 3]),
                (
                    |list, new| drop(list.lock().replace_current(new)),
                    0,
                    &[9, 1, 2, 3],
                ),
            ];
            within_timeout(move || {
                for (write, retirement, left) in cases {
                    let drops = Drops::new();
                    let mut list: $List<_, Failing> = (0..4).map(|n| drops.track(n)).collect();
                    let guard = Failing::read_lock_owned();
                    list.iter(&guard).for_each(may_leak);
                    let mut walk = list.iter(&guard);
                    let positions =
                        [(); 4].map(|()| walk.next().and(walk.save_position()).unwrap());

                    assert!(unwinds_at(retirement, || write(
                        &list,
                        Drops::new().track(9)
                    )));
                    assert_eq!(drops.dropped(), 0);
                    for position in positions {
                        let is_linked = left.contains(&position.get().value);
                        assert_eq!(list.lock().move_to(position), is_linked);
                    }
                    drop(guard);

                    list.extend([Drops::new().track(4)]);
                    let values = Vec::from_iter(list.into_iter().map(|entry| entry.value));
                    assert_eq!(values, [left, &[4]].concat());
                    Failing::barrier();
                    let kept = left.iter().filter(|&&value| value < 4).count();
                    assert_eq!(drops.dropped(), kept + retirement);
                }
            });
        }
    };
}

list_test!(a_list_keeps_its_links, RcuList);
list_test!(an_hlist_keeps_its_links, RcuHList);
