//! This binary's allocator, and the tests that need it: it counts, or takes a guard, on request.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::os::unix::process::ExitStatusExt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicU32};
use std::thread;

use rcu_core::{Domain, Global, RcuPtr, rcu_read_lock, rcu_read_lock_signal_safe, stats};

use super::{exit_without_clean_up, in_child, in_fork, output_of_child};
use crate::fixtures::{Busy, use_every_call};

static COUNTS: AtomicBool = AtomicBool::new(false);
static TAKES_GUARDS: AtomicBool = AtomicBool::new(false);
/// If set, any other process that allocates fails.
static ONLY_PROCESS: AtomicU32 = AtomicU32::new(0);
/// Bytes allocated less bytes freed, since counting began.
static BALANCE: AtomicIsize = AtomicIsize::new(0);
/// While `SAMPLES`, each allocation reads this under a signal-safe guard, and adds it to `SAMPLED`.
static RATE: RcuPtr<u32> = RcuPtr::null();
static SAMPLES: AtomicBool = AtomicBool::new(false);
static SAMPLED: AtomicU32 = AtomicU32::new(0);

crate::support::allocator_local!(static CALLS: Cell<u64> = const { Cell::new(0) });

/// How often this thread has allocated or freed.
#[cfg_attr(rcu_portable, allow(dead_code, reason = "no thread is interrupted"))]
pub fn calls_on_this_thread() -> u64 {
    CALLS.get()
}

struct Instrumented;

#[global_allocator]
static ALLOCATOR: Instrumented = Instrumented;

// SAFETY: it passes every request on to the system's allocator.
unsafe impl GlobalAlloc for Instrumented {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let _guard = TAKES_GUARDS.load(Relaxed).then(rcu_read_lock);
        CALLS.set(CALLS.get() + 1);
        if SAMPLES.load(Relaxed) {
            let guard = rcu_read_lock_signal_safe();
            SAMPLED.fetch_add(RATE.dereference(&guard).map_or(0, |rate| *rate), Relaxed);
        }
        let only = ONLY_PROCESS.load(Relaxed);
        if only != 0 && only != std::process::id() {
            exit_without_clean_up(1);
        }
        if COUNTS.load(Relaxed) {
            BALANCE.fetch_add(layout.size() as isize, Relaxed);
        }
        // SAFETY: the caller's contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // In keys, this would remake the counter as each is destroyed, and std would never finish.
        if !cfg!(rcu_os_keys) {
            CALLS.set(CALLS.get() + 1);
        }
        if COUNTS.load(Relaxed) {
            BALANCE.fetch_sub(layout.size() as isize, Relaxed);
        }
        // SAFETY: the caller's contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// A lost thread may hold the allocator's lock, and `Command` forks too.
#[test]
fn a_fork_allocates_nothing() {
    in_child(|| {
        Global::configure(|config| config.batch_limit = 3).unwrap();
        let _guard = Global::read_lock_owned();
        Global::call(|| ());
        ONLY_PROCESS.store(std::process::id(), Relaxed);
        // On a thread that has used nothing yet.
        thread::spawn(|| in_fork(|| ())).join().unwrap();
    });
}

#[test]
#[cfg_attr(
    rcu_os_keys,
    ignore = "the thread-local allocates, and overflows the stack first"
)]
fn an_allocator_that_takes_a_guard_aborts_with_a_message() {
    let output = output_of_child(|| {
        TAKES_GUARDS.store(true, Relaxed);
        std::hint::black_box(Box::new(0));
    });
    assert_eq!(output.status.signal(), Some(libc::SIGABRT));
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(
        stderr.contains("re-entered from a global allocator"),
        "{stderr}"
    );
}

#[test]
fn an_allocator_may_read_under_a_signal_safe_guard() {
    in_child(|| {
        SAMPLES.store(true, Relaxed);
        std::hint::black_box(Box::new(0));
        assert_eq!(stats().fences, None);
        let _writer = Busy::repeating(|| (RATE.assign(Box::new(1)), Global::synchronize()).1);
        use_every_call::<Global>();
        assert!(SAMPLED.load(Relaxed) > 0);
    });
}

/// Runs `threads` threads, a few at a time, and checks that they leave nothing behind.
fn leave_no_growth(threads: usize) {
    static SHARED: RcuPtr<u64> = RcuPtr::null();
    /// Room for the pool of queues to reach its fixed cap. A slot lost for each thread is more.
    const SLACK: isize = 192 << 10;
    const WARM_UP: usize = 200;
    let visit = || {
        drop((Global::read_lock(), Global::read_lock_owned()));
        SHARED.assign(Box::new(0));
        Global::call(|| ());
    };
    let balance_after = |threads, visit: fn()| {
        for _ in 0..threads / 4 {
            for thread in [visit; 4].map(thread::spawn) {
                thread.join().unwrap();
            }
        }
        Global::barrier();
        BALANCE.load(Relaxed)
    };
    COUNTS.store(true, Relaxed);
    // In keys, std loses each thread's handle: glibc clears that key before std comes to drop it.
    let before = balance_after(WARM_UP, || ());
    let lost_by_std = (balance_after(WARM_UP, || ()) - before) / WARM_UP as isize;
    assert!(cfg!(rcu_os_keys) || lost_by_std == 0);
    let warm = balance_after(WARM_UP, visit);
    let growth = balance_after(threads, visit) - warm - lost_by_std * threads as isize;
    assert!(growth < SLACK, "grew by {growth} bytes");
    assert_eq!(stats().readers_online + stats().readers_dormant, 0);
    assert_eq!(
        stats().callbacks_invoked as usize,
        2 * (WARM_UP + threads) - 1
    );
}

#[test]
fn short_lived_threads_leave_no_growth() {
    in_child(|| leave_no_growth(4_000));
}

#[test]
#[ignore = "slow"]
fn a_hundred_thousand_threads_leave_no_growth() {
    in_child(|| leave_no_growth(100_000));
}
