//! Moving a table's chains to its successor, a few at a time and in order.
//!
//! ORDERING: `moved` is `Relaxed`. The resize lock orders it.

use std::ptr::NonNull;

use super::{Room, Table};
use crate::maps::raw::bucket::Bucket;
use crate::sync::atomic::Ordering::{Relaxed, Release};

/// The chains whose entries are fetched together, so that the cache misses overlap.
const PREFETCHED_CHAINS: usize = 16;

impl<K, V> Table<K, V> {
    /// Gives the table a successor, in `room`.
    ///
    /// # Safety
    /// The caller holds the resize lock, and the table has no successor.
    pub(in crate::maps::raw) unsafe fn begin_resize(&self, room: Room<K, V>) {
        // SAFETY: `move_chain` initialises a chain before anyone is sent to it.
        let successor = Box::into_raw(unsafe { Self::in_room(room) });
        // ORDERING: pairs with `successor`. Model: `len_and_capacity_meet_a_resize`.
        self.successor.store(successor, Release);
    }

    /// Moves a few more chains. Returns the successor once all have moved.
    ///
    /// # Safety
    /// The caller holds the resize lock, and this table is the root's.
    pub(in crate::maps::raw) unsafe fn move_chains(&self) -> Option<NonNull<Self>> {
        // ORDERING: the resize lock orders it.
        let pointer = NonNull::new(self.successor.load(Relaxed))?;
        // SAFETY: nothing frees the successor until we return it.
        let successor = unsafe { pointer.as_ref() };
        let start = self.moved.load(Relaxed);
        let end = (start + self.size().chains_per_step()).min(self.size().0);
        let mut entries = 0;
        for first in (start..end).step_by(PREFETCHED_CHAINS) {
            let batch = first..end.min(first + PREFETCHED_CHAINS);
            for index in batch.clone() {
                self.head(index).prefetch_entries();
            }
            for index in batch {
                // SAFETY: we are the only mover, and have moved the chains before this one.
                entries += unsafe { self.move_chain(index, successor) };
            }
        }
        self.moved.store(end, Relaxed);
        successor.tally.inherit(entries);
        (end == self.size().0).then_some(pointer)
    }

    /// Links the entries of one chain into `successor`, and returns their number.
    ///
    /// # Safety
    /// The caller is the only mover, and exactly the chains below `index` have moved.
    #[inline]
    unsafe fn move_chain(&self, index: usize, successor: &Self) -> usize {
        let new_size = successor.size().0;
        if !successor.began_vacant {
            for part in (index..new_size).step_by(self.size().0) {
                // SAFETY: it is in range, and nobody comes here until this chain is marked (M6).
                unsafe {
                    successor
                        .heads
                        .add(part)
                        .write(Bucket::head(successor.size()))
                };
            }
        }
        let chain = self.head(index).lock().expect("a chain moves only once");
        // A shrink merges chains, and writers may be at work on the part that came earlier.
        let merged = (index >= new_size).then(|| successor.head(index).lock());
        let mut entries = 0;
        chain.for_each_pointer(|hash, entry| {
            // SAFETY: the chain is locked or known only to us, and takes the entry over.
            unsafe { successor.head(hash as usize).append(hash, entry) };
            entries += 1;
        });
        drop(merged);
        chain.mark_moved();
        entries
    }
}

#[cfg(all(test, not(rcu_loom)))]
mod tests {
    use super::*;
    use crate::maps::raw::size::Size;
    use crate::maps::raw::{Entry, RawMap};
    use crate::{Domain, domain};

    #[test]
    fn a_write_moves_64_chains_at_most_whatever_the_size() {
        domain!(Private);
        const KEYS: u64 = 40_000;
        // It keeps the callbacks from helping.
        let guard = Private::read_lock();
        let map = RawMap::<u64, (), Private>::new();
        map.allocate();
        let moved_by = |write: &dyn Fn()| {
            let table = map.table(&guard).unwrap();
            let before = table.moved.load(Relaxed);
            write();
            table.moved.load(Relaxed) - before
        };
        let insert = |key| assert!(map.try_insert(Entry::boxed(key, key, ()), &guard).is_ok());
        let find = |key| map.find(key, |stored| *stored == key, &guard).unwrap();
        let remove = |key| assert!(map.remove(find(key), &guard));

        let growing = (0..KEYS).map(|key| moved_by(&|| insert(key))).max();
        assert_eq!(
            map.table(&guard).unwrap().size(),
            Size::holding(KEYS as usize)
        );
        let shrinking = (0..KEYS).map(|key| moved_by(&|| remove(key))).max();
        assert!(map.capacity(&guard) <= 32);
        assert_eq!([growing, shrinking], [Some(64); 2]);
    }
}
