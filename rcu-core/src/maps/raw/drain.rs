//! Taking the entries out of a table that nothing else uses.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::NonNull;
use std::{iter, thread};

use rcu_tree::Handle;

use super::bucket::Entry;
use super::table::Table;
use crate::reclaim::Unlinked;

/// The owner of a table and of its entries. It hands them out, and drops what is left.
pub(in crate::maps) struct Drain<K, V> {
    /// Not a `Box`: readers may be on the table until the first use.
    table: Option<NonNull<Table<K, V>>>,
    /// How far [`Table::take_entry`] has come.
    place: usize,
    owns: PhantomData<Entry<K, V>>,
}

// SAFETY: a drain owns its entries, as a `Vec` would.
unsafe impl<K: Send, V: Send> Send for Drain<K, V> {}
// SAFETY: a shared drain gives access to nothing.
unsafe impl<K: Sync, V: Sync> Sync for Drain<K, V> {}

impl<K, V> Drain<K, V> {
    /// # Safety
    /// The caller took `table` out of a root. By the time that the drain is advanced or dropped,
    /// nothing else uses the table, its successor or their entries. Only
    /// [`drop_unless_held`](Self::drop_unless_held) allows holds on them.
    pub(super) unsafe fn new(table: Option<NonNull<Table<K, V>>>) -> Self {
        Self {
            table,
            place: 0,
            owns: PhantomData,
        }
    }

    /// The caller then owns the entry, which was boxed.
    fn take_entry(&mut self) -> Option<NonNull<Entry<K, V>>> {
        // SAFETY: the table and its successor are ours alone, by the contract of `new`.
        unsafe { self.table?.as_mut().take_entry(&mut self.place) }
    }

    /// Calls `free_rest` until it returns, so that however many destructors panic, every entry is
    /// dropped. Then frees the table, and lets the first panic go on.
    pub(in crate::maps) fn finish(&mut self, mut free_rest: impl FnMut(&mut Self)) {
        let mut first_panic = None;
        while let Err(payload) = panic::catch_unwind(AssertUnwindSafe(|| free_rest(self))) {
            first_panic.get_or_insert(payload);
        }
        if let Some(table) = self.table.take() {
            // SAFETY: both tables are ours alone and were boxed, by the contract of `new`.
            unsafe { Box::from_raw(table.as_ptr()).free_with_successor() };
        }
        if let Some(payload) = first_panic.filter(|_| !thread::panicking()) {
            panic::resume_unwind(payload);
        }
    }
}

impl<K: Send + 'static, V: Send + 'static> Drain<K, V> {
    /// Drops each entry now, or after the last hold on it.
    ///
    /// # Safety
    /// A grace period of `engine` has passed since the table was unlinked.
    pub(super) unsafe fn drop_unless_held(self, engine: Handle) {
        // Its own destructor would not spare the held entries.
        ManuallyDrop::new(self).finish(|drain| {
            let frees = iter::from_fn(|| drain.take_entry()).map(|entry| {
                // SAFETY: the entry is ours, and the engine frees it after its holds.
                (entry.addr(), unsafe { Unlinked::new(entry).into_free() })
            });
            // SAFETY: the caller's contract, and each entry is an allocation of its own.
            unsafe { engine.free_unless_held(frees) }
        });
    }
}

impl<K, V> Iterator for Drain<K, V> {
    type Item = Box<Entry<K, V>>;

    fn next(&mut self) -> Option<Self::Item> {
        // SAFETY: nothing else uses the entry, by the contract of `new`.
        Some(unsafe { Box::from_raw(self.take_entry()?.as_ptr()) })
    }
}

impl<K, V> Drop for Drain<K, V> {
    fn drop(&mut self) {
        self.finish(|drain| drain.for_each(drop));
    }
}
