//! A locked entry without a value: how every key enters the map, and how it leaves.

use std::mem::ManuallyDrop;

use super::{Entry, Exclusive, Lockable, Locked, RawLockMap};
use crate::{Domain, ReadGuard};

/// Unlinks its entry when dropped, unless it is filled first (L2).
pub(in crate::maps::lock_map) struct Vacancy<'a, K, V, D: Domain> {
    locked: ManuallyDrop<Locked<'a, K, V, Exclusive, D>>,
    map: &'a RawLockMap<K, V, D>,
    /// A destructor cannot ask for the bounds that this needs.
    unlink: Unlink<K, V, D>,
}

type Unlink<K, V, D> = fn(&RawLockMap<K, V, D>, &Entry<K, V>, &ReadGuard<D>) -> bool;

impl<'a, K, V, D> Vacancy<'a, K, V, D>
where
    K: Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    D: Domain,
{
    /// Gives `key` back if it has an entry already.
    #[inline]
    pub(super) fn link(map: &'a RawLockMap<K, V, D>, hash: u64, key: K) -> Result<Self, K> {
        let new = Entry::boxed(hash, key, Lockable::vacant());
        let guard = D::read_lock();
        let linked = map.entries.try_insert(new, &guard);
        // SAFETY: the entry was made locked, and a vacancy does not use its value.
        let linked = linked.map(|entry| Self::new(map, unsafe { Locked::adopt(entry) }));
        let outcome = linked.map_err(|occupied| occupied.rejected.key);
        drop(guard);
        outcome
    }

    /// Takes the value out of an entry of `map`.
    #[inline]
    pub(super) fn empty(
        map: &'a RawLockMap<K, V, D>,
        mut locked: Locked<'a, K, V, Exclusive, D>,
    ) -> (V, Self) {
        // SAFETY: the entry has a value, and a vacancy ends in `put` or `mark_absent`.
        (unsafe { locked.take() }, Self::new(map, locked))
    }

    #[inline]
    fn new(map: &'a RawLockMap<K, V, D>, locked: Locked<'a, K, V, Exclusive, D>) -> Self {
        Self {
            locked: ManuallyDrop::new(locked),
            map,
            unlink: |map, entry, guard| map.entries.remove(entry, guard),
        }
    }
}

impl<'a, K, V, D: Domain> Vacancy<'a, K, V, D> {
    pub(in crate::maps::lock_map) fn map(&self) -> &'a RawLockMap<K, V, D> {
        self.map
    }

    pub(in crate::maps::lock_map) fn key(&self) -> &K {
        self.locked.key()
    }

    #[inline]
    pub(in crate::maps::lock_map) fn fill(self, value: V) -> Locked<'a, K, V, Exclusive, D> {
        // SAFETY: the vacancy is not dropped, or used again.
        let mut locked = unsafe { ManuallyDrop::take(&mut ManuallyDrop::new(self).locked) };
        locked.put(value);
        locked
    }
}

impl<K, V, D: Domain> Drop for Vacancy<'_, K, V, D> {
    #[inline]
    fn drop(&mut self) {
        self.locked.mark_absent();
        // Once the entry is unlinked, only this keeps it alive for the unlock.
        let guard = D::read_lock();
        // SAFETY: the field is not used again.
        let locked = unsafe { ManuallyDrop::take(&mut self.locked) };
        let was_linked = (self.unlink)(self.map, locked.entry(), &guard);
        debug_assert!(was_linked, "only its lock's owner unlinks an entry");
    }
}
