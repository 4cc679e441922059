//! Clones, parts, and the many places where a hold may be dropped.

use std::cell::RefCell;
use std::panic::resume_unwind;
use std::sync::{Arc, mpsc};
use std::thread;

use rcu_core::{Domain, Fences, Held, RcuCell, RcuOption, RunCallbacks, domain};

use crate::support::{Drops, Tracked, panic_message, wait_until, within_timeout};

/// A hold on a value that has been replaced, and is kept back.
fn kept_back<T: Send + Sync, D: Domain>(value: T) -> Held<'static, T, D> {
    static REACHABLE: std::sync::Mutex<Vec<&(dyn Sync + 'static)>> =
        std::sync::Mutex::new(Vec::new());
    let option = &*Box::leak(Box::new(RcuOption::new_in(
        Some(Arc::new(value)),
        D::default(),
    )));
    REACHABLE.lock().unwrap().push(option);
    let held = option.hold().unwrap();
    option.store(None);
    D::barrier();
    held
}

#[test]
fn the_last_of_many_holds_clones_and_parts_frees_it() {
    domain!(Tested);
    within_timeout(|| {
        let drops = Drops::new();
        let cell = RcuCell::new_in(drops.track(vec![1, 2]), Tested);
        let mut holds = Vec::from_iter((0..200).map(|_| cell.hold()));
        holds.push(holds[0].clone());
        cell.store(Drops::new().track(Vec::new()));
        Tested::barrier();

        let whole = Held::filter_map(holds[1].clone(), |it| it.value.get(2)).unwrap_err();
        let part = Held::map(whole, |it| &it.value[1..]);
        let last = Held::filter_map(part.clone(), <[_]>::first).unwrap();
        drop((holds, part));
        Tested::barrier();
        assert_eq!(
            (format!("{last} {last:?}").as_str(), drops.live()),
            ("2 2", 1)
        );
        drop(last);
        Tested::barrier();
        assert_eq!((drops.live(), Tested::stats().values_kept_back), (0, 0));
    });
}

#[test]
fn the_destructor_runs_on_a_callback_thread() {
    struct Reports(mpsc::Sender<thread::ThreadId>);

    impl Drop for Reports {
        fn drop(&mut self) {
            _ = self.0.send(thread::current().id());
        }
    }

    domain!(Tested);
    Tested::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
    within_timeout(|| {
        let (sender, threads) = mpsc::channel();
        drop(kept_back::<_, Tested>(Reports(sender)));
        assert_ne!(threads.recv().unwrap(), thread::current().id());
    });
}

#[test]
fn it_may_be_released_anywhere() {
    type Hold = Held<'static, Tracked, Tested>;
    domain!(Tested);
    thread_local!(static KEPT: RefCell<Option<Hold>> = const { RefCell::new(None) });
    let places: [fn(Hold); 6] = [
        |held| thread::spawn(move || drop(held)).join().unwrap(),
        |held| drop((Tested::read_lock(), held).1),
        |held| Tested::call(move || drop(held)),
        // In the destructor of another value that was kept back.
        |held| drop(kept_back::<_, Tested>(held)),
        // In a thread-local's destructor, on either side of the engine's own.
        |held| {
            let body = move || {
                KEPT.set(Some(held));
                drop(Tested::read_lock());
            };
            thread::spawn(body).join().unwrap();
        },
        |held| {
            let body = move || {
                drop(Tested::read_lock());
                KEPT.set(Some(held));
            };
            thread::spawn(body).join().unwrap();
        },
    ];
    within_timeout(move || {
        for release in places {
            let drops = Drops::new();
            release(kept_back(drops.track(1)));
            wait_until("it is dropped", || drops.live() == 0);
        }
    });
}

#[test]
fn a_panic_in_a_part_or_a_destructor_loses_nothing() {
    struct Panics;

    impl Drop for Panics {
        fn drop(&mut self) {
            resume_unwind(Box::new("on purpose"));
        }
    }

    domain!(Tested);
    within_timeout(|| {
        let drops = Drops::new();
        let (panics, held) = (
            kept_back::<_, Tested>(Panics),
            kept_back::<_, Tested>(drops.track(1)),
        );
        drop(panics);
        let narrow = || Held::map(held, |_| -> &u8 { panic!("no part") });
        assert_eq!(panic_message(narrow), "no part");
        Tested::barrier();
        let stats = Tested::stats();
        assert_eq!(
            (
                drops.live(),
                stats.values_kept_back,
                stats.callbacks_panicked
            ),
            (0, 0, 1)
        );
    });
}

#[test]
fn a_forgotten_hold_leaks_only_its_value() {
    domain!(Tested);
    within_timeout(|| {
        let drops = Drops::new();
        let cell = RcuCell::new_in(drops.track(0), Tested);
        std::mem::forget(cell.hold());
        (1..1_000).for_each(|n| cell.store(drops.track(n)));
        drop(cell);
        Tested::shutdown();
        assert_eq!((drops.live(), Tested::stats().values_kept_back), (1, 1));
    });
}

#[test]
fn shutdown_leaves_held_values_and_drains_released_ones() {
    domain!(Tested);
    within_timeout(|| {
        let drops = Drops::new();
        let stays = kept_back::<_, Tested>(drops.track(1));
        let inner = kept_back::<_, Tested>(drops.track(2));
        drop(kept_back::<_, Tested>(kept_back::<_, Tested>(inner)));
        Tested::shutdown();
        assert_eq!((stays.value, drops.live()), (1, 1));
        drop(stays);
        wait_until("the threads start again", || drops.live() == 0);
    });
}

/// Holds go from a taker to a releaser while a writer replaces the value, so that releases meet
/// flags at every point. No barrier comes to find one that was missed.
fn hand_over<D: Domain>() {
    let drops = Drops::new();
    let cell = RcuCell::new_in(drops.track([0; 4]), D::default());
    thread::scope(|scope| {
        let (sender, holds) = mpsc::sync_channel::<Held<'_, Tracked<[u64; 4]>, D>>(64);
        scope.spawn(|| {
            for held in holds {
                assert_eq!(held.value, [held.value[0]; 4]);
                if fastrand::u8(..) == 0 {
                    D::synchronize();
                }
            }
        });
        for round in 1..20_000 {
            let held = cell.hold();
            cell.store(drops.track([round; 4]));
            sender.send(held.clone()).unwrap();
        }
    });
    wait_until("all are dropped", || drops.live() == 1);
}

#[test]
fn no_release_is_missed() {
    domain!(Tested);
    within_timeout(hand_over::<Tested>);
}

#[test]
fn no_release_is_missed_with_real_fences() {
    domain!(Tested);
    Tested::configure(|config| config.fences = Fences::Real).unwrap();
    within_timeout(hand_over::<Tested>);
}
