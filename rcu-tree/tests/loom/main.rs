//! Loom models of the engine. Run them with `.ci/loom`.
//!
//! Each sets a scene under one schedule, races a few actors under all of them, and names the
//! paths that some schedule must reach. An early free fails as a data race, and a lost wake-up as
//! a deadlock.

#![cfg(rcu_loom)]

mod callbacks;
mod fences;
mod holds;
mod overlap;
mod readers;
mod signal_safe;
mod stage;
mod tree;
mod waits;
