//! Tells a closure that loses races to other threads from one that can never win.
//!
//! A conditional write starts again if its cell or key changed while its closure ran. If the closure
//! itself makes that change on every call, this would go on for ever. So after a few attempts the
//! thread watches for writes of its own, and in the end panics.

use std::cell::Cell;
use std::ptr;

const UNWATCHED_ATTEMPTS: u32 = 4;
const MAX_OWN_CONFLICTS: u32 = 1000;

/// What a closure is deciding about. A cell may lie at the very start of an entry, so its address
/// is made odd.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Target(usize);

impl Target {
    const NOTHING: Self = Self(0);

    #[inline]
    pub(crate) fn cell<C>(cell: &C) -> Self {
        Self(ptr::from_ref(cell).addr() | 1)
    }

    #[inline]
    pub(crate) fn entry(address: usize) -> Self {
        Self(address)
    }

    fn is_cell(self) -> bool {
        self.0 & 1 != 0
    }
}

thread_local! {
    /// The target of the closure that is running on this thread, until this thread writes it.
    static WATCHED: Cell<Target> = const { Cell::new(Target::NOTHING) };
}

/// Records that this thread has written a cell, or taken an entry out of its map.
#[inline]
pub(crate) fn note_write(target: Target) {
    if WATCHED.get() == target {
        WATCHED.set(Target::NOTHING);
    }
}

pub(crate) fn is_watching() -> bool {
    WATCHED.get() != Target::NOTHING
}

/// Calls `attempt` until it returns a result.
///
/// # Panics
/// Panics if the attempts keep writing `target`.
#[inline]
#[track_caller]
pub(crate) fn until_some<R>(target: Target, mut attempt: impl FnMut() -> Option<R>) -> R {
    match attempt() {
        Some(result) => result,
        None => retry_until_some(target, attempt),
    }
}

#[cold]
#[track_caller]
fn retry_until_some<R>(target: Target, mut attempt: impl FnMut() -> Option<R>) -> R {
    let mut attempts = Attempts::default();
    loop {
        if let Some(result) = attempts.run(target, &mut attempt) {
            return result;
        }
    }
}

/// The attempts of one conditional write.
#[derive(Default)]
pub(crate) struct Attempts {
    unwatched: u32,
    own_conflicts: u32,
}

impl Attempts {
    /// Runs the user's closure about `target`.
    #[inline]
    #[track_caller]
    pub(crate) fn run<R>(&mut self, target: Target, closure: impl FnOnce() -> R) -> R {
        let watch = if self.unwatched < UNWATCHED_ATTEMPTS {
            self.unwatched += 1;
            None
        } else {
            Some(self.watch(target))
        };
        let result = closure();
        if watch.is_some() && !is_watching() {
            self.own_conflicts += 1;
        }
        result
    }

    #[cold]
    #[track_caller]
    fn watch(&self, target: Target) -> Watch {
        let misuse = if target.is_cell() {
            "a cell keeps writing that same cell"
        } else {
            "a hash map keeps rewriting its own key"
        };
        assert!(
            self.own_conflicts < MAX_OWN_CONFLICTS,
            "a closure passed to {misuse}, so its result is always stale and can never be \
             applied; return the new value from the closure instead"
        );
        Watch {
            outer: WATCHED.replace(target),
        }
    }
}

/// Resumes the watch of an enclosing closure, also after a panic.
struct Watch {
    outer: Target,
}

impl Drop for Watch {
    fn drop(&mut self) {
        WATCHED.set(self.outer);
    }
}
