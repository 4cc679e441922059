//! `RcuCell` and `Ref`.

use std::fmt::{Debug, Display};
use std::sync::{Arc, mpsc};
use std::thread;

use rcu_core::{Domain, RcuCell, Ref};

use crate::actors::{assert_holds_up, give_it_time};
use crate::support::{Drops, Tracked, panic_message};

run_in!([unused, real_fences]:
    every_write_keeps_the_old_value_for_its_reader,
    every_write_keeps_an_unsized_value_for_its_reader,
    a_full_load_holds_up_nothing,
    the_cells_count_lasts_for_a_grace_period,
    compare_and_swap_compares_addresses,
    compare_exchange_says_whether_it_stored,
    rcu_returns_the_value_that_it_replaced,
    a_closure_that_keeps_writing_its_cell_panics,
    losing_to_other_threads_is_no_misuse,
    a_failed_or_panicking_update_changes_nothing,
    an_update_starts_again_if_it_is_overtaken,
    racing_writers_lose_no_update,
    racing_writers_lose_no_update_of_a_slice,
    racing_swaps_hand_out_each_value_once,
    strings_and_trait_objects_change_size,
    a_projection_keeps_the_guard,
    the_owner_gets_its_value_without_a_grace_period,
    a_destructor_may_write_to_a_cell,
);

fn check_writes<T: ?Sized + Debug + Send + Sync + 'static, D: Domain>(make: fn(Tracked) -> Arc<T>) {
    type Write<T, D> = fn(&RcuCell<T, D>, Arc<T>);
    let writes: [Write<T, D>; 6] = [
        |cell, new| cell.store(new),
        |cell, new| drop(cell.swap(new)),
        |cell, new| drop(cell.compare_and_swap(&cell.load(), new)),
        |cell, new| drop(cell.compare_exchange(&cell.load_full(), new)),
        |cell, new| drop(cell.rcu(|_| Arc::clone(&new))),
        |cell, new| drop(cell.try_update(|_| Ok::<_, ()>(Arc::clone(&new)))),
    ];
    for write in writes {
        let drops = Drops::new();
        let cell = RcuCell::from_arc_in(make(drops.track(1)), D::default());
        let old = cell.load();
        write(&cell, make(drops.track(2)));
        give_it_time();
        assert_eq!(drops.dropped(), 0);
        assert!(format!("{old:?}").contains("value: 1"));
        assert!(format!("{:?}", cell.load()).contains("value: 2"));
        drop(old);
        D::barrier();
        assert_eq!(drops.dropped(), 1);
        drop(cell);
        assert_eq!(drops.dropped(), 2);
    }
}

fn every_write_keeps_the_old_value_for_its_reader<D: Domain>() {
    check_writes::<Tracked, D>(Arc::new);
}

fn every_write_keeps_an_unsized_value_for_its_reader<D: Domain>() {
    check_writes::<[Tracked], D>(|value| Arc::new([value]));
    check_writes::<dyn Debug + Send + Sync, D>(|value| Arc::new(value));
}

fn a_full_load_holds_up_nothing<D: Domain>() {
    let drops = Drops::new();
    let cell = RcuCell::new_in(drops.track(1), D::default());
    let kept = cell.load_full();
    cell.store(drops.track(2));
    D::barrier();
    assert_eq!(
        (kept.value, Arc::strong_count(&kept), drops.dropped()),
        (1, 1, 0)
    );
}

fn the_cells_count_lasts_for_a_grace_period<D: Domain>() {
    let cell = RcuCell::new_in(1, D::default());
    let guard = D::read_lock();
    let old = Arc::try_unwrap(cell.swap(2)).unwrap_err();
    drop(guard);
    D::barrier();
    assert_eq!(Arc::try_unwrap(old), Ok(1));
}

fn compare_and_swap_compares_addresses<D: Domain>() {
    fn check<T: ?Sized + Send + Sync + 'static, D: Domain>(equal_value: fn() -> Arc<T>) {
        let [first, lookalike, second] = [(); 3].map(|()| equal_value());
        let cell = RcuCell::from_arc_in(Arc::clone(&first), D::default());
        let finds = |current: &T, new: &Arc<T>, found: &Arc<T>| {
            Arc::ptr_eq(&cell.compare_and_swap(current, Arc::clone(new)), found)
        };
        assert!(finds(&lookalike, &second, &first));
        assert_eq!(Arc::strong_count(&second), 1);
        // Storing the same value again does not make it another.
        cell.store(Arc::clone(&first));
        assert!(finds(&first, &second, &first));
        assert!(finds(&first, &lookalike, &second));
        D::barrier();
        assert_eq!(
            [&first, &lookalike, &second].map(Arc::strong_count),
            [1, 1, 2]
        );
    }
    check::<u32, D>(|| Arc::new(1));
    check::<(), D>(|| Arc::new(()));
    check::<str, D>(|| "same".into());
}

fn compare_exchange_says_whether_it_stored<D: Domain>() {
    fn check<T: ?Sized + Debug + Send + Sync + 'static, D: Domain>(equal_value: fn() -> Arc<T>) {
        let values = [(); 3].map(|()| equal_value());
        let [first, lookalike, second] = &values;
        let cell = RcuCell::from_arc_in(Arc::clone(first), D::default());
        let exchange = |current, new| cell.compare_exchange(current, Arc::clone(new));
        assert!(Arc::ptr_eq(
            &exchange(lookalike, second).unwrap_err(),
            first
        ));
        cell.store(Arc::clone(first));
        assert!(Arc::ptr_eq(&exchange(first, second).unwrap(), first));
        assert!(Arc::ptr_eq(
            &exchange(first, lookalike).unwrap_err(),
            second
        ));
        D::barrier();
        assert_eq!(values.each_ref().map(Arc::strong_count), [1, 1, 2]);
    }
    check::<Option<u32>, D>(|| Arc::new(None));
    check::<(), D>(|| Arc::new(()));
    check::<str, D>(|| "same".into());
}

fn rcu_returns_the_value_that_it_replaced<D: Domain>() {
    let drops = Drops::new();
    let cell = RcuCell::new_in(drops.track(1), D::default());
    let old = cell.rcu(|old| {
        if old.value == 1 {
            cell.store(drops.track(10));
        }
        D::barrier(); // It would panic inside a read section.
        drops.track(old.value + 1)
    });
    assert_eq!((old.value, cell.load().value), (10, 11));
    drop(old);
    D::barrier();
    assert_eq!((drops.made(), drops.live()), (4, 1));
}

/// Adds one, with a closure that first calls the given function.
type Increment<D> = fn(&RcuCell<u64, D>, &mut dyn FnMut());

fn increments<D: Domain>() -> [Increment<D>; 3] {
    fn after(before: &mut dyn FnMut(), old: u64) -> u64 {
        before();
        old + 1
    }
    [
        |cell, before| drop(cell.update(|old| after(before, *old))),
        |cell, before| drop(cell.try_update(|old| Ok::<_, ()>(after(before, *old)))),
        |cell, before| drop(cell.rcu(|old| after(before, **old))),
    ]
}

fn a_closure_that_keeps_writing_its_cell_panics<D: Domain>() {
    let writes: [fn(&RcuCell<u64, D>); 5] = [
        |cell| cell.store(7),
        |cell| drop(cell.swap(7)),
        |cell| drop(cell.update(|_| 7)),
        |cell| drop(cell.rcu(|_| 7)),
        |cell| drop(cell.compare_exchange(&cell.load_full(), 7)),
    ];
    for increment in increments::<D>() {
        for write in writes {
            let cell = RcuCell::new_in(0, D::default());
            let message = panic_message(|| increment(&cell, &mut || write(&cell)));
            assert!(
                message.contains("keeps writing that same cell"),
                "{message}"
            );
            assert!(!D::read_lock_held());
            increment(&cell, &mut || ());
            assert_eq!(*cell.load(), 8);
        }
    }
}

fn losing_to_other_threads_is_no_misuse<D: Domain>() {
    /// More than a closure may lose to itself.
    const LOSSES: u64 = 1_100;
    for increment in increments::<D>() {
        let [cell, calls] = &[0, 0].map(|zero| RcuCell::new_in(zero, D::default()));
        let ((ask, asked), (answer, answered)) = (mpsc::channel(), mpsc::channel());
        thread::scope(|scope| {
            scope.spawn(move || {
                for value in asked {
                    cell.store(value);
                    answer.send(()).unwrap();
                }
            });
            increment(cell, &mut move || {
                // Nor is writing another cell.
                let call: u64 = *calls.update(|calls| calls + 1);
                if call <= LOSSES {
                    ask.send(call).unwrap();
                    answered.recv().unwrap();
                }
            });
        });
        assert_eq!(*cell.load(), LOSSES + 1);
    }
}

fn a_failed_or_panicking_update_changes_nothing<D: Domain>() {
    let cell = RcuCell::new_in(1, D::default());
    let before = cell.load_full();
    assert_eq!(cell.try_update(|_| Err::<i32, _>("no")), Err("no"));
    assert_eq!(
        panic_message(|| cell.update(|_| panic!("on purpose"))),
        "on purpose"
    );
    assert!(Arc::ptr_eq(&cell.load_full(), &before));
    assert!(!D::read_lock_held());
    assert_eq!(*cell.update(|old| old + 1), 2);
}

fn an_update_starts_again_if_it_is_overtaken<D: Domain>() {
    let drops = Drops::new();
    let cell = RcuCell::new_in(drops.track(1), D::default());
    let mut seen = Vec::new();
    let new = cell.update(|old| {
        if seen.is_empty() {
            cell.store(drops.track(10));
        }
        seen.push(old.value);
        drops.track(old.value + 1)
    });
    assert_eq!((seen, new.value), (vec![1, 10], 11));
    D::barrier();
    assert_eq!((drops.made(), drops.live()), (4, 1));
}

const WRITERS: u64 = 4;
const WRITES: u64 = 1_500;

/// Each of the writers has its own way to update.
fn check_no_lost_update<T: ?Sized + Send + Sync + 'static, D: Domain>(
    make: fn(Tracked) -> Arc<T>,
    read: fn(&T) -> u64,
) {
    let drops = Drops::new();
    let cell = RcuCell::from_arc_in(make(drops.track(0)), D::default());
    let next = |old: &T| {
        // Invites another writer in, even on one core.
        if fastrand::u8(..) == 0 {
            thread::yield_now();
        }
        make(drops.track(read(old) + 1))
    };
    let by_update = || drop(cell.try_update(|old| Ok::<_, ()>(next(old))));
    let by_swap = || loop {
        let seen = cell.load_full();
        if Arc::ptr_eq(&cell.compare_and_swap(&seen, next(&seen)), &seen) {
            break;
        }
    };
    let by_exchange = || {
        let mut seen = cell.load_full();
        while let Err(found) = cell.compare_exchange(&seen, next(&seen)) {
            seen = found;
        }
    };
    let by_rcu = || drop(cell.rcu(|old| next(old)));
    let ways: [&(dyn Fn() + Sync); WRITERS as usize] =
        [&by_update, &by_swap, &by_exchange, &by_rcu];
    thread::scope(|scope| {
        for write in ways {
            scope.spawn(move || (0..WRITES).for_each(|_| write()));
        }
        assert!((0..WRITES).map(|_| read(&cell.load())).is_sorted());
    });
    D::barrier();
    assert_eq!((read(&cell.load()), drops.live()), (WRITERS * WRITES, 1));
}

fn racing_writers_lose_no_update<D: Domain>() {
    check_no_lost_update::<Tracked, D>(Arc::new, |tracked| tracked.value);
}

fn racing_writers_lose_no_update_of_a_slice<D: Domain>() {
    check_no_lost_update::<[Tracked], D>(|value| Arc::new([value]), |slice| slice[0].value);
}

fn racing_swaps_hand_out_each_value_once<D: Domain>() {
    let cell = &RcuCell::new_in(WRITERS * WRITES, D::default());
    let mut values: Vec<u64> = thread::scope(|scope| {
        let swap_all = |writer| {
            let values = writer * WRITES..(writer + 1) * WRITES;
            scope.spawn(move || Vec::from_iter(values.map(|value| *cell.swap(value))))
        };
        let writers = Vec::from_iter((0..WRITERS).map(swap_all));
        writers
            .into_iter()
            .flat_map(|writer| writer.join().unwrap())
            .collect()
    });
    values.push(*cell.load());
    values.sort_unstable();
    assert!(values.into_iter().eq(0..=WRITERS * WRITES));
}

fn strings_and_trait_objects_change_size<D: Domain>() {
    #[repr(align(256))]
    struct Aligned;

    impl Display for Aligned {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            write!(f, "{}", std::ptr::from_ref(self).addr() % 256)
        }
    }

    let text = RcuCell::<str, D>::from_arc_in("".into(), D::default());
    let guard = D::read_lock();
    let empty = text.get(&guard);
    text.store("longer");
    assert_eq!((empty, text.get(&guard)), ("", "longer"));
    assert_eq!(&*text.swap(String::from("x")), "longer");
    assert_eq!(&*text.into_inner(), "x");

    type Object = Arc<dyn Display + Send + Sync>;
    let object = RcuCell::from_arc_in(Arc::new(1_u8) as Object, D::default());
    let first = object.load();
    object.store(Arc::new(Aligned) as Object);
    assert_eq!(format!("{first} {object} {}", object.load_full()), "1 0 0");
}

fn a_projection_keeps_the_guard<D: Domain>() {
    let cell = RcuCell::new_in(("name".to_owned(), vec![1, 2]), D::default());
    let name = Ref::map(cell.load(), |(name, _)| name.as_str());
    assert_eq!(&*name, "name");
    assert_holds_up::<D, _>(name, drop);

    let whole = Ref::filter_map(cell.load(), |(_, numbers)| numbers.get(2)).unwrap_err();
    cell.store((String::new(), Vec::new()));
    let number = Ref::filter_map(whole, |(_, numbers)| numbers.get(1)).unwrap();
    assert_holds_up::<D, _>(number, |number| assert_eq!(*number, 2));

    panic_message(|| Ref::map(cell.load(), |_| -> &u8 { panic!("on purpose") }));
    assert!(!D::read_lock_held());
}

fn the_owner_gets_its_value_without_a_grace_period<D: Domain>() {
    let (drops, _guard) = (Drops::new(), D::read_lock());
    let value = RcuCell::new_in(drops.track(1), D::default()).into_inner();
    assert_eq!((Arc::strong_count(&value), drops.dropped()), (1, 0));
    drop(RcuCell::from_arc_in(value, D::default()));
    assert_eq!(drops.dropped(), 1);
}

fn a_destructor_may_write_to_a_cell<D: Domain>() {
    struct CountsItself<D: Domain>(Arc<RcuCell<u32, D>>);

    impl<D: Domain> Drop for CountsItself<D> {
        fn drop(&mut self) {
            self.0.update(|count| count + 1);
        }
    }

    let count = Arc::new(RcuCell::<u32, D>::default());
    let cell = RcuCell::new_in(CountsItself(Arc::clone(&count)), D::default());
    (0..100).for_each(|_| cell.store(CountsItself(Arc::clone(&count))));
    D::barrier();
    assert_eq!(*count.load(), 100);
}

#[test]
fn a_struct_names_a_cell_without_send_and_sync() {
    #[derive(Debug)]
    struct Setting<T: ?Sized + 'static>(RcuCell<T>);

    fn read<T: Copy>(setting: &Setting<T>) -> T {
        *setting.0.load()
    }

    let setting = Setting(RcuCell::new(7));
    assert_eq!(format!("{setting:?}"), "Setting(RcuCell(7))");
    assert_eq!(thread::spawn(move || read(&setting)).join().unwrap(), 7);
}

#[test]
fn taking_a_cell_implies_that_its_value_is_static() {
    fn erase<T: Display + Send + Sync>(cell: &RcuCell<T>) -> Arc<dyn Display> {
        cell.load_full()
    }
    assert_eq!(erase(&RcuCell::new(7)).to_string(), "7");
}

#[test]
fn conversions_and_formatting() {
    let cell = RcuCell::<f64>::from(1.25);
    assert_eq!(
        format!("{cell:?} {cell:>6} {:.1?}", cell.load()),
        "RcuCell(1.25)   1.25 1.2"
    );
    let shared = Arc::<[u8]>::from([1, 2]);
    let slice = RcuCell::<[u8]>::from(Arc::clone(&shared));
    assert!(Arc::ptr_eq(&slice.load_full(), &shared));
    assert_eq!(
        [size_of_val(&cell), size_of_val(&slice)],
        [size_of::<usize>(); 2]
    );
}
