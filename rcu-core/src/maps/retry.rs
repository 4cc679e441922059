//! Tells a closure that loses races to other threads from one that can never win.
//!
//! A conditional write starts again if its key changed while its closure ran. If the closure
//! itself rewrites that key on every call, this would go on for ever. So after a few attempts
//! the thread watches whether it is the one that unlinks the entry, and in the end panics.

use std::cell::Cell;

const UNWATCHED_ATTEMPTS: u32 = 4;
const MAX_OWN_CONFLICTS: u32 = 1000;
const NOTHING: usize = 0;

thread_local! {
    /// The address of the entry that a closure on this thread is deciding about.
    static WATCHED: Cell<usize> = const { Cell::new(NOTHING) };
}

/// Records that this thread took the entry at `address` out of its map.
#[inline]
pub(super) fn note_unlinked(address: usize) {
    if WATCHED.get() == address {
        WATCHED.set(NOTHING);
    }
}

pub(super) fn is_watching() -> bool {
    WATCHED.get() != NOTHING
}

/// The attempts of one conditional write.
#[derive(Default)]
pub(super) struct Attempts {
    unwatched: u32,
    own_conflicts: u32,
}

impl Attempts {
    /// Runs the user's closure about the entry at `address`.
    #[inline]
    #[track_caller]
    pub(super) fn run<R>(&mut self, address: usize, closure: impl FnOnce() -> R) -> R {
        let watch = if self.unwatched < UNWATCHED_ATTEMPTS {
            self.unwatched += 1;
            None
        } else {
            Some(self.watch(address))
        };
        let result = closure();
        if watch.is_some() && !is_watching() {
            self.own_conflicts += 1;
        }
        result
    }

    #[cold]
    #[track_caller]
    fn watch(&self, address: usize) -> Watch {
        assert!(
            self.own_conflicts < MAX_OWN_CONFLICTS,
            "a closure passed to a hash map keeps rewriting its own key, so its result is always \
             stale and can never be applied; return the new value from the closure instead"
        );
        Watch {
            outer: WATCHED.replace(address),
        }
    }
}

/// Resumes the watch of an enclosing closure, also after a panic.
struct Watch {
    outer: usize,
}

impl Drop for Watch {
    fn drop(&mut self) {
        WATCHED.set(self.outer);
    }
}
