//! The changes of table that the user asks for: reserving, shrinking and clearing.
//!
//! They fill a new table before they take the resize lock, and give that up after each step. So
//! other writers go on meanwhile, and help with the move as they do with any other.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::RawMap;
use super::bucket::Entry;
use super::drain::Drain;
use super::iter::Entries;
use super::root::{ResizeLock, Root};
use super::size::Size;
use super::table::{Room, Table};
use crate::guard::retire_under;
use crate::reclaim::{call_weighed, weight_of_entries};
use crate::retry::{self, Target};
use crate::{Domain, Guard};

impl<K, V, D> RawMap<K, V, D>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    D: Domain,
{
    #[track_caller]
    pub(in crate::maps) fn reserve(&self, additional: usize, guard: &impl Guard<D>) {
        let len = self.len(guard);
        let wanted = Size::requested(len.saturating_add(additional));
        let has_room = || self.table(guard).map_or(Size::NONE, Table::newest_size) >= wanted;
        // A shrink leaves room for the map to double, which covers a smaller request.
        let is_lasting = additional > len;
        if !is_lasting && has_room() {
            return;
        }
        self.change_capacity(guard, |change| {
            if is_lasting {
                let lock = change.root.lock();
                lock.set_reserved(lock.reserved().max(wanted));
            }
            if !has_room() {
                change.grow_into(Room::vacant(wanted));
            }
        });
    }

    pub(in crate::maps) fn shrink_to_fit(&self, guard: &impl Guard<D>) {
        if self.root.get().is_some() {
            self.change_capacity(guard, CapacityChange::shrink_to_fit);
        }
    }

    /// Removes every entry at once, and drops them all in one callback.
    ///
    /// It waits for no writer. One that is still at work on the old table began before this call
    /// took effect, and counts as having finished before it too.
    pub(in crate::maps) fn clear(&self, guard: &impl Guard<D>) {
        let old = self.unlink_table(guard);
        // Even if the map was empty, since whoever emptied it may not have come so far.
        self.discard_array(guard);
        // SAFETY: only the drain below frees it.
        let Some(table) = old.map(|old| unsafe { old.as_ref() }) else {
            return;
        };
        let entries = Entries::new(Some(table));
        if retry::is_watching() {
            (entries.clone()).for_each(|entry| retry::note_write(Target::entry(entry.address())));
        }
        let entry_bytes = table.len().saturating_mul(size_of::<Entry<K, V>>());
        let bytes = entry_bytes.saturating_add(table.bytes());
        // SAFETY: we unlinked the table, and the drain is not touched until the callback runs.
        // If the retirement unwinds, it leaks.
        let drain = ManuallyDrop::new(unsafe { Drain::new(old) });
        let free = move || {
            let engine = D::__engine();
            // SAFETY: its grace period in that engine has passed.
            unsafe { ManuallyDrop::into_inner(drain).drop_unless_held(engine) }
        };
        retire_under(guard, || {
            let weight = weight_of_entries::<K, V, D>(bytes, entries.map(Entry::pair));
            call_weighed::<D>(weight, free);
        });
    }

    /// Leaves the map with a vacant table of the reserved size. Returns the old one, unless the map
    /// was like that already.
    fn unlink_table(&self, guard: &impl Guard<D>) -> Option<NonNull<Table<K, V>>> {
        let root = self.root.get()?;
        // A sum of zero shows a moment at which the map had no entry.
        if root.reserved() != Size::NONE && self.len(guard) == 0 {
            return None;
        }
        loop {
            let size = root.reserved();
            let vacant = (size != Size::NONE).then(|| Room::vacant(size));
            let lock = root.lock();
            if lock.reserved() == size {
                return lock.replace(vacant.map(Table::new));
            }
        }
    }

    fn change_capacity<'a>(
        &'a self,
        guard: &impl Guard<D>,
        make: impl FnOnce(&mut CapacityChange<'a, K, V>),
    ) {
        let root = self.root.get_or_init();
        let mut change = CapacityChange {
            root,
            unlinked: Vec::new(),
        };
        let turn = root.changing_capacity.lock();
        make(&mut change);
        drop(turn);
        for table in change.unlinked {
            // SAFETY: the change unlinked it, and it owns no entry.
            retire_under(guard, || unsafe { Self::retire_table(table) });
        }
        // Writers that changed the count meanwhile left the next resize to whoever ended this one.
        self.resize_if_needed(true, guard);
    }
}

/// One call of `reserve` or `shrink_to_fit`.
struct CapacityChange<'a, K, V> {
    root: &'a Root<K, V>,
    /// The tables to retire once no lock is held (M4). They own no entry.
    unlinked: Vec<NonNull<Table<K, V>>>,
}

impl<'a, K, V> CapacityChange<'a, K, V> {
    /// Takes steps until no resize is running, and keeps the lock from the last.
    fn finish_resize(&mut self) -> ResizeLock<'a, K, V> {
        loop {
            let lock = self.root.lock();
            self.unlinked.extend(lock.move_chains());
            if !lock.table().is_some_and(Table::is_resizing) {
                return lock;
            }
        }
    }

    /// Moves to `room`, unless other writers have made the table as large by now.
    fn grow_into(&mut self, room: Room<K, V>) {
        let lock = self.finish_resize();
        match lock.table().map(Table::size) {
            None => _ = lock.replace(Some(Table::new(room))),
            Some(size) if size < room.size() => {
                lock.begin_resize(room);
                drop(lock);
                self.finish_resize();
            }
            // Freeing the room is slow too.
            Some(_) => drop(lock),
        }
    }

    fn shrink_to_fit(&mut self) {
        let mut lock = self.finish_resize();
        lock.set_reserved(Size::NONE);
        let mut is_last = false;
        while let Some(table) = lock.table().filter(|_| !is_last) {
            let fitting = Size::holding(table.len()).max(Size::ONE);
            if fitting >= table.size() {
                break;
            }
            let size = fitting.max(table.size().smallest_successor());
            is_last = size == fitting;
            lock.begin_resize(Room::untouched(size));
            drop(lock);
            lock = self.finish_resize();
        }
        if let Some(only_chain) = lock.table().and_then(Table::lock_if_empty) {
            self.unlinked.extend(lock.replace(None));
            // This closes the table: its writers find no successor, and go back to the root.
            only_chain.mark_moved();
        }
    }
}
