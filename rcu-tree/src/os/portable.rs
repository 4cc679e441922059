//! The back end for any system with std: real fences, and no handling of `fork` or signals.

#[path = "parking.rs"]
mod parking;

use std::io::{self, Write};
use std::thread::JoinHandle;

pub(crate) use parking::WaitQueue;

use super::std_thread::{self, Body, ThreadOptions};

pub(crate) fn has_process_barrier() -> bool {
    false
}

pub(crate) fn process_barrier() -> bool {
    false
}

pub(crate) fn visit_every_cpu() -> bool {
    false
}

#[derive(Debug)]
pub(crate) struct Thread(JoinHandle<()>);

impl Thread {
    pub(crate) fn join(self) {
        self.0.join().expect("an engine thread panicked");
    }
}

pub(crate) fn spawn(options: ThreadOptions, body: Body) -> io::Result<Thread> {
    std_thread::spawn(options, body).map(Thread)
}

pub(crate) fn thread_id() -> Option<u64> {
    None
}

pub(crate) fn resident_bytes() -> Option<u64> {
    None
}

pub(crate) fn on_fork(_in_child: unsafe extern "C" fn()) {}

pub(crate) fn cancel_on_thread_exit() {}

pub(crate) fn on_thread_exit(_hook: fn()) -> bool {
    false
}

pub(crate) fn write_stderr(message: &str) {
    // Models refuse threads on purpose, and would say so in every execution.
    if !cfg!(rcu_loom) {
        let _ = io::stderr().write_all(message.as_bytes());
    }
}
