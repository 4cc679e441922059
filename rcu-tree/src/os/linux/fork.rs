//! The library's handlers for `fork`: one that resets a child, and those that keep a fork from
//! copying a container while a callback thread holds its locks. A program can keep its own threads
//! from writing while it forks, but it knows nothing of ours.
//!
//! The program may lock its allocator around the fork. So no handler allocates, nor reaches a
//! thread-local, which in a shared library can.
//!
//! ORDERING: `STEPS` and `FORKS` are `SeqCst`. A step and a fork each announce themselves and then
//! look for the other, so at least one sees the other. Loom has no `fork`; the test is
//! `a_child_can_write_a_map_that_a_callback_was_resizing`.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use std::time::{Duration, Instant};
use std::{ptr, thread};

use super::shared_library::is_in_shared_library;

/// A sleep, since yielding never lets a thread of lower real-time priority run.
const NAP: Duration = Duration::from_micros(50);
/// How long a fork waits for a step. One that takes longer is probably waiting for an allocator
/// that the program has locked for this fork.
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// How long it waits for a step that began too late for the usual handler to see it.
const LATE_WAIT: Duration = Duration::from_millis(200);

// Neither is a `Once`, which a child could inherit half run. Registering twice does no harm.
static HAS_INNER_HANDLERS: AtomicBool = AtomicBool::new(false);
static HAS_OUTER_HANDLERS: AtomicBool = AtomicBool::new(false);

static STEPS: AtomicUsize = AtomicUsize::new(0);
/// One for each handler that has run before a fork, until its partner runs after it.
static FORKS: AtomicUsize = AtomicUsize::new(0);

static HAS_FORKED: AtomicBool = AtomicBool::new(false);
static IS_RESETTING: AtomicBool = AtomicBool::new(false);
/// What was given to [`on_fork`], or null.
static IN_CHILD: AtomicPtr<()> = AtomicPtr::new(ptr::null_mut());

/// Runs as the program loads. A child runs its handlers in the order of their registration, and
/// skips one that was registered during the fork, so the first use is too late. The number puts it
/// before the program's own constructors, whose priorities start at 101.
#[used]
// SAFETY: the section holds pointers to C functions, and this one needs nothing of Rust's runtime.
#[unsafe(link_section = ".init_array.00100")]
static REGISTER_AT_LOAD: extern "C" fn() = register_inner_handlers;

/// These run closest to the fork, on both sides of it.
extern "C" fn register_inner_handlers() {
    // ORDERING: pairs with the store below, so the handlers are there for any later fork. No model:
    // loom cannot fork.
    if !HAS_INNER_HANDLERS.load(Acquire) {
        // So that a handler has the answer at hand.
        is_in_shared_library();
        // SAFETY: the handlers are functions of this library, and glibc forgets them on unload.
        let error = unsafe {
            libc::pthread_atfork(Some(just_before_fork), Some(in_parent), Some(in_child))
        };
        assert_eq!(error, 0, "out of memory while registering a fork handler");
        HAS_INNER_HANDLERS.store(true, Release);
    }
}

/// A step allocates, so it must end before the allocator's handler takes its locks. That one is
/// older than the first step, and so runs later than these.
fn register_outer_handlers() {
    if !HAS_OUTER_HANDLERS.load(SeqCst) {
        // SAFETY: as for the inner ones.
        let error = unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), None) };
        HAS_OUTER_HANDLERS.store(error == 0, SeqCst);
    }
}

pub(crate) fn on_fork(in_child: unsafe extern "C" fn()) {
    IN_CHILD.store(in_child as *mut (), Relaxed);
    // An even earlier constructor may use the library, and fork.
    register_inner_handlers();
}

/// Runs `step`, which must be short, unless a thread is forking. Then the caller must try again
/// later, and not wait: the program's own fork handler may be waiting for this callback.
pub fn unless_forking<R>(step: impl FnOnce() -> R) -> Option<R> {
    struct Running;

    impl Drop for Running {
        fn drop(&mut self) {
            STEPS.fetch_sub(1, SeqCst);
        }
    }

    register_outer_handlers();
    STEPS.fetch_add(1, SeqCst);
    let _running = Running;
    (FORKS.load(SeqCst) == 0).then(step)
}

fn announce_fork_and_wait(limit: Duration) {
    FORKS.fetch_add(1, SeqCst);
    let began = Instant::now();
    while STEPS.load(SeqCst) != 0 && began.elapsed() < limit {
        thread::sleep(NAP);
    }
}

extern "C" fn before_fork() {
    announce_fork_and_wait(LONGEST_WAIT);
}

/// The allocator may be locked by now, and the step waiting for it.
extern "C" fn just_before_fork() {
    announce_fork_and_wait(LATE_WAIT);
}

/// Stops at zero: an older C library runs this even if it was registered during the fork.
extern "C" fn in_parent() {
    let _was_zero = FORKS.fetch_update(SeqCst, SeqCst, |count| count.checked_sub(1));
}

unsafe extern "C" fn in_child() {
    FORKS.store(0, SeqCst);
    STEPS.store(0, SeqCst);
    HAS_FORKED.store(true, Relaxed);
    let handler = IN_CHILD.load(Relaxed);
    if !handler.is_null() {
        IS_RESETTING.store(true, Relaxed);
        // SAFETY: only `on_fork` stores it, from this type, to be called in a forked child.
        unsafe { std::mem::transmute::<*mut (), unsafe extern "C" fn()>(handler)() };
        IS_RESETTING.store(false, Relaxed);
    }
}

#[inline]
pub(crate) fn is_resetting_child() -> bool {
    IS_RESETTING.load(Relaxed)
}

/// Whether this process is a forked child, where a lost thread may hold any of std's locks.
pub(super) fn has_forked() -> bool {
    HAS_FORKED.load(Relaxed)
}
