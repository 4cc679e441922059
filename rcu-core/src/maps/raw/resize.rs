//! Replacing the table: growing, shrinking and clearing.
//!
//! ORDERING: `reserved` is `Relaxed`. The resize lock orders it, and the one load outside that
//! lock is checked again inside.

use std::ptr::{self, NonNull};

use super::RawMap;
use super::iter::{Drain, Entries};
use super::table::{Size, Table};
use crate::maps::retry;
use crate::reclaim::retire_box;
use crate::sync::MutexGuard;
use crate::sync::atomic::Ordering::{Relaxed, Release};
use crate::{Domain, Guard};

impl<K, V, D> RawMap<K, V, D>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    D: Domain,
{
    #[track_caller]
    pub(in crate::maps) fn reserve(&self, additional: usize, guard: &impl Guard<D>) {
        // This can panic, so it comes before anything is frozen.
        let len = self.len(guard);
        let wanted = Size::requested(len.saturating_add(additional));
        let resize = self.begin_resize(guard);
        // A shrink leaves room for the map to double, which covers a smaller request.
        if additional > len {
            self.reserved.store(self.reserved().max(wanted).0, Relaxed);
        }
        if self.size(guard) < wanted {
            resize.rebuild(|len| Size::holding(len).max(wanted));
        }
    }

    pub(in crate::maps) fn shrink_to_fit(&self, guard: &impl Guard<D>) {
        let resize = self.begin_resize(guard);
        self.reserved.store(Size::NONE.0, Relaxed);
        if self.size(guard) > Size::holding(self.len(guard)) {
            resize.rebuild(Size::holding);
        }
    }

    /// Removes every entry at once, and drops them all in one callback.
    pub(in crate::maps) fn clear(&self, guard: &impl Guard<D>) {
        let resize = self.begin_resize(guard);
        let Some(table) = resize.table else { return };
        let reserved = self.reserved();
        let empty = (reserved != Size::NONE).then(|| Table::new(reserved, 0));
        table.freeze();
        let old = resize.publish(empty);
        if retry::is_watching() {
            Entries::new(Some(table)).for_each(|entry| retry::note_unlinked(entry.address()));
        }
        // SAFETY: no newer table adopted the entries, and the drain is not touched until it is
        // dropped, a grace period from now.
        let drain = Box::new(unsafe { Drain::new(old) });
        // SAFETY: the box is ours alone.
        unsafe { retire_box::<_, D>(NonNull::from(Box::leak(drain))) };
    }

    /// Makes the first table, unless another writer has.
    #[cold]
    pub(super) fn allocate(&self, guard: &impl Guard<D>) {
        let resize = self.begin_resize(guard);
        if resize.table.is_none() {
            resize.rebuild(|_| Size::holding(1));
        }
    }

    /// Grows a full table or shrinks a sparse one.
    #[cold]
    pub(super) fn review_size(&self, guard: &impl Guard<D>) {
        let fitted = |len| self.size(guard).refit(len, self.reserved());
        let misfits = || self.table(guard).is_some() && fitted(self.len(guard)).is_some();
        if !misfits() {
            return;
        }
        let resize = self.begin_resize(guard);
        if misfits() {
            // A sum taken beside writers can be far off, so the exact count decides the size.
            // If that shows a load just short of full, grow now and not a moment later.
            let size = self.size(guard);
            resize.rebuild(|len| {
                fitted(len)
                    .or_else(|| fitted(len + len / 4))
                    .unwrap_or(size)
            });
        }
    }

    /// Returns once the resize that froze a chain has published its table (M5).
    #[cold]
    pub(super) fn wait_for_resize(&self) {
        drop(self.resizing.lock());
    }

    fn reserved(&self) -> Size {
        Size(self.reserved.load(Relaxed))
    }

    fn begin_resize<'a>(&'a self, guard: &'a impl Guard<D>) -> Resize<'a, K, V, D> {
        let lock = self.resizing.lock();
        Resize {
            map: self,
            table: self.table(guard),
            _lock: lock,
        }
    }
}

/// The right to replace the table.
struct Resize<'a, K, V, D> {
    map: &'a RawMap<K, V, D>,
    table: Option<&'a Table<K, V>>,
    _lock: MutexGuard<'a, ()>,
}

impl<K: Send + 'static, V: Send + 'static, D: Domain> Resize<'_, K, V, D> {
    /// Moves the entries to a table whose size is chosen from their exact number.
    fn rebuild(self, size_for: impl FnOnce(usize) -> Size) {
        let len = self.table.map_or(0, Table::freeze);
        let size = size_for(len);
        let mut new = (size != Size::NONE || len != 0).then(|| Table::new(size, len));
        if let (Some(new), Some(old)) = (&mut new, self.table) {
            // SAFETY: we froze `old`, and retire it below without its entries.
            unsafe { new.adopt(old) };
        }
        if let Some(old) = NonNull::new(self.publish(new)) {
            // SAFETY: it was boxed, and is no longer published.
            unsafe { retire_box::<_, D>(old) };
        }
    }

    /// Installs `new` and unlocks. Returns the old table, or null.
    fn publish(self, new: Option<Box<Table<K, V>>>) -> *mut Table<K, V> {
        // ORDERING: pairs with the load in `RawMap::table`.
        // Model: `reader_keeps_its_key_through_a_resize`.
        self.map
            .table
            .swap(new.map_or(ptr::null_mut(), Box::into_raw), Release)
    }
}
