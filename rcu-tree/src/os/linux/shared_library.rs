//! Whether this code is in a shared library, which may be unloaded.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

const UNKNOWN: u8 = 2;

/// Not a `Once`, which a forked child could inherit half run.
static ANSWER: AtomicU8 = AtomicU8::new(UNKNOWN);

/// The first call takes the loader's lock, so it is made as this code loads.
pub(super) fn is_in_shared_library() -> bool {
    if ANSWER.load(Relaxed) == UNKNOWN {
        // SAFETY: the call takes only an integer.
        let program_headers = unsafe { libc::getauxval(libc::AT_PHDR) } as usize;
        let program = object_at(std::ptr::without_provenance(program_headers));
        // In a static program neither is found.
        ANSWER.store(
            (object_at((&raw const ANSWER).cast()) != program).into(),
            Relaxed,
        );
    }
    ANSWER.load(Relaxed) != 0
}

fn object_at(address: *const c_void) -> Option<*mut c_void> {
    let mut info = MaybeUninit::<libc::Dl_info>::uninit();
    // SAFETY: `info` is writable, and is filled unless the result is zero.
    unsafe { (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init().dli_fbase) }
}
