//! Freeing a table's buckets, at once or a part at a time.

use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use super::Table;
use crate::maps::raw::bucket::Bucket;

/// The chains of a table that nothing uses any more. They own no entry.
pub(in crate::maps::raw) struct Unused<K, V>(Vec<Bucket<K, V>>);

impl<K, V> Unused<K, V> {
    pub(in crate::maps::raw) fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<Bucket<K, V>>()
    }

    /// Frees the overflow buckets of up to `limit` chains. Returns whether any chain is left.
    pub(in crate::maps::raw) fn free_chains(&mut self, limit: usize) -> bool {
        let left = self.0.len().saturating_sub(limit);
        for head in &mut self.0[left..] {
            while head.take_overflow().is_some() {}
        }
        self.0.truncate(left);
        left > 0
    }
}

impl<K, V> Drop for Unused<K, V> {
    fn drop(&mut self) {
        self.free_chains(usize::MAX);
    }
}

impl<K, V> Table<K, V> {
    pub(in crate::maps::raw) fn into_unused(self) -> Unused<K, V> {
        let mut table = ManuallyDrop::new(self);
        // SAFETY: the table is never used or dropped again, and these are all that it owns.
        unsafe {
            ptr::drop_in_place(&raw mut table.tally);
            table.take_chains()
        }
    }

    /// # Safety
    /// The table's chains are not used again.
    unsafe fn take_chains(&mut self) -> Unused<K, V> {
        let heads = NonNull::slice_from_raw_parts(self.heads, self.size().0);
        // SAFETY: they were a `Room`'s box, and by the contract of `uninitialised` all are
        // initialised.
        Unused(unsafe { Box::from_raw(heads.as_ptr()) }.into_vec())
    }
}

impl<K, V> Drop for Table<K, V> {
    fn drop(&mut self) {
        // SAFETY: this is the table's last use.
        drop(unsafe { self.take_chains() });
    }
}
