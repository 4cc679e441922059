//! Drivers for the fuzz targets and the seeded property tests.
//!
//! Each driver's `run` reads any bytes as a sequence of operations, applies them to the real code
//! and to a plain model, and panics as soon as the two differ.

mod containers;
mod input;
pub mod segcblist;
pub mod tree;

pub use containers::{list, lock_map, map, set};

/// The notable situations that a run got into. The property tests use them to show that their
/// inputs reach the hard cases.
pub type Reached = std::collections::BTreeSet<&'static str>;
