//! Finding a thread's name without harm to the program.
//!
//! std has the whole name, but asking it is not always safe. Late in a thread's exit it panics,
//! before `main` it can make the program abort, and in a shared library it makes a pthread key that
//! outlives the library. So std is asked only while it is running the thread. Any other gets the
//! kernel's name, which is cut to 15 bytes, and inherited by a thread that sets none.

use std::ffi::CStr;
use std::ptr;

use super::shared_library::is_in_shared_library;
use crate::os::std_thread;

pub(crate) fn thread_name() -> Option<String> {
    if !is_in_shared_library() && has_stds_signal_stack() {
        return std_thread::name();
    }
    let mut name = [0_u8; 16];
    // SAFETY: the call writes at most 16 bytes.
    let error = unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
    let name = CStr::from_bytes_until_nul(&name)
        .ok()
        .filter(|_| error == 0)?;
    Some(name.to_string_lossy().into_owned())
}

/// To report overflows, std gives a thread a signal stack for just as long as `main` or its closure
/// runs. The size tells that from a sanitizer's, which stays longer. If std changes it, names are
/// only cut short, and the test `a_warning_has_a_threads_whole_name_or_none` fails.
fn has_stds_signal_stack() -> bool {
    /// `AT_MINSIGSTKSZ`, which `libc` has for only some targets.
    const KERNELS_MINIMUM: libc::c_ulong = 51;
    // SAFETY: all-zero bytes are a valid description, which the first call only writes. The second
    // takes only an integer.
    let (stack, minimum) = unsafe {
        let mut stack: libc::stack_t = std::mem::zeroed();
        libc::sigaltstack(ptr::null(), &raw mut stack);
        (stack, libc::getauxval(KERNELS_MINIMUM) as usize)
    };
    stack.ss_flags & libc::SS_DISABLE == 0 && stack.ss_size == libc::SIGSTKSZ.max(minimum)
}
