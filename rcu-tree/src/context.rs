//! What the calling thread is in the middle of, whichever domain asks.

use crate::sync::{Cell, thread_static};

/// It has no destructor, so it works during the destructors of other thread-locals.
#[derive(Debug)]
pub(crate) struct Context {
    /// Whether it is running a callback, or is one of the engine's threads.
    pub(crate) in_callback: Cell<bool>,
    /// How many containers' locks it is under.
    locks: Cell<usize>,
    /// Whether it must check its backlogs when it leaves one of them.
    is_check_due: Cell<bool>,
    #[cfg(feature = "tracing")]
    is_tracing: Cell<bool>,
    pub(crate) is_leasing: Cell<bool>,
    pub(crate) is_configuring: Cell<bool>,
}

thread_static! {
    static CONTEXT: Context = Context {
        in_callback: Cell::new(false),
        locks: Cell::new(0),
        is_check_due: Cell::new(false),
        #[cfg(feature = "tracing")]
        is_tracing: Cell::new(false),
        is_leasing: Cell::new(false),
        is_configuring: Cell::new(false),
    };
}

#[inline]
pub(crate) fn with<R>(access: impl FnOnce(&Context) -> R) -> R {
    CONTEXT.with(access)
}

/// Runs `work` with one of the context's flags raised.
pub(crate) fn with_flag<R>(flag: fn(&Context) -> &Cell<bool>, work: impl FnOnce() -> R) -> R {
    struct Restore(fn(&Context) -> &Cell<bool>, bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            with(|context| self.0(context).set(self.1));
        }
    }

    let _restore = Restore(flag, with(|context| flag(context).replace(true)));
    work()
}

pub(crate) fn is_in_callback() -> bool {
    with(|context| context.in_callback.get())
}

pub(crate) fn as_callback<R>(work: impl FnOnce() -> R) -> R {
    with_flag(|context| &context.in_callback, work)
}

/// Calls a `tracing` subscriber, unless this thread is under a container's lock or in that call
/// already: one that writes could otherwise recurse without end.
#[cfg(feature = "tracing")]
pub(crate) fn as_subscriber(emit: impl FnOnce()) {
    if !is_under_lock() && !with(|context| context.is_tracing.get()) {
        with_flag(|context| &context.is_tracing, emit);
    }
}

/// Whether this thread is under a container's lock, where no user code may run.
pub(crate) fn is_under_lock() -> bool {
    with(|context| context.locks.get() > 0)
}

#[inline]
pub(crate) fn enter_lock() {
    with(|context| context.locks.set(context.locks.get() + 1));
}

/// Returns whether the caller must check this thread's backlogs.
#[inline]
#[must_use]
pub(crate) fn leave_lock() -> bool {
    with(|context| {
        context.locks.set(context.locks.get() - 1);
        context.is_check_due.get()
    })
}

/// If this thread is under a container's lock, has it check its backlogs when it leaves that.
pub(crate) fn put_off_until_unlock() -> bool {
    let is_under_lock = is_under_lock();
    with(|context| context.is_check_due.set(is_under_lock));
    is_under_lock
}
