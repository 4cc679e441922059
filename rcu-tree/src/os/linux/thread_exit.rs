//! Learning of a thread's exit, even if it first calls in from a pthread key's destructor.
//!
//! By then glibc has run the destructors of Rust's thread-locals, and one that is added is leaked.
//! A key of our own still gets its turn.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crate::sync::AtomicU64;

const NO_KEY: u64 = u64::MAX;
/// Set beside the key if this code can be unloaded.
const UNLOADABLE: u64 = 1 << 32;

/// Not a `Once`, which a forked child could inherit half run.
static KEY: AtomicU64 = AtomicU64::new(NO_KEY);

pub(crate) fn on_thread_exit(hook: fn()) -> bool {
    let Some(key) = key() else { return false };
    // SAFETY: the key is never deleted, and its destructor expects this type.
    let error = unsafe { libc::pthread_setspecific(key as _, hook as *const c_void) };
    // glibc keeps a library loaded for a thread-local's destructor, but not for a key's.
    error == 0 && key & UNLOADABLE == 0
}

/// Once the thread-local's destructor has run, the library may be unloaded before the key's does.
pub(crate) fn cancel_on_thread_exit() {
    // ORDERING: as in `key`.
    let key = KEY.load(Acquire);
    if key != NO_KEY {
        // SAFETY: the key is never deleted.
        unsafe { libc::pthread_setspecific(key as _, std::ptr::null()) };
    }
}

fn key() -> Option<u64> {
    unsafe extern "C" fn destructor(hook: *mut c_void) {
        // SAFETY: only `on_thread_exit` sets the value, from this type.
        let hook = unsafe { std::mem::transmute::<*mut c_void, fn()>(hook) };
        hook();
    }

    // ORDERING: pairs with the exchange below, so the key has been made. No model: loom has no keys.
    let known = KEY.load(Acquire);
    if known != NO_KEY {
        return Some(known);
    }
    let mut key = 0;
    // SAFETY: `key` is writable.
    if unsafe { libc::pthread_key_create(&raw mut key, Some(destructor)) } != 0 {
        return None;
    }
    let new = key as u64
        | if is_in_shared_library() {
            UNLOADABLE
        } else {
            0
        };
    let Err(winner) = KEY.compare_exchange(NO_KEY, new, AcqRel, Acquire) else {
        return Some(new);
    };
    // SAFETY: no thread has used this key.
    unsafe { libc::pthread_key_delete(key) };
    Some(winner)
}

fn is_in_shared_library() -> bool {
    let object_at = |address: *const c_void| {
        let mut info = MaybeUninit::<libc::Dl_info>::uninit();
        // SAFETY: `info` is writable, and is filled unless the result is zero.
        unsafe {
            (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init().dli_fbase)
        }
    };
    // SAFETY: the call takes only an integer.
    let program_headers = unsafe { libc::getauxval(libc::AT_PHDR) } as usize;
    // In a static program neither is found.
    object_at((&raw const KEY).cast()) != object_at(std::ptr::without_provenance(program_headers))
}
