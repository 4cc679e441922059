//! This binary's allocator, and the tests that need it: it counts, or takes a guard, on request.

use std::alloc::{GlobalAlloc, Layout, System};
use std::os::unix::process::ExitStatusExt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};
use std::thread;

use rcu_core::{Domain, Global, RcuPtr, rcu_read_lock, stats};

use super::{in_child, output_of_child};

static COUNTS: AtomicBool = AtomicBool::new(false);
static TAKES_GUARDS: AtomicBool = AtomicBool::new(false);
/// Bytes allocated less bytes freed, since counting began.
static BALANCE: AtomicIsize = AtomicIsize::new(0);

struct Instrumented;

#[global_allocator]
static ALLOCATOR: Instrumented = Instrumented;

// SAFETY: it passes every request on to the system's allocator.
unsafe impl GlobalAlloc for Instrumented {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let _guard = TAKES_GUARDS.load(Relaxed).then(rcu_read_lock);
        if COUNTS.load(Relaxed) {
            BALANCE.fetch_add(layout.size() as isize, Relaxed);
        }
        // SAFETY: the caller's contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        if COUNTS.load(Relaxed) {
            BALANCE.fetch_sub(layout.size() as isize, Relaxed);
        }
        // SAFETY: the caller's contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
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

/// Runs `threads` threads, a few at a time, and checks that they leave nothing behind.
fn leave_no_growth(threads: usize, body: fn()) {
    COUNTS.store(true, Relaxed);
    let balance_after = |threads| {
        for _ in 0..threads / 4 {
            [body; 4]
                .map(thread::spawn)
                .into_iter()
                .for_each(|thread| thread.join().unwrap());
        }
        Global::barrier();
        BALANCE.load(Relaxed)
    };
    let warm = balance_after(threads / 10);
    let growth = balance_after(threads) - warm;
    // Less than a pointer each. The pools may reach their fixed caps only after the warm-up.
    assert!(
        growth < (threads * size_of::<usize>()) as isize,
        "grew by {growth} bytes"
    );
    assert_eq!(stats().readers_online + stats().readers_dormant, 0);
}

#[test]
fn a_hundred_thousand_short_lived_threads_leave_no_growth() {
    static SHARED: RcuPtr<u64> = RcuPtr::null();
    in_child(|| {
        leave_no_growth(100_000, || {
            drop((Global::read_lock(), Global::read_lock_owned()));
            SHARED.assign(Box::new(0));
            Global::call(|| ());
        });
        assert_eq!(stats().callbacks_invoked, 2 * 110_000 - 1);
    });
}
