//! The ways in which reclamation fails in the field, one module for each.
//!
//! Some modules cannot run everywhere. Pass these to `--skip`:
//!
//! | Filter | Where | Why |
//! |---|---|---|
//! | `child::` | qemu-user | They execute this binary again |
//! | `child::fork::` | Sanitizers | Their runtimes do not survive a multi-threaded fork |
//! | `child::address_space::` | Sanitizers | Their runtimes need address space of their own |

#[path = "../support/mod.rs"]
mod support;

mod callbacks;
#[cfg(target_os = "linux")]
mod child;
mod churn;
mod fixtures;
mod floods;
mod panics;
mod stalls;
mod stats;
