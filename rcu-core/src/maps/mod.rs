//! The hash maps and the hash set: safe surfaces over the table in `raw`.

#[macro_use]
mod forward;
pub mod lock_map;
mod map;
mod raw;
#[cfg(feature = "serde")]
mod serde;
mod set;

pub use lock_map::map::RcuLockMap;
pub use map::RcuHashMap;
pub use set::RcuHashSet;

/// The views, iterators and results of [`RcuHashMap`].
pub mod hash_map {
    pub use super::map::held::{HeldEntries, HeldEntriesIter};
    pub use super::map::iter::{IntoIter, Iter, Keys, Values};
    pub use super::map::outcome::{Compute, OccupiedError, Operation};
    pub use super::map::pinned::HashMapRef;
    pub use equivalent::Equivalent;
}

/// The views and iterators of [`RcuHashSet`].
pub mod hash_set {
    pub use super::set::iter::{IntoIter, Iter};
    pub use super::set::pinned::HashSetRef;
}
