//! `RcuHashMap` and `RcuHashSet`, through their public interface.

#[path = "../support/mod.rs"]
mod support;

mod batches;
mod budget;
mod capacity;
mod counting;
#[cfg(all(target_os = "linux", not(rcu_portable)))]
mod forking;
mod half_moved;
mod hashers;
mod linearizability;
mod memory;
mod operations;
mod owned_guards;
mod panics;
mod reentrancy;
mod resizing;
#[cfg(feature = "serde")]
mod serde;
mod set;
mod stress;
mod traits;
mod unwinding;
