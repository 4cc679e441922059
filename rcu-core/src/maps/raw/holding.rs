//! Holds on entries (M7).

use super::{Entry, RawMap};
use crate::{Domain, Held, HeldIter};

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
    pub(in crate::maps) fn hold_all<T>(
        &self,
        part: impl Fn(&Entry<K, V>) -> &T,
    ) -> HeldIter<'_, T, D> {
        let guard = D::read_lock();
        // SAFETY: as in `hold`.
        let hold = |entry| unsafe { Held::in_entry(entry, part(entry), &guard) };
        HeldIter::new(self.entries(&guard).map(hold))
    }
}
