//! Counts of what each thread does to shared state, for the scaling figures and their tests.
//!
//! They are kept on cold paths only, and are no part of the released API.

use std::cell::Cell;

/// Something that would limit scaling if it happened too often.
#[derive(Clone, Copy, Debug)]
pub enum Event {
    /// A lock was taken that other threads take too. A writer's own queue is left out.
    Lock,
    /// A grace period looked at a reader's slot.
    SlotVisit,
    /// A request entered the funnel.
    Request,
    /// It was the first for its grace period.
    RequestPastRoot,
    /// An atomic operation changed a node of the tree, the driver's role or the pool of slots.
    SharedWrite,
}

thread_local!(static COUNTS: [Cell<u64>; 5] = const { [const { Cell::new(0) }; 5] });

#[inline]
pub(crate) fn count(event: Event) {
    // A thread's first use of a thread-local may allocate.
    if crate::os::is_resetting_child() {
        return;
    }
    let _gone_at_exit = COUNTS.try_with(|counts| {
        let count = &counts[event as usize];
        count.set(count.get() + 1);
    });
}

/// How often this thread has done `event`, in any domain.
pub fn tally(event: Event) -> u64 {
    COUNTS.with(|counts| counts[event as usize].get())
}
