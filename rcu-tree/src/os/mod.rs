//! Everything that depends on the operating system, behind one contract.
//!
//! | Function | Contract |
//! |---|---|
//! | `has_process_barrier` | Whether `process_barrier` is likely to work. Quick |
//! | `process_barrier` | If true, every running thread of the process has executed a full fence during the call |
//! | `visit_every_cpu` | The same, by slower means |
//! | `spawn` | Starts a named thread. Where that can be arranged, it takes no asynchronous signals and is placed as asked |
//! | `await_loader` | On a new thread, blocks for as long as the loader would block its work |
//! | `thread_id` | The number by which system tools know this thread |
//! | `thread_name` | What to call this thread in a warning |
//! | `resident_bytes` | How much of the process is in memory, if the system says. Allocates nothing |
//! | `coarse_millis` | A clock that is far cheaper than `Instant` and moves every few milliseconds, if the system has one |
//! | `on_fork` | Sets the one function to be run in each forked child |
//! | `is_resetting_child` | Whether that function is running. It must not allocate |
//! | `unless_forking` | Runs a short step, for which a `fork` waits, unless one has begun |
//! | `on_thread_exit` | Asks for the one function to be run as this thread exits. Unless true, a thread-local's destructor must do so too |
//! | `cancel_on_thread_exit` | Takes that request back |
//! | `thread_state` | The pointer that came with that request, while it stands. Allocates nothing |
//! | `must_use_thread_state` | Whether that works here, and reaching a thread-local may call the allocator |
//! | `is_process_ending` | Whether the system has ended every other thread, wherever it was |
//! | `LocalKey` | A thread-local that keeps its value while the thread's others are destroyed |
//! | `WaitQueue` | `wait` sleeps unless a word has changed, and may return early. `wake_all` takes no lock and allocates nothing |
//! | `write_stderr` | Writes a message, ignoring errors |
//!
//! `--cfg rcu_portable` selects the portable back end on Linux too, and everywhere keeps it to std.

#![cfg_attr(rcu_loom, allow(dead_code, unused_imports))]

pub(crate) mod atomic64;
#[cfg(all(target_os = "linux", not(any(miri, rcu_loom, rcu_portable))))]
#[path = "linux/mod.rs"]
mod back_end;
#[cfg(not(all(target_os = "linux", not(any(miri, rcu_loom, rcu_portable)))))]
#[path = "portable/mod.rs"]
mod back_end;
#[cfg(all(target_family = "wasm", target_os = "unknown"))]
mod counted_time;
#[macro_use]
mod locals;
#[cfg(not(any(miri, rcu_loom, rcu_portable)))]
#[cfg(any(target_os = "linux", target_os = "android", target_os = "freebsd"))]
mod membarrier;
#[cfg(not(any(miri, rcu_loom, rcu_portable)))]
#[cfg(any(target_os = "linux", target_os = "android"))]
mod proc_status;
mod std_thread;

pub use back_end::unless_forking;
pub(crate) use back_end::*;
#[cfg(all(target_family = "wasm", target_os = "unknown"))]
pub(crate) use counted_time::{Instant, sleep};
pub use locals::LocalKey;
pub(crate) use locals::before_freeing_locals;
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
pub(crate) use std::{thread::sleep, time::Instant};
pub(crate) use std_thread::{ThreadOptions, await_loader};

/// Whether the process can only ever have one thread. Stable Rust hides the target feature that
/// gives WebAssembly threads, but without it std's condition variable has no state.
pub(crate) const IS_SINGLE_THREADED: bool =
    cfg!(target_family = "wasm") && size_of::<std::sync::Condvar>() == 0;

/// Whether a thread can ever be started. Where not, writers do all the threads' work.
pub(crate) const HAS_THREADS: bool =
    !IS_SINGLE_THREADED && !cfg!(all(target_family = "wasm", target_os = "unknown"));
