//! Visiting every entry: of a shared map, and of one that is being consumed.

use std::cmp::Reverse;

use super::{Entry, Lockable, RawLockMap, Unlocked};
use crate::Domain;
use crate::maps::raw::{Drain, Position};

/// A walk holds about this many entries at a time.
const BATCH: usize = 16;
/// And reads no more chains than this in one section, however sparse the table is.
const CHAINS_PER_SECTION: usize = 64;

/// An entry's place in every walk. Equal hashes are ordered by address.
type Rank = (Position, usize);

/// The entries of a map, found a few at a time. Between calls it is in no section (L4).
///
/// All walks of a map meet its entries in one order, so two that keep their locks cannot deadlock.
pub(in crate::maps::lock_map) struct Walk<'a, K, V, D: Domain> {
    map: &'a RawLockMap<K, V, D>,
    /// The next entry is the last.
    batch: Vec<(Rank, Unlocked<'a, K, V, D>)>,
    after_batch: Option<Position>,
}

impl<'a, K, V, D: Domain> Walk<'a, K, V, D> {
    pub(in crate::maps::lock_map) fn new(map: &'a RawLockMap<K, V, D>) -> Self {
        Self {
            map,
            batch: Vec::new(),
            after_batch: Some(Position::FIRST),
        }
    }

    fn refill(&mut self) {
        let guard = D::read_lock();
        for _ in 0..CHAINS_PER_SECTION {
            let Some(start) = self.after_batch.filter(|_| self.batch.len() < BATCH) else {
                break;
            };
            let keep = |position, entry: &Entry<K, V>| {
                // SAFETY: the entry was found in the map, under the guard.
                let unlocked = unsafe { Unlocked::new(entry, &guard) };
                self.batch.push(((position, entry.address()), unlocked));
            };
            self.after_batch = self.map.entries.visit_from(start, &guard, keep);
        }
        drop(guard);
        self.batch.sort_unstable_by_key(|(rank, _)| Reverse(*rank));
    }
}

impl<'a, K, V, D: Domain> Iterator for Walk<'a, K, V, D> {
    type Item = Unlocked<'a, K, V, D>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        while self.batch.is_empty() && self.after_batch.is_some() {
            self.refill();
        }
        Some(self.batch.pop()?.1)
    }
}

/// The keys and values that a map had. It drops those that it does not hand out (L5).
pub(in crate::maps::lock_map) struct Pairs<K, V>(Drain<K, Lockable<V>>);

impl<K, V> Pairs<K, V> {
    pub(super) fn new(entries: Drain<K, Lockable<V>>) -> Self {
        Self(entries)
    }
}

impl<K, V> Iterator for Pairs<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.0.find_map(into_pair)
    }
}

impl<K, V> Drop for Pairs<K, V> {
    fn drop(&mut self) {
        self.0
            .finish(|entries| entries.filter_map(into_pair).for_each(drop));
    }
}

fn into_pair<K, V>(entry: Box<Entry<K, V>>) -> Option<(K, V)> {
    let entry = if entry.value.is_locked() {
        // The thread that leaked the lock would take any later entry at this address for its own.
        // SAFETY: the box is leaked, so its contents are not used again.
        unsafe { Box::into_raw(entry).read() }
    } else {
        *entry
    };
    Some((entry.key, entry.value.into_value()?))
}
