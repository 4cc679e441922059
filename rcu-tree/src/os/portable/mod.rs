//! The back end for any system with std. It has no handling of `fork`, signals or placement.
//!
//! A system with a process-wide barrier or a memory meter has a file here, which takes what it
//! lacks from `plain`.

mod parking;
#[allow(dead_code, reason = "a system's own file replaces some of it")]
mod plain;
#[cfg(not(any(miri, rcu_loom, rcu_portable)))]
#[cfg_attr(target_os = "android", path = "android.rs")]
#[cfg_attr(target_os = "freebsd", path = "freebsd.rs")]
#[cfg_attr(target_os = "macos", path = "macos.rs")]
#[cfg_attr(windows, path = "windows.rs")]
#[cfg(any(
    target_os = "android",
    target_os = "freebsd",
    target_os = "macos",
    windows
))]
mod system;

use std::io::{self, Write};
use std::ptr::NonNull;
use std::thread::JoinHandle;

pub(crate) use parking::WaitQueue;
#[cfg(any(
    miri,
    rcu_loom,
    rcu_portable,
    not(any(
        target_os = "android",
        target_os = "freebsd",
        target_os = "macos",
        windows
    ))
))]
use plain as system;
pub(crate) use system::{has_process_barrier, is_process_ending, process_barrier, resident_bytes};

use super::std_thread::{self, Body, ThreadOptions};

pub(crate) fn visit_every_cpu() -> bool {
    false
}

#[derive(Debug)]
pub(crate) struct Thread(JoinHandle<()>);

impl Thread {
    pub(crate) fn join(self) {
        #[cfg(all(windows, not(any(miri, rcu_loom, rcu_portable))))]
        if !system::await_exit(&self.0) {
            return;
        }
        self.0.join().expect("an engine thread panicked");
    }
}

pub(crate) fn spawn(options: ThreadOptions, body: Body) -> io::Result<Thread> {
    std_thread::spawn(options, body).map(Thread)
}

pub(crate) fn thread_id() -> Option<u64> {
    None
}

pub(crate) fn thread_name() -> Option<String> {
    std_thread::name()
}

pub(crate) fn on_fork(_in_child: unsafe extern "C" fn()) {}

pub(crate) fn is_resetting_child() -> bool {
    false
}

/// Runs `step`. Only Linux has the library's handling of `fork`.
pub fn unless_forking<R>(step: impl FnOnce() -> R) -> Option<R> {
    Some(step())
}

pub(crate) fn must_use_thread_state() -> bool {
    false
}

pub(crate) fn thread_state() -> Option<NonNull<()>> {
    None
}

pub(crate) fn cancel_on_thread_exit() {}

pub(crate) fn on_thread_exit(_hook: fn(), _state: NonNull<()>) -> bool {
    false
}

pub(crate) fn write_stderr(message: &str) {
    // Models refuse threads on purpose, and would say so in every execution.
    if !cfg!(rcu_loom) {
        let _ = io::stderr().write_all(message.as_bytes());
    }
}

#[inline]
pub(crate) fn coarse_millis() -> Option<u64> {
    None
}
