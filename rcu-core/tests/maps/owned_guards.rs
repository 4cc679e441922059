//! A write through an owned guard is as safe from that guard as one through a `ReadGuard`.

use std::cell::Cell;
use std::sync::mpsc;
use std::time::Duration;

use rcu_core::{Domain, RcuHashMap, RcuHashSet, RunCallbacks, StallHandler, domain};

use crate::support::{TIMEOUT, within_timeout};

#[test]
fn a_writer_does_not_wait_for_its_own_guard() {
    type Map = RcuHashMap<u32, String, std::hash::RandomState, Private>;
    domain!(Private);
    Private::configure(|config| (config.high_mark, config.throttle_mark) = (200, 400)).unwrap();
    let writes: [fn(&Map, &rcu_core::OwnedGuard<Private>, u32); 4] = [
        |map, guard, key| _ = map.insert(key % 2, key.to_string(), guard),
        |map, guard, key| {
            map.insert(key, key.to_string(), guard);
            map.remove(&key, guard);
        },
        |map, guard, key| {
            map.insert(key, key.to_string(), guard);
            map.clear(guard);
        },
        |map, guard, _| {
            map.reserve(100, guard);
            map.shrink_to_fit(guard);
        },
    ];
    within_timeout(move || {
        for write in writes {
            let (map, before) = (Map::default(), Private::stats().throttled_time);
            let guard = map.owned_guard();
            (0..3_000).for_each(|key| write(&map, &guard, key));
            assert_eq!(Private::stats().throttled_time, before);
            drop(guard);
            Private::barrier();
        }

        let set: RcuHashSet<_, _, Private> = RcuHashSet::new_in(Private);
        (0..3_000).for_each(|n: u32| _ = set.pin().insert(n.to_string()));
        let (view, before) = (set.pin_owned(), Private::stats().throttled_time);
        view.retain(|_| false);
        assert_eq!(Private::stats().throttled_time, before);
    });
}

#[test]
fn no_destructor_runs_under_the_writers_guard() {
    domain!(Private);
    thread_local! {
        static DROPPED_HERE: Cell<usize> = const { Cell::new(0) };
    }

    #[derive(PartialEq, Eq, Hash)]
    struct Counted;

    impl Drop for Counted {
        fn drop(&mut self) {
            DROPPED_HERE.set(DROPPED_HERE.get() + 1);
        }
    }

    Private::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
    within_timeout(|| {
        let (map, set) = (RcuHashMap::new_in(Private), RcuHashSet::new_in(Private));
        for round in 0..3_000 {
            map.pin_owned().insert(0, Counted);
            set.insert(Counted, &set.owned_guard());
            set.pin_owned().retain(|_| false);
            if round % 100 == 0 {
                Private::synchronize();
            }
        }
        assert_eq!(DROPPED_HERE.get(), 0);
    });
}

#[test]
fn a_stall_warning_names_the_line_that_took_the_guard() {
    domain!(Private);
    let (sender, stalls) = mpsc::channel();
    let handler = StallHandler::new(move |stall| {
        _ = sender.send(Vec::from_iter(stall.holdouts.iter().map(|it| it.taken_at)));
    });
    let changed = Private::configure(|config| {
        config.stall_timeout = Duration::from_millis(10);
        config.stall_handler = Some(handler);
    });
    changed.unwrap();
    let map = RcuHashMap::<u8, u8, _, _>::new_in(Private);
    let set = RcuHashSet::<u8, _, _>::new_in(Private);
    let first_line = line!() + 1;
    let _map_view = map.pin_owned();
    let _map_guard = map.owned_guard();
    let _set_view = set.pin_owned();
    let _set_guard = set.owned_guard();
    Private::call(|| ());
    let places = stalls.recv_timeout(TIMEOUT).unwrap();
    let places = places
        .into_iter()
        .flatten()
        .map(|it| (it.file(), it.line()));
    let expected = (first_line..first_line + 4).map(|line| (file!(), line));
    assert_eq!(Vec::from_iter(places), Vec::from_iter(expected));
}
