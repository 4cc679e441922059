//! Everything that depends on the operating system, behind one contract.
//!
//! | Function | Contract |
//! |---|---|
//! | `has_process_barrier` | Whether `process_barrier` is likely to work. Quick |
//! | `process_barrier` | If true, every running thread of the process has executed a full fence during the call |
//! | `visit_every_cpu` | The same, by slower means |
//! | `spawn` | Starts a named thread. Where that can be arranged, it takes no asynchronous signals and is placed as asked |
//! | `thread_id` | The number by which system tools know this thread |
//! | `resident_bytes` | How much of the process is in memory, if the system says. Allocates nothing |
//! | `on_fork` | Sets the one function to be run in each forked child |
//! | `on_thread_exit` | Asks for the one function to be run as this thread exits. Unless true, a thread-local's destructor must do so too |
//! | `cancel_on_thread_exit` | Takes that request back |
//! | `WaitQueue` | `wait` sleeps unless a word has changed, and may return early. `wake_all` takes no lock and allocates nothing |
//! | `write_stderr` | Writes a message, ignoring errors |
//!
//! `--cfg rcu_portable` selects the portable back end on Linux too.

#![cfg_attr(rcu_loom, allow(dead_code, unused_imports))]

#[cfg(all(target_os = "linux", not(any(miri, rcu_loom, rcu_portable))))]
#[path = "linux/mod.rs"]
mod back_end;
#[cfg(not(all(target_os = "linux", not(any(miri, rcu_loom, rcu_portable)))))]
#[path = "portable.rs"]
mod back_end;
#[cfg(all(target_family = "wasm", target_os = "unknown"))]
mod counted_time;
mod std_thread;

pub(crate) use back_end::*;
#[cfg(all(target_family = "wasm", target_os = "unknown"))]
pub(crate) use counted_time::{Instant, sleep};
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
pub(crate) use std::{thread::sleep, time::Instant};
pub(crate) use std_thread::{ThreadOptions, named_thread};

/// Whether a thread can ever be started. Where not, writers do all the threads' work.
pub(crate) const HAS_THREADS: bool = !cfg!(all(target_family = "wasm", target_os = "unknown"));
