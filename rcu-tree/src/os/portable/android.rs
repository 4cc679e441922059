//! Android: Linux's `membarrier` where it is allowed, and Linux's meter.

use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;

pub(crate) use super::plain::is_process_ending;
use crate::os::membarrier;
pub(crate) use crate::os::proc_status::resident_bytes;

/// Below this, the system's filter may kill an app that makes the call.
const OLDEST_API_LEVEL: u32 = 29;
/// What Android's own runtime asks for before it trusts the call.
const OLDEST_KERNEL: (u32, u32) = (4, 16);

pub(crate) fn has_process_barrier() -> bool {
    api_level() >= Some(OLDEST_API_LEVEL)
        && kernel_version() >= Some(OLDEST_KERNEL)
        && membarrier::LINUX.is_offered()
}

/// Only called if [`has_process_barrier`] was true.
pub(crate) fn process_barrier() -> bool {
    membarrier::LINUX.run(super::visit_every_cpu)
}

fn api_level() -> Option<u32> {
    let mut value: [c_char; libc::PROP_VALUE_MAX as usize] = [0; libc::PROP_VALUE_MAX as usize];
    // SAFETY: the name is a C string, and the buffer fits any value with its terminator.
    let value = unsafe {
        libc::__system_property_get(c"ro.build.version.sdk".as_ptr(), value.as_mut_ptr());
        CStr::from_ptr(value.as_ptr())
    };
    value.to_str().ok()?.parse().ok()
}

fn kernel_version() -> Option<(u32, u32)> {
    let mut names = MaybeUninit::<libc::utsname>::uninit();
    // SAFETY: `names` is writable.
    if unsafe { libc::uname(names.as_mut_ptr()) } != 0 {
        return None;
    }
    // SAFETY: the call has filled it with C strings.
    let release = unsafe { CStr::from_ptr(names.assume_init_ref().release.as_ptr()) };
    let mut numbers = release
        .to_str()
        .ok()?
        .split(|it: char| !it.is_ascii_digit());
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}
