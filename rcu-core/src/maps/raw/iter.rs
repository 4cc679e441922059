//! Walks over a table: shared, and consuming.

use std::marker::PhantomData;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::{self, NonNull};
use std::{slice, thread};

use super::bucket::{Bucket, Entry};
use super::table::Table;
use super::tags::SlotSet;
use crate::sync::atomic::Ordering::Relaxed;

/// The entries of one table. It stays on that table through a resize, so it meets each key
/// that is not removed exactly once (M2).
pub(in crate::maps) struct Entries<'a, K, V> {
    heads: slice::Iter<'a, Bucket<K, V>>,
    bucket: Option<&'a Bucket<K, V>>,
    slots: SlotSet,
}

impl<'a, K, V> Entries<'a, K, V> {
    pub(super) fn new(table: Option<&'a Table<K, V>>) -> Self {
        Self {
            heads: table.map(|table| table.heads.iter()).unwrap_or_default(),
            bucket: None,
            slots: SlotSet::NONE,
        }
    }
}

impl<'a, K, V> Iterator for Entries<'a, K, V> {
    type Item = &'a Entry<K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(bucket) = self.bucket {
                if let Some(entry) = self.slots.find_map(|slot| bucket.entry(slot)) {
                    return Some(entry);
                }
            }
            self.bucket = self
                .bucket
                .and_then(Bucket::next)
                .or_else(|| self.heads.next());
            self.slots = self.bucket?.tags().occupied();
        }
    }
}

impl<K, V> Clone for Entries<'_, K, V> {
    fn clone(&self) -> Self {
        Self {
            heads: self.heads.clone(),
            ..*self
        }
    }
}

/// The owner of a table and of its entries. It hands them out, and drops what is left.
pub(in crate::maps) struct Drain<K, V> {
    /// Not a `Box`: readers may be on the table until the first use.
    table: Option<NonNull<Table<K, V>>>,
    next_head: usize,
    owns: PhantomData<Entry<K, V>>,
}

// SAFETY: a drain owns its entries, as a `Vec` would.
unsafe impl<K: Send, V: Send> Send for Drain<K, V> {}
// SAFETY: a shared drain gives access to nothing.
unsafe impl<K: Sync, V: Sync> Sync for Drain<K, V> {}

impl<K, V> Drain<K, V> {
    /// # Safety
    /// `table` is null or came from `Box::into_raw`. By the time that the drain is advanced or
    /// dropped, nothing else uses the table or its entries.
    pub(super) unsafe fn new(table: *mut Table<K, V>) -> Self {
        Self {
            table: NonNull::new(table),
            next_head: 0,
            owns: PhantomData,
        }
    }
}

impl<K, V> Iterator for Drain<K, V> {
    type Item = Box<Entry<K, V>>;

    fn next(&mut self) -> Option<Self::Item> {
        // SAFETY: the table is ours alone, by the contract of `new`.
        let table = unsafe { self.table?.as_mut() };
        loop {
            let head = table.heads.get_mut(self.next_head)?;
            let tags = head.tags();
            if let Some(slot) = tags.occupied().next() {
                head.set_tags(tags.without(slot));
                // ORDERING: none is needed with exclusive access.
                let entry = head.slot(slot).load(Relaxed);
                head.slot(slot).store(ptr::null_mut(), Relaxed);
                // SAFETY: a tagged slot held a boxed entry, and it is now untagged.
                return Some(unsafe { Box::from_raw(entry) });
            }
            match head.take_overflow() {
                Some(next) => *head = *next,
                None => self.next_head += 1,
            }
        }
    }
}

impl<K, V> Drop for Drain<K, V> {
    fn drop(&mut self) {
        // However many destructors panic, every entry is dropped; the first panic then goes on.
        let mut first_panic = None;
        while let Err(payload) = panic::catch_unwind(AssertUnwindSafe(|| self.for_each(drop))) {
            first_panic.get_or_insert(payload);
        }
        if let Some(table) = self.table {
            // SAFETY: the table is ours alone and was boxed, by the contract of `new`.
            drop(unsafe { Box::from_raw(table.as_ptr()) });
        }
        if let Some(payload) = first_panic.filter(|_| !thread::panicking()) {
            panic::resume_unwind(payload);
        }
    }
}
