//! Holds on entries (M7), and the array of them that broadcasts share (M8).

use std::iter;
use std::mem::offset_of;

use super::{Entry, RawMap};
use crate::entries::HeldArray;
use crate::{Domain, Guard, Held, HeldEntries, HeldIter};

impl<K, V, D: Domain> RawMap<K, V, D> {
    #[inline]
    #[track_caller]
    pub(in crate::maps) fn hold<T>(
        &self,
        hash: u64,
        is_key: impl FnMut(&K) -> bool,
        part: impl FnOnce(&Entry<K, V>) -> &T,
    ) -> Option<Held<'_, T, D>> {
        let guard = D::read_lock();
        let entry = self.find(hash, is_key, &guard)?;
        // SAFETY: the entry was found in this map, under the guard (M7).
        Some(unsafe { Held::in_entry(entry, part(entry), &guard) })
    }

    #[track_caller]
    pub(in crate::maps) fn hold_each_key(&self) -> HeldIter<'_, K, D> {
        let guard = D::read_lock();
        // SAFETY: the entries are found in this map, under the guard (M7).
        unsafe { HeldIter::new(self.entries(&guard), offset_of!(Entry<K, V>, key), &guard) }
    }

    #[track_caller]
    pub(in crate::maps) fn hold_each_value(&self) -> HeldIter<'_, V, D> {
        let guard = D::read_lock();
        // SAFETY: as in `hold_each_key`.
        unsafe { HeldIter::new(self.entries(&guard), offset_of!(Entry<K, V>, value), &guard) }
    }

    #[inline]
    #[track_caller]
    pub(in crate::maps) fn hold_entries(&self) -> HeldEntries<'_, Entry<K, V>, D> {
        // SAFETY: each address is an entry's.
        unsafe { HeldEntries::new(self.hold_array(), 0) }
    }

    #[inline]
    #[track_caller]
    pub(in crate::maps) fn hold_keys(&self) -> HeldEntries<'_, K, D> {
        // SAFETY: each address is an entry's, whose key never changes.
        unsafe { HeldEntries::new(self.hold_array(), offset_of!(Entry<K, V>, key)) }
    }

    #[inline]
    #[track_caller]
    fn hold_array(&self) -> HeldArray<'_, D> {
        let guard = D::read_lock();
        match self.root.get() {
            // SAFETY: the walk finds this map's entries under the guard (M7), and writers keep M8.
            Some(root) => unsafe { root.cache.hold(|| self.entries(&guard), &guard) },
            // SAFETY: there are no entries.
            None => unsafe { HeldArray::of_walk(iter::empty::<&Entry<K, V>>(), &guard) },
        }
    }

    /// Keeps M8. It may retire, so no lock may be held (M4).
    #[inline]
    pub(super) fn discard_array(&self, guard: &impl Guard<D>) {
        if let Some(root) = self.root.get() {
            root.cache.discard(guard);
        }
    }
}
