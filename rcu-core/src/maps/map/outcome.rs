//! What conditional writes take and return.

use std::error::Error;
use std::fmt;

/// What the closure of [`compute`](crate::RcuHashMap::compute) decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation<V, T> {
    /// Insert this value, or replace the present one with it.
    Insert(V),
    /// Remove the entry. Only valid if there is one.
    Remove,
    /// Change nothing, and return this.
    Abort(T),
}

/// What [`compute`](crate::RcuHashMap::compute) did.
#[derive(Debug, PartialEq, Eq)]
pub enum Compute<'g, K, V, T> {
    /// The key was absent, and this entry was inserted.
    Inserted(&'g K, &'g V),
    /// The key was present, and its entry was replaced.
    Updated {
        /// The entry that the closure saw.
        old: (&'g K, &'g V),
        /// The entry that took its place.
        new: (&'g K, &'g V),
    },
    /// This entry was removed.
    Removed(&'g K, &'g V),
    /// The closure returned [`Operation::Abort`] with this.
    Aborted(T),
}

/// The error of [`try_insert`](crate::RcuHashMap::try_insert): the key is present.
#[derive(Debug, PartialEq, Eq)]
pub struct OccupiedError<'g, V> {
    /// The value in the map.
    pub current: &'g V,
    /// The value that was offered.
    pub not_inserted: V,
}

impl<V> fmt::Display for OccupiedError<'_, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the key is already in the map")
    }
}

impl<V: fmt::Debug> Error for OccupiedError<'_, V> {}
