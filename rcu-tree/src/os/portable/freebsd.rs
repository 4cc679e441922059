//! FreeBSD: `membarrier`, from 14.1 on.

use std::ffi::{c_int, c_long, c_uint, c_void};
use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) use super::plain::{is_process_ending, resident_bytes};
use crate::os::membarrier::Membarrier;

type Function = unsafe extern "C" fn(command: c_int, flags: c_uint, cpu: c_int) -> c_int;

/// Looked up by name, so that one build also runs on older systems, with real fences. So does a
/// static program, in which nothing is found.
fn membarrier() -> Option<Membarrier<impl Fn(c_int) -> c_long>> {
    // A grace period must not need the loader's lock.
    static FOUND: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
    let mut address = FOUND.load(Relaxed);
    if address.is_null() {
        // SAFETY: the name is a C string.
        address = unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"membarrier".as_ptr()) };
        FOUND.store(address, Relaxed);
    }
    // SAFETY: it is null, or the C library's function, which membarrier(2) declares so.
    let function = unsafe { std::mem::transmute::<*mut c_void, Option<Function>>(address) }?;
    // SAFETY: the call takes only integers.
    Some(Membarrier(move |command| {
        unsafe { function(command, 0, 0) }.into()
    }))
}

pub(crate) fn has_process_barrier() -> bool {
    membarrier().is_some_and(|it| it.is_offered())
}

pub(crate) fn process_barrier() -> bool {
    membarrier().is_some_and(|it| it.run(super::visit_every_cpu))
}
