//! Windows: `FlushProcessWriteBuffers`, and the working set.

use std::os::windows::io::AsRawHandle;
use std::thread::JoinHandle;

use windows_sys::Win32::Foundation::WAIT_TIMEOUT;
use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleW, GetProcAddress};
use windows_sys::Win32::System::ProcessStatus::{K32GetProcessMemoryInfo, PROCESS_MEMORY_COUNTERS};
use windows_sys::Win32::System::Threading::{
    FlushProcessWriteBuffers, GetCurrentProcess, WaitForSingleObject,
};
use windows_sys::{s, w};

// `windows-sys` lacks it.
windows_link::link!("ntdll.dll" "system" fn RtlDllShutdownInProgress() -> u8);

/// `ExitProcess` ends the other threads first, and then destroys the caller's thread-locals.
pub(crate) fn is_process_ending() -> bool {
    // SAFETY: the call takes no arguments.
    unsafe { RtlDllShutdownInProgress() != 0 }
}

/// False if the thread has done its work, and a second later has still not exited. An exit needs
/// the loader's lock, which the caller holds if it is in a thread-local's destructor.
pub(super) fn await_exit(thread: &JoinHandle<()>) -> bool {
    loop {
        let has_done_its_work = thread.is_finished();
        // SAFETY: the handle stays open while it is borrowed.
        if unsafe { WaitForSingleObject(thread.as_raw_handle(), 1000) } != WAIT_TIMEOUT {
            return true;
        }
        if has_done_its_work {
            return false;
        }
    }
}

/// Under wine the call may return without having done anything.
pub(crate) fn has_process_barrier() -> bool {
    // SAFETY: both names are terminated, and `ntdll` is never unloaded.
    unsafe {
        let ntdll = GetModuleHandleW(w!("ntdll.dll"));
        !ntdll.is_null() && GetProcAddress(ntdll, s!("wine_get_version")).is_none()
    }
}

/// Only called if [`has_process_barrier`] was true.
pub(crate) fn process_barrier() -> bool {
    // SAFETY: the call takes no arguments, and cannot fail.
    unsafe { FlushProcessWriteBuffers() };
    true
}

pub(crate) fn resident_bytes() -> Option<u64> {
    let mut counters = PROCESS_MEMORY_COUNTERS::default();
    let size = size_of_val(&counters) as u32;
    // SAFETY: the buffer is writable for the size given, and the handle needs no closing.
    let succeeded =
        unsafe { K32GetProcessMemoryInfo(GetCurrentProcess(), &raw mut counters, size) };
    (succeeded != 0).then_some(counters.WorkingSetSize as u64)
}
