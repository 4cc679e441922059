//! Holds that outlive their cells.

use std::sync::Arc;
use std::thread;

use rcu_core::{Domain, Held, RcuCell, RcuOption, domain};

use crate::support::{Drops, Tracked, within_timeout};

#[test]
fn the_value_outlives_its_cell_however_that_ends() {
    domain!(Tested);
    type Cell = RcuCell<Tracked, Tested>;
    let ends: [fn(Cell); 4] = [
        drop,
        |cell| drop(cell.into_inner()),
        |cell| cell.store(Drops::new().track(0)),
        |cell| thread::spawn(move || drop(cell)).join().unwrap(),
    ];
    within_timeout(move || {
        for end in ends {
            let drops = Drops::new();
            let cell = RcuCell::new_in(drops.track(7), Tested);
            let part = Held::map(cell.hold_owned().clone(), |it| &it.value);
            end(cell);
            Tested::barrier();
            assert_eq!((*part, drops.live()), (7, 1));
            drop(part);
            Tested::barrier();
            assert_eq!(drops.live(), 0);
        }
    });
}

#[test]
fn into_inner_gives_no_sole_ownership_of_a_held_value() {
    domain!(Tested);
    within_timeout(|| {
        let cell = RcuCell::new_in(1, Tested);
        let held = cell.hold_owned();
        let mut value = cell.into_inner();
        Tested::barrier();
        assert!(Arc::get_mut(&mut value).is_none());
        drop(held);
        Tested::barrier();
        assert!(Arc::get_mut(&mut value).is_some());
    });
}

#[test]
fn a_cell_with_no_owned_hold_drops_its_value_at_once() {
    domain!(Tested);
    let other = RcuCell::new_in(0, Tested);
    let _others = Vec::from_iter((0..1_000).map(|_| other.hold_owned()));
    let drops = Drops::new();
    for round in 0..1_000 {
        let cell = RcuCell::new_in(drops.track(round), Tested);
        match round % 3 {
            0 => drop(cell.hold_owned()),
            1 => drop(cell.hold()),
            _ => {}
        }
        drop(cell);
        assert_eq!(drops.live(), 0);
    }
}

#[test]
fn options_and_unsized_and_empty_values_have_them_too() {
    domain!(Tested);
    within_timeout(|| {
        let drops = Drops::new();
        let option = RcuOption::<[Tracked], _>::empty_in(Tested);
        assert!(option.hold_owned().is_none());
        option.store(Some(Arc::from([drops.track(1), drops.track(2)])));
        let (slice, unit) = (option.hold_owned().unwrap(), Arc::new(()));
        let nothing = RcuCell::from_arc_in(Arc::clone(&unit), Tested).hold_owned();
        drop(option);
        Tested::barrier();
        assert_eq!(
            (slice[1].value, drops.live(), Arc::strong_count(&unit)),
            (2, 2, 2)
        );
        drop((slice, nothing));
        Tested::barrier();
        assert_eq!((drops.live(), Arc::strong_count(&unit)), (0, 1));
    });
}

#[test]
fn cells_of_two_domains_may_share_the_value() {
    domain!(First);
    domain!(Second);
    within_timeout(|| {
        let drops = Drops::new();
        let value = Arc::new(drops.track(1));
        let first = RcuCell::from_arc_in(Arc::clone(&value), First).hold_owned();
        let sibling = RcuCell::from_arc_in(Arc::clone(&value), Second);
        let cell = RcuCell::from_arc_in(value, Second);
        drop((cell.hold_owned(), sibling));
        let second = cell.hold_owned();
        drop((cell, first));
        First::barrier();
        Second::barrier();
        assert_eq!((second.value, drops.live()), (1, 1));
        drop(second);
        Second::barrier();
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn tasks_outlive_the_sessions_that_spawned_them() {
    domain!(Tested);
    within_timeout(|| {
        let drops = Drops::new();
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        runtime.worker_threads(4).build().unwrap().block_on(async {
            let tasks = Vec::from_iter((0..5_000).map(|id| {
                let session = RcuCell::new_in(drops.track(vec![id; 4]), Tested);
                let held = session.hold_owned();
                tokio::spawn(async move {
                    tokio::task::yield_now().await;
                    assert_eq!(held.value, [id; 4]);
                })
            }));
            for task in tasks {
                task.await.unwrap();
            }
        });
        Tested::barrier();
        assert_eq!(drops.live(), 0);
    });
}
