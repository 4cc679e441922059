//! No contender may stop the clock and leave its garbage for later.
//!
//! It counts the whole process's allocations, so it is this program's only test. liburcu allocates
//! in C, and its `drain` checks a count of its own.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use rcu_benches::workload::{Run, Scale};
use rcu_benches::workloads;

static LIVE: AtomicI64 = AtomicI64::new(0);

struct Counting;

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LIVE.fetch_add(1, Relaxed);
        // SAFETY: the caller's contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.fetch_sub(1, Relaxed);
        // SAFETY: the caller's contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Workloads, and a number of operations that retires a few thousand values.
const UPDATES: [(&str, u64); 6] = [
    ("replace/plain", 3000),
    ("replace/plain-busy", 3000),
    ("replace/destructor", 3000),
    ("replace/destructor-busy", 3000),
    ("idle/replace", 3000),
    ("map/overwrite", 15_000),
];

/// Room for the state of new threads, spare blocks, and a part of one of seize's batches.
const BOOKKEEPING: i64 = 100;

fn check_updates() {
    let workloads = workloads::all();
    for (id, operations) in UPDATES {
        let workload = workloads
            .iter()
            .find(|workload| workload.id == id)
            .expect(id);
        for contender in &workload.contenders {
            let Run::Timed(run) = &contender.run else {
                panic!("{id} is not timed")
            };
            let mut left = None;
            run(Scale::Smoke, &mut |batch| {
                let before = LIVE.load(Relaxed);
                batch(operations);
                left = Some(LIVE.load(Relaxed) - before);
            });
            let (name, left) = (contender.label.name, left.expect("a batch ran"));
            assert!(left <= BOOKKEEPING, "{id}: {name} left {left} allocations");
        }
    }
}

#[test]
fn an_update_has_freed_what_it_retired_when_its_time_is_taken() {
    let (finished, finish) = mpsc::channel();
    thread::spawn(move || {
        check_updates();
        finished.send(())
    });
    finish
        .recv_timeout(Duration::from_secs(120))
        .expect("the check failed or hung");
}
