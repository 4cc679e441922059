//! Windows: `FlushProcessWriteBuffers`, and the working set.

use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleW, GetProcAddress};
use windows_sys::Win32::System::ProcessStatus::{K32GetProcessMemoryInfo, PROCESS_MEMORY_COUNTERS};
use windows_sys::Win32::System::Threading::{FlushProcessWriteBuffers, GetCurrentProcess};
use windows_sys::{s, w};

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
