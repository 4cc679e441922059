//! Taking apart a table that nothing else uses, even in mid resize.
//!
//! ORDERING: none is needed under `&mut self`.

use std::mem::MaybeUninit;
use std::ptr::NonNull;

use super::Table;
use crate::maps::raw::bucket::{Bucket, Entry};
use crate::sync::atomic::Ordering::Relaxed;

impl<K, V> Table<K, V> {
    /// Frees every bucket, a chain at a time, but neither the entries nor the successor.
    pub(in crate::maps::raw) fn free(mut self) {
        for index in 0..self.size().0 {
            // SAFETY: the index is in range, and every chain of a table is initialised.
            unsafe { self.head_mut(index) }.free_overflow();
        }
    }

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
