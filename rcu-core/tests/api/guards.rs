//! Guards protect what they have seen, however they are dropped, moved or leaked.

use std::cell::RefCell;
use std::mem;
use std::sync::atomic::AtomicPtr;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use rcu_core::{Domain, RcuCell};
use rcu_tree::__private::{Event, tally};

use crate::actors::{Holder, Task, assert_holds_up, begin_held_up, give_it_time};
use crate::allocations::allocations_in;
use crate::support::{Drops, Tracked, panic_message};

run_in!([unused, real_fences, deep_tree]:
    guards_drop_in_any_order,
    a_nested_guard_does_not_renew_the_section,
    overlapping_guards_make_one_section,
    unwinding_ends_a_section,
    a_forgotten_guard_never_leads_to_a_free,
    a_forgotten_owned_guard_never_leads_to_a_free,
    a_leaked_guard_protects_a_reference_after_its_thread_exits,
    a_guard_in_a_thread_local_protects_until_it_is_dropped,
    a_thread_local_destructor_may_read,
    an_owned_guard_outlives_its_thread,
    only_a_second_owned_guard_takes_a_lock_and_no_drop_does,
    an_owned_guard_is_independent_of_the_threads_section,
    readers_that_join_in_mid_grace_period_are_covered_by_the_next,
);

fn tracked_cell<D: Domain>(drops: &Drops) -> RcuCell<Tracked, D> {
    RcuCell::new_in(drops.track(1), D::default())
}

fn guards_drop_in_any_order<D: Domain>() {
    for order in [
        [0, 1, 2],
        [0, 2, 1],
        [1, 0, 2],
        [1, 2, 0],
        [2, 0, 1],
        [2, 1, 0],
    ] {
        let drops = Drops::new();
        let cell = tracked_cell::<D>(&drops);
        let mut guards = [(); 3].map(|()| Some(D::read_lock()));
        let last = guards[order[2]].take().unwrap();
        let seen = cell.get(&last);
        cell.store(drops.track(2));
        guards[order[0]] = None;
        guards[order[1]] = None;
        give_it_time();
        assert!(D::read_lock_held());
        assert_eq!((drops.dropped(), seen.value), (0, 1));
        drop(last);
        assert!(!D::read_lock_held());
        D::barrier();
        assert_eq!(drops.dropped(), 1);
    }
}

fn a_nested_guard_does_not_renew_the_section<D: Domain>() {
    let outer = D::read_lock();
    let waiter = begin_held_up::<D>(D::synchronize);
    (0..100).for_each(|_| drop(D::read_lock()));
    waiter.assert_blocked();
    drop(outer);
    waiter.finish();
}

fn overlapping_guards_make_one_section<D: Domain>() {
    // After an odd number of handovers, the guard that is left began as a nested one.
    for handovers_before in 0..2 {
        let mut guard = D::read_lock();
        (0..handovers_before).for_each(|_| guard = D::read_lock());
        let waiter = begin_held_up::<D>(D::synchronize);
        (0..5).for_each(|_| guard = D::read_lock());
        waiter.assert_blocked();
        guard.quiescent();
        waiter.finish();
        assert_holds_up::<D, _>(guard, drop);
    }
}

fn unwinding_ends_a_section<D: Domain>() {
    panic_message(|| {
        let _guards = (D::read_lock(), D::read_lock_owned());
        panic!("on purpose");
    });
    assert!(!D::read_lock_held());
    D::synchronize();
}

/// Replaces the value, and tempts the engine to free it: new threads take whatever slots have been
/// given back, and leave their sections.
fn assert_never_freed<D: Domain>(cell: &RcuCell<Tracked, D>, drops: &Drops) {
    D::configure(|config| config.stall_timeout = Duration::MAX).unwrap();
    cell.store(drops.track(2));
    let state = D::start_poll();
    for _ in 0..3 {
        Holder::reader::<D>().release();
        Holder::of(D::read_lock_owned).release();
        give_it_time();
    }
    assert!(!D::poll_state(state));
    assert_eq!(drops.dropped(), 0);
}

fn a_forgotten_guard_never_leads_to_a_free<D: Domain>() {
    let drops = Drops::new();
    Task::spawn(|| {
        mem::forget(D::read_lock());
        D::read_lock().quiescent();
        D::read_lock().offline(|| assert!(D::read_lock_held()));
    })
    .finish();
    assert_never_freed(&tracked_cell::<D>(&drops), &drops);
}

fn a_forgotten_owned_guard_never_leads_to_a_free<D: Domain>() {
    let drops = Drops::new();
    Task::spawn(|| mem::forget(D::read_lock_owned())).finish();
    assert_never_freed(&tracked_cell::<D>(&drops), &drops);
}

fn a_leaked_guard_protects_a_reference_after_its_thread_exits<D: Domain>() {
    /// Keeps the leaks reachable, for leak checkers.
    static LEAKED: Mutex<Vec<AtomicPtr<()>>> = Mutex::new(Vec::new());

    fn leak<T>(value: T) -> &'static T {
        let leaked = &*Box::leak(Box::new(value));
        LEAKED
            .lock()
            .unwrap()
            .push(std::ptr::from_ref(leaked).cast::<()>().cast_mut().into());
        leaked
    }

    let drops = Drops::new();
    let cell = leak(tracked_cell::<D>(&drops));
    let seen: &'static Tracked = Task::spawn(|| cell.get(leak(D::read_lock()))).finish();
    assert_never_freed(cell, &drops);
    assert_eq!(seen.value, 1);
}

struct AtExit(Option<Box<dyn FnOnce()>>);

impl Drop for AtExit {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|work| work());
    }
}

thread_local!(static AT_EXIT: RefCell<AtExit> = const { RefCell::new(AtExit(None)) });

/// Calls its argument while it is inside a section.
type PausingWork = Box<dyn FnOnce(&dyn Fn())>;

/// Runs what `prepare` returns in a thread-local's destructor, both before and after the library's
/// own.
fn check_section_at_exit<D: Domain>(prepare: fn() -> PausingWork) {
    for is_registered_first in [true, false] {
        let (report, paused) = mpsc::channel();
        let (keep, released) = mpsc::channel::<()>();
        let thread = Task::spawn(move || {
            if is_registered_first {
                AT_EXIT.with(|_| ());
            }
            drop(D::read_lock());
            let work = prepare();
            let pause = move || {
                report.send(()).unwrap();
                let _closed = released.recv();
            };
            AT_EXIT.with_borrow_mut(|at_exit| at_exit.0 = Some(Box::new(move || work(&pause))));
        });
        paused.recv().unwrap();
        // It would take the slot, if that had been given back.
        Holder::reader::<D>().release();
        assert_holds_up::<D, _>(keep, drop);
        thread.finish();
    }
}

fn a_guard_in_a_thread_local_protects_until_it_is_dropped<D: Domain>() {
    check_section_at_exit::<D>(|| {
        let mut guard = D::read_lock();
        Box::new(move |pause| {
            guard.quiescent();
            guard.offline(|| drop(D::read_lock()));
            pause();
        })
    });
}

fn a_thread_local_destructor_may_read<D: Domain>() {
    check_section_at_exit::<D>(|| {
        Box::new(|pause| {
            drop((D::read_lock(), D::read_lock_owned()));
            let _guard = D::read_lock();
            pause();
        })
    });
}

fn an_owned_guard_outlives_its_thread<D: Domain>() {
    let drops = Drops::new();
    let cell = tracked_cell::<D>(&drops);
    let guard = Arc::new(Task::spawn(D::read_lock_owned).finish());
    let seen = cell.get(&*guard);
    cell.store(drops.track(2));
    give_it_time();
    assert_eq!((drops.dropped(), seen.value), (0, 1));
    assert_holds_up::<D, _>(guard, |guard| Task::spawn(|| drop(guard)).finish());
    D::barrier();
    assert_eq!(drops.dropped(), 1);
}

fn an_owned_guard_is_independent_of_the_threads_section<D: Domain>() {
    let owned = D::read_lock_owned();
    assert!(!D::read_lock_held());
    D::read_lock().quiescent();
    assert_holds_up::<D, _>(owned, drop);

    let guard = D::read_lock();
    drop(D::read_lock_owned());
    assert_holds_up::<D, _>(guard, drop);
}

/// The tree grows by several levels while a grace period runs.
fn readers_that_join_in_mid_grace_period_are_covered_by_the_next<D: Domain>() {
    let first = Holder::reader::<D>();
    let waiter = begin_held_up::<D>(D::synchronize);
    let mut joiners: Vec<_> = (0..1_100).map(|_| D::read_lock_owned()).collect();
    waiter.assert_blocked();
    first.release();
    waiter.finish();
    let last = joiners.pop();
    drop(joiners);
    assert_holds_up::<D, _>(last, drop);
}

fn only_a_second_owned_guard_takes_a_lock_and_no_drop_does<D: Domain>() {
    fn is_wait_free(work: impl FnOnce()) -> bool {
        let locks = tally(Event::Lock);
        allocations_in(work) == 0 && tally(Event::Lock) == locks
    }

    drop(D::read_lock_owned());
    let mut guards = Vec::with_capacity(100);
    assert!(is_wait_free(|| guards.push(D::read_lock_owned())));
    assert!(!is_wait_free(|| guards.push(D::read_lock_owned())));
    guards.resize_with(100, D::read_lock_owned);
    assert!(is_wait_free(|| guards.clear()));
}
