//! The bridges to other crates. Each module needs the feature of its name.

#![cfg(not(rcu_loom))]

#[path = "../support/mod.rs"]
mod support;

#[cfg(feature = "arc-swap")]
mod arc_swap;
#[cfg(feature = "crossbeam-epoch")]
mod crossbeam_epoch;
#[cfg(feature = "serde")]
mod serde;
