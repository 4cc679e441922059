//! `fork` without `exec`.
//!
//! The forked processes start no thread through std, and print nothing unless they fail: a lost
//! thread may hold std's locks for either.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier, mpsc};
use std::thread;
use std::time::Duration;

use rcu_core::{
    Bh, Domain, Global, RcuCell, RcuHashMap, RcuPtr, Reader, configure, domain, shutdown, stats,
};

use super::{die_after_timeout, in_child, in_fork, signals};
use crate::fixtures::{
    Busy, Parked, block_a_callback, block_on, queue_tracked, stalls_after, use_every_call,
};
use crate::support::{Drops, wait_until};

#[test]
fn it_works_whatever_other_threads_were_doing() {
    in_child(|| {
        let drops = Drops::new();
        let cell = Arc::new(RcuCell::new(drops.track(0)));
        let (counted, written, read) = (drops.clone(), Arc::clone(&cell), Arc::clone(&cell));
        let plain = RcuPtr::null();
        let others = [
            Busy::repeating(move || assert!(read.load().value >= 0)),
            Busy::repeating(move || {
                written.update(|old| counted.track(old.value + 1));
                plain.assign(Box::new(0));
            }),
            Busy::repeating(|| {
                (
                    Global::synchronize_expedited(),
                    block_on(Global::synchronize_async()),
                )
                    .0
            }),
            Busy::repeating(|| (Global::barrier(), stats()).0),
            Busy::repeating(|| configure(|config| config.max_callback_threads ^= 6).unwrap()),
            Busy::repeating(|| {
                let visit = || (drop(Global::read_lock()), Global::call(|| ()));
                thread::spawn(visit).join().unwrap();
            }),
            Busy::repeating(|| (Bh::call(|| ()), Bh::shutdown()).0),
        ];
        for _ in 0..40 {
            in_fork(|| {
                let seen = cell.load().value;
                cell.update(|old| Drops::new().track(old.value + 1));
                assert_eq!(cell.load().value, seen + 1);
                configure(|config| config.batch_limit += 1).unwrap();
                use_every_call::<Global>();
                use_every_call::<Bh>();
                shutdown();
            });
        }
        drop(others);
        Global::barrier();
        assert_eq!(cell.load().value as usize, drops.dropped());
        assert_eq!(drops.live(), 1);
    });
}

#[test]
fn it_works_when_the_first_use_comes_after_it() {
    in_child(|| {
        let _others = [(); 3].map(|()| Busy::repeating(|| thread::spawn(|| ()).join().unwrap()));
        for _ in 0..100 {
            in_fork(|| {
                // A thread that std starts has a name, and may hang on a lost thread's lock.
                Global::call(|| assert_eq!(thread::current().name(), None));
                Global::barrier();
                let stats = stats();
                assert_eq!((stats.callbacks_invoked, stats.callbacks_panicked), (1, 0));
            });
        }
    });
}

#[test]
fn it_works_while_a_domain_is_first_configured() {
    domain!(Fresh);
    in_child(|| {
        let (begin, begun) = mpsc::channel();
        let (finish, finished) = mpsc::channel::<()>();
        let editor = thread::spawn(move || {
            Fresh::configure(|config| {
                config.batch_limit = 77;
                begin.send(()).unwrap();
                finished.recv().unwrap_err();
            })
        });
        begun.recv().unwrap();
        in_fork(|| {
            Fresh::configure(|config| assert_eq!(config.batch_limit, 7)).unwrap();
            use_every_call::<Fresh>();
        });
        drop(finish);
        editor.join().unwrap().unwrap();
    });
}

#[test]
fn inherited_callbacks_run_only_in_the_parent() {
    in_child(|| {
        let drops = Drops::new();
        let blocked = block_a_callback::<Global>();
        queue_tracked::<Global>(&drops, 5);
        (0..2).for_each(|_| block_on(Global::synchronize_async()));
        let reader = Parked::reader::<Global>();
        queue_tracked::<Global>(&drops, 5);
        let barrier = Global::barrier_async();
        in_fork(|| {
            assert_eq!(stats().callbacks_pending, 0);
            block_on(barrier);
            use_every_call::<Global>();
            shutdown();
            assert_eq!(drops.dropped(), 0);
        });
        assert_eq!(drops.dropped(), 0);
        drop((reader, blocked));
        wait_until("the parent runs them", || drops.dropped() == 10);
    });
}

/// In a forked process: checks that `guard` alone holds up a callback, and returns who is blamed.
fn assert_protects<G>(guard: G) -> Reader {
    let stalls = stalls_after::<Global>(Duration::from_millis(10));
    let drops = Drops::new();
    queue_tracked::<Global>(&drops, 1);
    let mut stall = stalls.recv().unwrap();
    assert_eq!((stall.holdouts.len(), drops.dropped()), (1, 0));
    drop(guard);
    wait_until("the callback runs", || drops.live() == 0);
    stall.holdouts.remove(0).reader
}

/// Runs `test` with no grace period running, and then with one that began under `guard`.
fn with_and_without_a_grace_period<G>(guard: fn() -> G, test: fn(G)) {
    for is_running in [false, true] {
        let _other = Parked::reader::<Global>();
        let guard = guard();
        if is_running {
            let _state = Global::start_poll();
            wait_until("it has begun", || stats().heavy_fences > 0);
        }
        in_fork(|| test(guard));
    }
}

#[test]
fn the_forking_threads_guard_still_protects() {
    in_child(|| {
        with_and_without_a_grace_period(Global::read_lock, |guard| {
            let this_thread = Some(u64::from(std::process::id()));
            assert!(
                matches!(assert_protects(guard), Reader::Thread { os_id, .. } if os_id == this_thread)
            );
        });
    });
}

#[test]
fn an_owned_guard_of_any_thread_still_protects() {
    in_child(|| {
        let from_elsewhere = || thread::spawn(Global::read_lock_owned).join().unwrap();
        with_and_without_a_grace_period(from_elsewhere, |guard| {
            assert_eq!(assert_protects(guard), Reader::OwnedGuard);
        });
    });
}

#[test]
fn a_signal_safe_guard_still_protects() {
    in_child(|| {
        with_and_without_a_grace_period(Global::read_lock_signal_safe, |guard| {
            assert_eq!(assert_protects(guard), Reader::SignalSafeGuard);
        });
    });
}

#[test]
fn an_inherited_future_completes() {
    in_child(|| {
        let _reader = Parked::reader::<Global>();
        let (state, future) = (Global::get_state(), Global::synchronize_async());
        in_fork(|| {
            block_on(future);
            assert!(Global::poll_state(state));
        });
        assert!(!Global::poll_state(state));
    });
}

#[test]
fn an_inherited_poll_comes_true() {
    in_child(|| {
        let _reader = Parked::reader::<Global>();
        let _running = Global::start_poll();
        wait_until("a grace period has begun", || stats().heavy_fences > 0);
        let state = Global::start_poll();
        in_fork(|| wait_until("the state is reached", || Global::poll_state(state)));
    });
}

#[test]
fn a_forked_process_may_fork_again() {
    in_child(|| {
        use_every_call::<Global>();
        in_fork(|| {
            use_every_call::<Global>();
            signals::assert_masks();
            in_fork(use_every_call::<Global>);
            use_every_call::<Global>();
        });
    });
}

static USES_THE_LIBRARY: AtomicBool = AtomicBool::new(false);

extern "C" fn programs_handler() {
    if USES_THE_LIBRARY.load(SeqCst) {
        die_after_timeout();
        use_every_call::<Global>();
    }
}

static RESIZES_A_MAP: AtomicBool = AtomicBool::new(false);

/// The resize queues a callback, which must keep off the map during a fork.
extern "C" fn resize_a_map() {
    if RESIZES_A_MAP.load(SeqCst) {
        die_after_timeout();
        let map = RcuHashMap::new();
        (0..5_000).for_each(|key| _ = map.pin().insert(key, ()));
        Global::barrier();
        assert_eq!(map.pin().len(), 5_000);
    }
}

/// Registers them as early as a program can, before any of its code has used the library.
#[used]
// SAFETY: the section holds pointers to C functions, and this one needs nothing of Rust's runtime.
#[unsafe(link_section = ".init_array.00101")]
static PROGRAMS_CONSTRUCTOR: extern "C" fn() = {
    extern "C" fn register() {
        // SAFETY: the handler is safe to call in any process.
        unsafe { libc::pthread_atfork(None, None, Some(programs_handler)) };
        // SAFETY: so is this one.
        unsafe { libc::pthread_atfork(Some(resize_a_map), Some(resize_a_map), Some(resize_a_map)) };
    }
    register
};

#[test]
fn the_programs_own_handler_may_use_the_library() {
    in_child(|| {
        let _reader = Parked::reader::<Global>();
        let _running = Global::start_poll();
        USES_THE_LIBRARY.store(true, SeqCst);
        in_fork(|| assert!(stats().callbacks_invoked > 0));
    });
}

#[test]
fn the_programs_own_handlers_may_wait_for_a_maps_callbacks() {
    in_child(|| {
        RESIZES_A_MAP.store(true, SeqCst);
        resize_a_map();
        in_fork(|| in_fork(use_every_call::<Global>));
    });
}

/// A handler that was registered only then would be skipped, or keep the first use waiting.
#[test]
fn it_works_when_the_first_use_comes_in_the_middle_of_it() {
    static STEP: Barrier = Barrier::new(2);
    extern "C" fn while_forking() {
        STEP.wait();
        STEP.wait();
    }

    in_child(|| {
        // SAFETY: the handler only waits for the thread below.
        unsafe { libc::pthread_atfork(Some(while_forking), None, None) };
        let (leave, left) = mpsc::channel::<()>();
        let (start, started) = mpsc::channel();
        let reader = thread::spawn(move || {
            start.send(()).unwrap();
            STEP.wait();
            let _guard = Global::read_lock();
            STEP.wait();
            left.recv().unwrap_err();
        });
        started.recv().unwrap();
        in_fork(use_every_call::<Global>);
        drop(leave);
        reader.join().unwrap();
    });
}
