//! The lists, the map and the set, against std's collections.
//!
//! A run is a series of read-side sections. Within one, the driver changes the container while it
//! keeps readers' iterators part of the way through. Between them it takes and releases holds,
//! clones or consumes the container, or waits for a barrier and counts the values that are still alive.

mod hashers;
mod history;
mod holds;
mod keyed;
mod ledger;
pub mod list;
pub mod lock_map;
pub mod map;
pub mod set;

rcu_core::domain!(Fuzzed);
