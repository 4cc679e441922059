//! No check of a destructor here calls a barrier: a program has no reason to.

#[path = "../support/mod.rs"]
mod support;

use std::pin::pin;
use std::task::{Context, Waker};

use rcu_core::{
    Domain, RcuCell, RcuHashMap, RcuList, RcuPtr, call_rcu, domain, poll_state_synchronize_rcu,
    rcu_barrier, rcu_barrier_async, rcu_read_lock, rcu_read_lock_owned, shutdown,
    start_poll_synchronize_rcu, start_threads, stats, synchronize_rcu, synchronize_rcu_async,
};
use support::Drops;

#[cfg(target_os = "wasi")]
fn print(line: &str) {
    println!("{line}");
}

#[cfg(not(target_os = "wasi"))]
fn print(line: &str) {
    #[link(wasm_import_module = "runner")]
    unsafe extern "C" {
        fn print(start: *const u8, length: usize);
    }
    // SAFETY: the runner only reads these bytes.
    unsafe { print(line.as_ptr(), line.len()) }
}

pub fn run_all() {
    macro_rules! run {
        ($($check:ident,)*) => {$(
            $check();
            print(concat!(stringify!($check), " ... ok"));
        )*};
    }

    std::panic::set_hook(Box::new(|panic| print(&panic.to_string())));
    run! {
        each_write_drops_what_it_replaced,
        plain_values_are_freed_too,
        a_write_under_a_guard_is_finished_as_the_guard_drops,
        an_owned_guard_keeps_values_and_slows_nobody,
        maps_and_lists_drop_what_they_remove,
        a_held_value_is_dropped_by_the_write_after_its_release,
        a_destructor_may_write,
        every_wait_ends,
        shutdown_returns_though_callbacks_never_stop,
    }
}

fn each_write_drops_what_it_replaced() {
    start_threads();
    let drops = Drops::new();
    let cell = RcuCell::new(drops.track(0));
    for value in 1..1_000 {
        cell.store(drops.track(value));
        assert_eq!((cell.load().value, drops.live()), (value, 1));
    }
}

fn plain_values_are_freed_too() {
    let pointer = RcuPtr::new(Box::new(0));
    (0..1_000).for_each(|value| drop(pointer.assign(Box::new(value))));
    assert_eq!(stats().callbacks_pending, 0);
}

fn a_write_under_a_guard_is_finished_as_the_guard_drops() {
    let drops = Drops::new();
    let cell = RcuCell::new(drops.track(0));
    let guard = rcu_read_lock();
    let first = cell.get(&guard);
    (1..1_000).for_each(|value| cell.store(drops.track(value)));
    assert_eq!((first.value, drops.dropped()), (0, 0));
    drop(guard);
    assert_eq!(drops.live(), 1);
}

fn an_owned_guard_keeps_values_and_slows_nobody() {
    rcu_core::configure(|config| config.throttle_mark = 10).unwrap();
    let drops = Drops::new();
    let cell = RcuCell::new(drops.track(0));
    let guard = rcu_read_lock_owned();
    (1..1_000).for_each(|value| cell.store(drops.track(value)));
    assert_eq!(drops.dropped(), 0);
    assert!(stats().throttled_time.is_zero());
    drop(guard);
    cell.store(drops.track(0));
    assert_eq!(drops.live(), 1);
}

fn maps_and_lists_drop_what_they_remove() {
    let drops = Drops::new();
    let map = RcuHashMap::new();
    for key in (0..2_000).chain(0..2_000) {
        map.pin().insert(key.to_string(), drops.track(key));
    }
    assert_eq!(drops.live(), 2_000);
    map.pin().clear();
    assert_eq!(drops.live(), 0);

    let list: RcuList<_> = (0..100).map(|value| drops.track(value)).collect();
    list.retain(|entry| entry.value < 10);
    assert_eq!(drops.live(), 10);
}

fn a_held_value_is_dropped_by_the_write_after_its_release() {
    let drops = Drops::new();
    let cell = RcuCell::new(drops.track(0));
    let held = cell.hold();
    (1..10).for_each(|value| cell.store(drops.track(value)));
    assert_eq!((held.value, drops.live()), (0, 2));
    drop(held);
    cell.store(drops.track(0));
    assert_eq!(drops.live(), 1);
}

fn a_destructor_may_write() {
    let drops = Drops::new();
    let value = drops.track(());
    call_rcu(move || call_rcu(move || drop(value)));
    call_rcu(|| ());
    assert_eq!(drops.live(), 0);
}

fn block_on(future: impl Future<Output = ()>) {
    let mut future = pin!(future);
    let mut context = Context::from_waker(Waker::noop());
    assert!((0..100).any(|_| future.as_mut().poll(&mut context).is_ready()));
}

fn every_wait_ends() {
    let barriers: [fn(); 2] = [rcu_barrier, || block_on(rcu_barrier_async())];
    for barrier in barriers {
        let (drops, guard) = (Drops::new(), rcu_read_lock_owned());
        let value = drops.track(());
        call_rcu(move || drop(value));
        let state = start_poll_synchronize_rcu();
        assert!(!poll_state_synchronize_rcu(state));
        drop(guard);
        assert!(poll_state_synchronize_rcu(state));
        synchronize_rcu();
        block_on(synchronize_rcu_async());
        assert_eq!(drops.live(), 1);
        barrier();
        assert_eq!(drops.live(), 0);
    }
}

fn shutdown_returns_though_callbacks_never_stop() {
    domain!(Endless);
    fn for_ever() {
        Endless::call(for_ever);
    }

    for_ever();
    shutdown();
    assert_eq!(Endless::stats().callbacks_pending, 1);
}
