//! Follows the blocks that are large enough to be an array of [`MANY`] entries.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

pub const MANY: u64 = 5_000;

/// How many such blocks this thread has allocated and freed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Arrays {
    pub made: usize,
    pub freed: usize,
}

thread_local!(static ARRAYS: Cell<Arrays> = const { Cell::new(Arrays { made: 0, freed: 0 }) });

pub fn arrays_in(work: impl FnOnce()) -> Arrays {
    ARRAYS.take();
    work();
    ARRAYS.take()
}

fn note(layout: Layout, count: fn(&mut Arrays) -> &mut usize) {
    if layout.size() >= MANY as usize * size_of::<usize>() {
        let mut arrays = ARRAYS.get();
        *count(&mut arrays) += 1;
        ARRAYS.set(arrays);
    }
}

struct Following;

#[global_allocator]
static ALLOCATOR: Following = Following;

// SAFETY: the system's allocator does all the work.
unsafe impl GlobalAlloc for Following {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note(layout, |arrays| &mut arrays.made);
        // SAFETY: the caller's contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        note(layout, |arrays| &mut arrays.freed);
        // SAFETY: the caller's contract.
        unsafe { System.dealloc(block, layout) }
    }
}
