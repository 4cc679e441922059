//! Taking apart a table that nothing else uses, even in mid resize.
//!
//! ORDERING: none is needed under `&mut self`.

use std::iter;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::Arc;

use super::Table;
use crate::maps::raw::bucket::{Bucket, Entry};
use crate::sync::atomic::Ordering::Relaxed;

/// A writer takes a long callback for a blocked one, so a large table is freed by several.
const CHAINS_PER_PART: usize = 1 << 16;

/// Some chains of a table whose entries have moved on. The last part to be freed frees the table.
pub(in crate::maps::raw) struct Part<K, V> {
    table: Arc<Divided<K, V>>,
    chains: Range<usize>,
}

struct Divided<K, V>(NonNull<Table<K, V>>);

// SAFETY: it owns the table, as a box does.
unsafe impl<K: Send, V: Send> Send for Divided<K, V> {}
// SAFETY: each part changes only its own chains, and the `Arc` orders that before the table's free.
unsafe impl<K: Send, V: Send> Sync for Divided<K, V> {}

impl<K, V> Part<K, V> {
    /// Divides `table`, which readers may still be on.
    ///
    /// # Safety
    /// It was boxed, and is the caller's.
    pub(in crate::maps::raw) unsafe fn all_of(
        table: NonNull<Table<K, V>>,
    ) -> impl ExactSizeIterator<Item = Self> {
        // SAFETY: the caller's contract.
        let size = unsafe { table.as_ref() }.size().0;
        let starts = (0..size).step_by(CHAINS_PER_PART);
        // The last part gets the original, so that no other reference outlives the parts.
        let shares = iter::repeat_n(Arc::new(Divided(table)), starts.len());
        shares.zip(starts).map(move |(table, start)| Self {
            table,
            chains: start..size.min(start + CHAINS_PER_PART),
        })
    }

    /// Frees its overflow buckets, but neither the entries nor the successor.
    ///
    /// # Safety
    /// No reader can still see the table.
    pub(in crate::maps::raw) unsafe fn free(self) {
        // SAFETY: the table lives until its last part is freed.
        let heads = unsafe { self.table.0.as_ref() }.heads;
        for index in self.chains {
            // SAFETY: the chain exists, is initialised, and is this part's alone.
            unsafe { heads.add(index).as_mut() }.free_overflow();
        }
        if let Some(Divided(table)) = Arc::into_inner(self.table) {
            // SAFETY: it was boxed, and every other part has finished with it.
            drop(unsafe { Box::from_raw(table.as_ptr()) });
        }
    }
}

impl<K, V> Table<K, V> {
    /// Takes an entry out of this table or its successor, wherever its chain is now. `place` begins
    /// at zero, and counts this table's chains and then the successor's. The overflow buckets of
    /// each chain are freed as it is passed, so that once this returns `None`, the two tables need
    /// only be dropped.
    ///
    /// # Safety
    /// The caller owns the successor too, and nothing else uses it.
    pub(in crate::maps::raw) unsafe fn take_entry(
        &mut self,
        place: &mut usize,
    ) -> Option<NonNull<Entry<K, V>>> {
        let (size, moved) = (self.size().0, self.moved.load(Relaxed));
        while *place < size {
            // SAFETY: the index is in range, and every chain of a table is initialised.
            let head = unsafe { self.head_mut(*place) };
            if *place < moved {
                // Its entries are the successor's (M5).
                head.free_overflow();
            } else if let Some(entry) = head.take_entry() {
                return Some(entry);
            }
            *place += 1;
        }
        // SAFETY: the caller's contract.
        let successor = unsafe { self.successor.load(Relaxed).as_mut() }?;
        while *place - size < successor.size().0 {
            let index = *place - size;
            if index & self.mask < moved {
                // SAFETY: the index is in range, and the move of that chain initialised this (M6).
                if let Some(entry) = unsafe { successor.head_mut(index) }.take_entry() {
                    return Some(entry);
                }
            }
            *place += 1;
        }
        None
    }

    /// Drops a table in which [`take_entry`](Self::take_entry) found no more, and its successor.
    ///
    /// # Safety
    /// As for `take_entry`.
    pub(in crate::maps::raw) unsafe fn free_with_successor(self) {
        if let Some(successor) = NonNull::new(self.successor.load(Relaxed)) {
            // SAFETY: `begin_resize` boxed it, and it is the caller's.
            drop(unsafe { Box::from_raw(successor.as_ptr()) });
        }
    }

    /// # Safety
    /// The chain at `index` exists, and is initialised.
    unsafe fn head_mut(&mut self, index: usize) -> &mut Bucket<K, V> {
        // SAFETY: the caller's contract, and the table owns the bucket.
        unsafe { self.heads.add(index).as_mut() }
    }
}

impl<K, V> Drop for Table<K, V> {
    fn drop(&mut self) {
        let heads = self.heads.cast::<MaybeUninit<Bucket<K, V>>>();
        let heads = NonNull::slice_from_raw_parts(heads, self.size().0);
        // SAFETY: they were a `Room`'s box.
        drop(unsafe { Box::from_raw(heads.as_ptr()) });
    }
}
