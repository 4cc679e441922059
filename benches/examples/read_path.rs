//! The functions whose instructions `.ci/read-path` examines.

use std::hint::black_box;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU64, fence};

use rcu_core::{RcuCell, RcuOption, ReadGuard, domain, rcu_read_lock};

domain!(Other);

#[inline(never)]
fn load(cell: &RcuCell<u64>) -> u64 {
    *cell.load()
}

#[inline(never)]
fn load_in_domain(cell: &RcuCell<u64, Other>) -> u64 {
    *cell.load()
}

/// Takes, reads and releases.
#[inline(never)]
fn hold(cell: &RcuCell<u64>) -> u64 {
    *cell.hold()
}

#[inline(never)]
fn option_load(option: &RcuOption<u64>) -> u64 {
    option.load().map_or(0, |value| *value)
}

/// A different width from `bare_load`'s, or the compiler would merge the two.
#[inline(never)]
fn qsbr_load(cell: &RcuCell<u32>, guard: &ReadGuard) -> u32 {
    *cell.get(guard)
}

/// # Safety
/// `pointer` holds the address of a live value.
#[inline(never)]
unsafe fn bare_load(pointer: &AtomicPtr<u64>) -> u64 {
    // SAFETY: the caller's contract.
    unsafe { *pointer.load(Acquire) }
}

// The check must reject these three.

#[inline(never)]
fn with_lock(count: &AtomicU64) -> u64 {
    count.fetch_add(1, Relaxed)
}

#[inline(never)]
fn with_fence(count: &AtomicU64) -> u64 {
    fence(SeqCst);
    count.load(Relaxed)
}

#[inline(never)]
fn with_call(count: &AtomicU64) -> u64 {
    with_fence(count) + 1
}

fn main() {
    let (mut one, count) = (1, AtomicU64::new(0));
    let results = [
        load(black_box(&RcuCell::new(1))),
        load_in_domain(black_box(&RcuCell::new_in(1, Other))),
        hold(black_box(&RcuCell::new(1))),
        option_load(black_box(&RcuOption::new(Some(1.into())))),
        qsbr_load(black_box(&RcuCell::new(1)), &rcu_read_lock()).into(),
        // SAFETY: `one` outlives the call.
        unsafe { bare_load(black_box(&AtomicPtr::new(&raw mut one))) },
        with_lock(black_box(&count)) + 1,
        with_call(black_box(&count)) - 1,
    ];
    assert_eq!(results, [1; 8]);
}
