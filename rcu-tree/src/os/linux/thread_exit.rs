//! Learning of a thread's exit, even if it first calls in from a pthread key's destructor.
//!
//! By then glibc has run the destructors of Rust's thread-locals, and one that is added is leaked.
//! A key of our own still gets its turn.

use std::ffi::c_void;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};

use super::shared_library::is_in_shared_library;
use crate::os::locals;

const NOT_MADE: u32 = u32::MAX;
const DELETED: u32 = u32::MAX - 1;

/// Not a `Once`, which a forked child could inherit half run.
static KEY: AtomicU32 = AtomicU32::new(NOT_MADE);
/// Whether some thread could not set the key.
static HAS_FAILED: AtomicBool = AtomicBool::new(false);
/// What was given to [`on_thread_exit`]. A thread stores it before it sets the key.
static HOOK: AtomicPtr<()> = AtomicPtr::new(ptr::null_mut());

/// A process has about a thousand keys, and may load a library more often than that.
#[used]
// SAFETY: the section holds pointers to C functions, and this one needs nothing of Rust's runtime.
#[unsafe(link_section = ".fini_array")]
static DELETE_AT_UNLOAD: extern "C" fn() = {
    extern "C" fn delete() {
        if is_in_shared_library() {
            // ORDERING: as in `existing_key`.
            let key = KEY.swap(DELETED, Acquire);
            if key < DELETED {
                // SAFETY: the key exists, and the swap gives it to this call alone.
                unsafe { libc::pthread_key_delete(key) };
            }
        }
    }
    delete
};

pub(crate) fn on_thread_exit(hook: fn(), state: NonNull<()>) -> bool {
    HOOK.store(hook as *mut (), Relaxed);
    let is_set = existing_key().or_else(make_key).is_some_and(|key| {
        // SAFETY: the key lasts as long as this code, and its destructor ignores the value.
        unsafe { libc::pthread_setspecific(key, state.as_ptr().cast()) == 0 }
    });
    if !is_set {
        HAS_FAILED.store(true, Relaxed);
    }
    // glibc keeps a library loaded for a thread-local's destructor, but not for a key's.
    is_set && !is_in_shared_library()
}

/// Once the thread-local's destructor has run, the library may be unloaded as the key's does.
pub(crate) fn cancel_on_thread_exit() {
    if let Some(key) = existing_key() {
        // SAFETY: the key lasts as long as this code.
        unsafe { libc::pthread_setspecific(key, ptr::null()) };
    }
}

/// A library that was opened with `dlopen` gets each thread's locals from `malloc`, on first use.
/// Any later use may call the allocator too, if another library has come or gone meanwhile.
pub(crate) fn must_use_thread_state() -> bool {
    let may_allocate = is_in_shared_library() || locals::ARE_ON_THE_HEAP;
    may_allocate && !HAS_FAILED.load(Relaxed) && KEY.load(Relaxed) != DELETED
}

pub(crate) fn thread_state() -> Option<NonNull<()>> {
    // SAFETY: the key lasts as long as this code.
    NonNull::new(unsafe { libc::pthread_getspecific(existing_key()?) }.cast())
}

fn existing_key() -> Option<libc::pthread_key_t> {
    // ORDERING: pairs with the exchange in `make_key`, so the key has been made. No model: loom has
    // no keys.
    Some(KEY.load(Acquire)).filter(|&key| key < DELETED)
}

fn make_key() -> Option<libc::pthread_key_t> {
    unsafe extern "C" fn destructor(_state: *mut c_void) {
        // SAFETY: this thread has been through `on_thread_exit`, which alone stores it, from this type.
        let hook = unsafe { std::mem::transmute::<*mut (), fn()>(HOOK.load(Relaxed)) };
        hook();
    }

    let mut key = 0;
    // SAFETY: `key` is writable.
    if unsafe { libc::pthread_key_create(&raw mut key, Some(destructor)) } != 0 {
        return None;
    }
    if KEY
        .compare_exchange(NOT_MADE, key, AcqRel, Acquire)
        .is_err()
    {
        // SAFETY: no thread has used this key.
        unsafe { libc::pthread_key_delete(key) };
    }
    existing_key()
}
