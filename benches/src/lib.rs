//! Benchmarks of rcu-core beside its peers.
//!
//! A *subject* is one library's way to do a job, and a *workload* is a job written once for all
//! subjects. [`workloads::all`] pairs them up. The criterion suites and the side-by-side command
//! both run that one list.
//!
//! # Fairness
//! - Every subject gets the same values, hasher and allocator, and runs in the same loop, which is
//!   compiled separately for each.
//! - An update's time includes freeing what it retired. `tests/frees.rs` counts the allocations.
//! - The command takes each sample in a new process, so no contender inherits another's heap or
//!   threads, and takes them in rounds, so a slow minute falls on all alike.
//!
//! The atomics here are flags and counters that publish no data, so they are `Relaxed` unless a
//! comment says otherwise.

pub mod cli;
mod cpu_time;
pub mod label;
mod memory;
pub mod report;
pub mod sample;
pub mod schedule;
mod subjects;
mod threads;
mod values;
pub mod workload;
pub mod workloads;
