//! `RcuPtr` and `Retired`.

use std::ptr::NonNull;
use std::thread;

use rcu_core::{Domain, RcuPtr, Retired, kfree_rcu};

use crate::actors::{Task, give_it_time};
use crate::support::{Drops, Tracked, wait_until};

run_in!([unused, real_fences]:
    assign_and_take_give_the_old_value_back,
    every_way_to_retire_waits_for_the_reader,
    compare_exchange_compares_addresses,
    compare_exchange_loses_no_update,
    the_owner_gets_its_value_without_a_grace_period,
    a_raw_box_can_be_retired,
    zero_sized_values_are_dropped_once,
);

fn value_of<D: Domain>(pointer: &RcuPtr<Tracked, D>) -> Option<u64> {
    pointer
        .dereference(&D::read_lock())
        .map(|tracked| tracked.value)
}

fn assign_and_take_give_the_old_value_back<D: Domain>() {
    let (drops, pointer) = (Drops::new(), RcuPtr::<Tracked, D>::default());
    assert!(pointer.is_null() && pointer.take().is_none());
    assert!(pointer.assign(Box::new(drops.track(1))).is_none());
    assert!(!pointer.is_null());
    let first = pointer.assign(Box::new(drops.track(2))).unwrap();
    assert_eq!(value_of(&pointer), Some(2));
    let second = pointer.take().unwrap();
    assert_eq!(value_of(&pointer), None);

    // Its holder keeps a retired value, however many grace periods pass.
    D::synchronize();
    D::barrier();
    assert_eq!((first.value, second.value, drops.live()), (1, 2, 2));
    let mut owned = first.synchronize();
    owned.value = 3;
    pointer.assign(owned);
    assert_eq!(value_of(&pointer), Some(3));
    drop((second, pointer));
    D::barrier();
    assert_eq!((drops.made(), drops.dropped()), (2, 2));
}

fn every_way_to_retire_waits_for_the_reader<D: Domain>() {
    let ways: [fn(Retired<Tracked, D>); 5] = [
        drop,
        kfree_rcu,
        |old| old.call_rcu(drop),
        |old| drop(old.synchronize_async()),
        |old| Task::spawn(|| drop(old)).finish(),
    ];
    for retire in ways {
        let drops = Drops::new();
        let pointer = RcuPtr::new_in(Box::new(drops.track(1)), D::default());
        let guard = D::read_lock();
        let seen = pointer.dereference(&guard).unwrap();
        retire(pointer.take().unwrap());
        give_it_time();
        assert_eq!((drops.dropped(), seen.value), (0, 1));
        drop(guard);
        wait_until("the value is dropped", || drops.live() == 0);
    }
}

fn compare_exchange_compares_addresses<D: Domain>() {
    let pointer = RcuPtr::null_in(D::default());
    let exchange = |current, new: Option<u32>| {
        let outcome = pointer.compare_exchange(current, new.map(Box::new));
        outcome
            .map(|old| old.map(|old| *old))
            .map_err(|new| new.map(|new| *new))
    };
    let guard = D::read_lock();
    assert_eq!(exchange(Some(&1), Some(2)), Err(Some(2)));
    assert_eq!(exchange(None, Some(1)), Ok(None));
    let first = pointer.dereference(&guard);
    assert_eq!(exchange(None, Some(2)), Err(Some(2)));
    assert_eq!(exchange(Some(&1), None), Err(None));
    assert_eq!(exchange(first, Some(1)), Ok(Some(1)));
    assert_eq!(exchange(first, Some(3)), Err(Some(3)));
    assert_eq!(exchange(pointer.dereference(&guard), None), Ok(Some(1)));
    assert!(pointer.is_null());
}

fn compare_exchange_loses_no_update<D: Domain>() {
    let drops = Drops::new();
    let pointer = RcuPtr::new_in(Box::new(drops.track(0)), D::default());
    let try_increment = |attempt: &u32| {
        let guard = D::read_lock();
        let seen = pointer.dereference(&guard);
        let new = Box::new(drops.track(seen.unwrap().value + 1));
        if attempt % 200 == 0 {
            thread::yield_now();
        }
        pointer.compare_exchange(seen, Some(new)).is_ok()
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..).filter(try_increment).take(2_000).count());
        }
    });
    D::barrier();
    assert_eq!((value_of(&pointer), drops.live()), (Some(8_000), 1));
}

fn the_owner_gets_its_value_without_a_grace_period<D: Domain>() {
    let (drops, _guard) = (Drops::new(), D::read_lock());
    let new = || RcuPtr::new_in(Box::new(drops.track(1)), D::default());
    drop(new());
    assert_eq!(drops.dropped(), 1);
    let value = new().into_inner().unwrap();
    assert_eq!((value.value, drops.dropped()), (1, 1));
    assert_eq!(RcuPtr::<u8, D>::default().into_inner(), None);
}

fn a_raw_box_can_be_retired<D: Domain>() {
    let (drops, guard) = (Drops::new(), D::read_lock());
    let raw = NonNull::new(Box::into_raw(Box::new(drops.track(1)))).unwrap();
    // SAFETY: the box has no other owner.
    drop(unsafe { Retired::from_raw_in(raw, D::default()) });
    give_it_time();
    assert_eq!(drops.dropped(), 0);
    drop(guard);
    D::barrier();
    assert_eq!(drops.dropped(), 1);
}

fn zero_sized_values_are_dropped_once<D: Domain>() {
    /// It has no room for a counter, so the engine counts its panics.
    struct Loud;

    impl Drop for Loud {
        fn drop(&mut self) {
            std::panic::resume_unwind(Box::new("on purpose"));
        }
    }

    let pointer = RcuPtr::new_in(Box::new(Loud), D::default());
    assert!(pointer.assign(Box::new(Loud)).is_some() && pointer.take().is_some());
    D::barrier();
    assert_eq!(D::stats().callbacks_panicked, 2);
}

#[test]
fn conversions_and_formatting() {
    static EMPTY: RcuPtr<u8> = RcuPtr::null();
    assert_eq!(format!("{EMPTY:?}"), "RcuPtr(None)");
    assert!(RcuPtr::<u8>::from(None).is_null());
    assert_eq!(
        RcuPtr::<u8>::from(Some(Box::new(1))).into_inner(),
        Some(Box::new(1))
    );
    let pointer = RcuPtr::<u8>::from(Box::new(2));
    assert_eq!(format!("{pointer:?}"), "RcuPtr(Some(2))");
    assert_eq!(format!("{:?}", pointer.take().unwrap()), "Retired(2)");
    assert_eq!(size_of_val(&pointer), size_of::<usize>());
}

#[test]
fn a_struct_names_a_pointer_without_send_and_sync() {
    #[derive(Debug)]
    struct Link<T: 'static>(RcuPtr<T>);

    // Taking a pointer implies `T: 'static`.
    fn erase<T: ToString>(pointer: RcuPtr<T>) -> Box<dyn ToString> {
        pointer.into_inner().unwrap()
    }

    let link = Link(RcuPtr::new(Box::new(7)));
    assert_eq!(format!("{link:?}"), "Link(RcuPtr(Some(7)))");
    assert_eq!(erase(link.0).to_string(), "7");
}
