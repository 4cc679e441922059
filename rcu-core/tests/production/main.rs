//! The ways in which reclamation fails in the field, one module for each.
//!
//! Those in `child` execute this binary again, which fails under qemu-user: pass `--skip child::`.

#[path = "../support/mod.rs"]
mod support;

mod budget;
mod callbacks;
#[cfg(target_os = "linux")]
mod child;
mod churn;
mod fixtures;
mod floods;
mod hooks;
mod panics;
#[cfg(feature = "tokio")]
mod runtimes;
mod shares;
mod stalls;
mod stats;
mod weighing;
mod writers;
