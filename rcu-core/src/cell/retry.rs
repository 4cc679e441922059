//! Tells an update that loses races to other threads from one that can never win.
//!
//! An update starts again if the cell changed while its closure ran. If the closure itself writes
//! the cell on every call, that would never end. So once an update has lost a few times, the
//! thread watches for writes of its own, and panics when they have spoilt too many attempts.

use std::cell::Cell;
use std::ptr;

const UNWATCHED_ATTEMPTS: u32 = 4;
const MAX_OWN_CONFLICTS: u32 = 1000;

thread_local! {
    /// The cell whose update is running its closure on this thread, until this thread writes it.
    static WATCHED: Cell<*const ()> = const { Cell::new(ptr::null()) };
}

/// Records that this thread has written `cell`.
#[inline]
pub(super) fn note_write<C>(cell: &C) {
    if ptr::addr_eq(WATCHED.get(), cell) {
        WATCHED.set(ptr::null());
    }
}

/// Calls `attempt` until it returns a result.
///
/// # Panics
/// Panics if the attempts that fail keep writing `cell`.
#[inline]
#[track_caller]
pub(super) fn until_some<C, R>(cell: &C, mut attempt: impl FnMut() -> Option<R>) -> R {
    for _ in 0..UNWATCHED_ATTEMPTS {
        if let Some(result) = attempt() {
            return result;
        }
    }
    watch_until_some(cell, attempt)
}

#[cold]
#[track_caller]
fn watch_until_some<C, R>(cell: &C, mut attempt: impl FnMut() -> Option<R>) -> R {
    let mut own_conflicts = 0;
    while own_conflicts < MAX_OWN_CONFLICTS {
        let _watch = Watch::begin(cell);
        if let Some(result) = attempt() {
            return result;
        }
        own_conflicts += u32::from(WATCHED.get().is_null());
    }
    panic!(
        "a closure passed to a cell keeps writing that same cell, so its result is always stale \
         and can never be applied; return the new value from the closure instead"
    )
}

/// Resumes the watch of an enclosing update when dropped, also after a panic.
struct Watch(*const ());

impl Watch {
    fn begin<C>(cell: &C) -> Self {
        Self(WATCHED.replace(ptr::from_ref(cell).cast()))
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        WATCHED.set(self.0);
    }
}
