//! Learning of a `fork`, before the program's own handlers do.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr};

static IS_WATCHING: AtomicBool = AtomicBool::new(false);
static HAS_FORKED: AtomicBool = AtomicBool::new(false);
/// What was given to [`on_fork`], or null.
static IN_CHILD: AtomicPtr<()> = AtomicPtr::new(ptr::null_mut());

/// Runs as the program loads. A child runs its handlers in the order of their registration, and
/// skips one that was registered during the fork, so the first use is too late. The number puts it
/// before the program's own constructors, whose priorities start at 101.
#[used]
// SAFETY: the section holds pointers to C functions, and this one needs nothing of Rust's runtime.
#[unsafe(link_section = ".init_array.00100")]
static WATCH_AT_LOAD: extern "C" fn() = watch;

/// Not a `Once`, which a child could inherit half run. Registering twice does no harm.
extern "C" fn watch() {
    // ORDERING: pairs with the store below, so the handler is there for any later fork. No model:
    // loom cannot fork.
    if !IS_WATCHING.load(Acquire) {
        // SAFETY: the handler is a function of this library, and glibc forgets it on unload.
        let error = unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
        assert_eq!(error, 0, "out of memory while registering a fork handler");
        IS_WATCHING.store(true, Release);
    }
}

unsafe extern "C" fn in_child() {
    HAS_FORKED.store(true, Relaxed);
    let handler = IN_CHILD.load(Relaxed);
    if !handler.is_null() {
        // SAFETY: only `on_fork` stores it, from this type, to be called in a forked child.
        unsafe { std::mem::transmute::<*mut (), unsafe extern "C" fn()>(handler)() };
    }
}

pub(crate) fn on_fork(in_child: unsafe extern "C" fn()) {
    IN_CHILD.store(in_child as *mut (), Relaxed);
    // An even earlier constructor may use the library, and fork.
    watch();
}

/// Whether this process is a forked child, where a lost thread may hold any of std's locks.
pub(super) fn has_forked() -> bool {
    HAS_FORKED.load(Relaxed)
}
