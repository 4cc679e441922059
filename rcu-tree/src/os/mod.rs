//! Everything that depends on the operating system, behind one contract.
//!
//! | Function | Contract |
//! |---|---|
//! | `has_process_barrier` | Whether `process_barrier` is likely to work. Quick |
//! | `process_barrier` | If true, every running thread of the process has executed a full fence during the call |
//! | `visit_every_cpu` | The same, by slower means |
//! | `spawn` | Starts a named thread, which takes no asynchronous signals where that can be arranged |
//! | `thread_id` | The number by which system tools know this thread |
//! | `resident_bytes` | How much of the process is in memory, if the system says. Allocates nothing |
//! | `on_fork` | Asks for a function to be run in each forked child |
//! | `write_stderr` | Writes a message, ignoring errors |
//!
//! `--cfg rcu_portable` selects the portable back end on Linux too.

#![cfg_attr(rcu_loom, allow(dead_code, unused_imports))]

#[cfg(all(target_os = "linux", not(any(miri, rcu_loom, rcu_portable))))]
#[path = "linux.rs"]
mod back_end;
#[cfg(not(all(target_os = "linux", not(any(miri, rcu_loom, rcu_portable)))))]
#[path = "portable.rs"]
mod back_end;

pub(crate) use back_end::*;

/// std's default, fixed so that starting a thread need not lock the environment.
const STACK_SIZE: usize = 2 << 20;

fn spawn_with_std(
    name: String,
    body: Box<dyn FnOnce() + Send>,
) -> std::io::Result<std::thread::JoinHandle<()>> {
    let builder = std::thread::Builder::new().name(name);
    // Rust 1.85 panics here late in a thread's exit, where unwinding on would abort.
    let spawn = std::panic::AssertUnwindSafe(|| builder.stack_size(STACK_SIZE).spawn(body));
    std::panic::catch_unwind(spawn)
        .unwrap_or_else(|_| Err(std::io::Error::other("this thread is exiting")))
}
