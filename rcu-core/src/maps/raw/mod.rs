//! The concurrent hash table under the map and the set. All their `unsafe` code is in here.
//!
//! ```text
//! RawMap ─▶ Table ─▶ [ tags | six slots | overflow ] ─▶ [ tags | six slots | overflow ]
//!                    [ tags | six slots | overflow ]
//!                               └─▶ Entry { hash, key, value }
//! ```
//!
//! # Protocol
//! A **reader** loads the table, compares a byte of the hash with all of a bucket's tags at once,
//! and follows the slots that match. A hit usually touches one bucket and one entry.
//!
//! A **writer** first searches as a reader does, and runs the user's `Eq` and closure on what it
//! finds. It then locks that one chain, checks by address alone that what it saw still holds, and
//! changes one slot. If the check fails, it starts again.
//!
//! A **resize** freezes every chain, links the same entries into a new table, publishes that and
//! retires the old one. Readers go on in the frozen table, which is up to date until the new one
//! is published. A writer that meets a frozen chain sleeps until then.
//!
//! # Invariants
//! - **M1.** A shared reference to a table or bucket lives no longer than a guard and a borrow of
//!   the map. Whatever is unlinked is freed after a grace period, so all that can be reached from
//!   such a reference outlives it. That includes an entry removed from a newer table: a section
//!   that has the older table began before the removal's grace period.
//! - **M2.** Within a table, a key keeps its slot from insertion to removal.
//! - **M3.** A change takes effect at its store to the slot. Tags only filter: one is set before
//!   its slot is filled and cleared after the slot is emptied.
//! - **M4.** Under a chain's lock or the resize lock, no user code runs and nothing is retired.
//!   A chain's holder takes no other lock.
//! - **M5.** The newest table owns the entries. Only the holder of the resize lock freezes or
//!   replaces it, and publishes the successor before unlocking.

mod bucket;
mod chain;
mod iter;
mod resize;
mod table;
mod tags;
mod tally;

use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::{self, NonNull};

pub(super) use bucket::Entry;
use chain::LockedChain;
pub(super) use iter::{Drain, Entries};
use table::{Size, Table};
use tally::Tally;

use super::retry;
use crate::reclaim::retire_box;
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::sync::atomic::{AtomicPtr, AtomicUsize};
use crate::sync::{Mutex, const_fn};
use crate::{Domain, Guard};

pub(super) struct RawMap<K, V, D> {
    /// Null while there is no table. An `AtomicPtr` is invariant in `K` and `V`.
    table: AtomicPtr<Table<K, V>>,
    /// The [`Size`] below which the table does not shrink. Written under `resizing`.
    reserved: AtomicUsize,
    resizing: Mutex<()>,
    /// Gives the auto traits of a box. That is enough for `Sync`, as every method that moves an
    /// entry in or out through `&self` asks for `Send` itself.
    owns: PhantomData<Box<Entry<K, V>>>,
    domain: crate::marker::Invariant<D>,
}

/// An entry that was not inserted, and the one that holds its key.
pub(super) struct Occupied<'a, K, V> {
    pub(super) current: &'a Entry<K, V>,
    pub(super) rejected: Box<Entry<K, V>>,
}

impl<K, V, D> RawMap<K, V, D> {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self {
                table: AtomicPtr::new(ptr::null_mut()),
                reserved: AtomicUsize::new(Size::NONE.0),
                resizing: Mutex::new(()),
                owns: PhantomData,
                domain: PhantomData,
            }
        }
    }

    #[track_caller]
    pub(super) fn with_capacity(capacity: usize) -> Self {
        let map = Self::new();
        let size = Size::requested(capacity);
        if size != Size::NONE {
            // ORDERING: none is needed, as the map is not shared yet.
            map.table.store(Box::into_raw(Table::new(size, 0)), Relaxed);
            map.reserved.store(size.0, Relaxed);
        }
        map
    }

    /// Lets the table shrink below the capacity that it was made with.
    pub(super) fn release_reservation(&mut self) {
        self.reserved = AtomicUsize::new(Size::NONE.0);
    }

    /// Moves every entry out. No grace period is needed: every reference borrows the map (M1).
    pub(super) fn drain(&mut self) -> Drain<K, V> {
        // ORDERING: none is needed under `&mut self`.
        let table = self.table.swap(ptr::null_mut(), Relaxed);
        // SAFETY: the newest table owns the entries (M5), and `&mut self` excludes readers.
        unsafe { Drain::new(table) }
    }
}

impl<K, V, D: Domain> RawMap<K, V, D> {
    #[inline]
    fn table<'a>(&'a self, _guard: &'a impl Guard<D>) -> Option<&'a Table<K, V>> {
        // ORDERING: pairs with the swap in `Resize::publish`, which publishes the table's
        // contents. Model: `reader_keeps_its_key_through_a_resize`.
        let table = self.table.load(Acquire);
        // SAFETY: a table is freed a grace period after it is replaced, or under `&mut self`.
        unsafe { table.as_ref() }
    }

    #[inline]
    pub(super) fn find<'a>(
        &'a self,
        hash: u64,
        mut is_key: impl FnMut(&K) -> bool,
        guard: &'a impl Guard<D>,
    ) -> Option<&'a Entry<K, V>> {
        let head = self.table(guard)?.head(hash);
        Some(head.search(hash, |entry| is_key(&entry.key))?.entry)
    }

    pub(super) fn entries<'a>(&'a self, guard: &'a impl Guard<D>) -> Entries<'a, K, V> {
        Entries::new(self.table(guard))
    }

    pub(super) fn len(&self, guard: &impl Guard<D>) -> usize {
        self.table(guard).map_or(0, |table| table.tally.sum())
    }

    pub(super) fn capacity(&self, guard: &impl Guard<D>) -> usize {
        // A table grows a little after it is full.
        self.size(guard).capacity().max(self.len(guard))
    }

    fn size(&self, guard: &impl Guard<D>) -> Size {
        self.table(guard).map_or(Size::NONE, Table::size)
    }
}

impl<K, V, D> RawMap<K, V, D>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    D: Domain,
{
    /// Inserts `new`, unless its key is present.
    #[inline]
    pub(super) fn try_insert<'a>(
        &'a self,
        new: Box<Entry<K, V>>,
        guard: &'a impl Guard<D>,
    ) -> Result<&'a Entry<K, V>, Occupied<'a, K, V>>
    where
        K: Eq,
    {
        // `Eq` must not run under the lock (M4). So we insert only once every entry with our hash
        // is known to hold another key. There is almost never one, and these stay unallocated.
        let mut other_keys: Vec<usize> = Vec::new();
        let mut rivals = Vec::new();
        loop {
            let Some((tally, mut chain)) = self.lock_chain(new.hash, guard) else {
                self.allocate(guard);
                continue;
            };
            chain.for_each_with_hash(new.hash, |entry| {
                if other_keys.binary_search(&entry.address()).is_err() {
                    rivals.push(entry);
                }
            });
            if rivals.is_empty() {
                let inserted = chain.insert(new);
                drop(chain);
                self.count(tally, 1, guard);
                return Ok(inserted);
            }
            drop(chain);
            if let Some(&current) = rivals.iter().find(|rival| new.key == rival.key) {
                return Err(Occupied {
                    current,
                    rejected: new,
                });
            }
            // The guard keeps these addresses from being reused.
            other_keys.extend(rivals.drain(..).map(Entry::address));
            other_keys.sort();
        }
    }

    /// Puts a new key and value in the place of `old`, or gives them back if it is gone.
    #[inline]
    pub(super) fn replace<'a>(
        &'a self,
        old: &Entry<K, V>,
        mut new: Box<Entry<K, V>>,
        guard: &'a impl Guard<D>,
    ) -> Result<&'a Entry<K, V>, Box<Entry<K, V>>> {
        // These differ only if `Hash` disagrees with `Eq`. The entry must match its slot's tag.
        new.hash = old.hash;
        let Some((_, mut chain)) = self.lock_chain(old.hash, guard) else {
            return Err(new);
        };
        let replaced = chain.replace(old, new)?;
        drop(chain);
        // SAFETY: we unlinked it from the newest table.
        unsafe { Self::retire_entry(replaced.old) };
        Ok(replaced.new)
    }

    /// Removes `old`. Returns `false` if it is gone already.
    #[inline]
    pub(super) fn remove(&self, old: &Entry<K, V>, guard: &impl Guard<D>) -> bool {
        let Some((tally, mut chain)) = self.lock_chain(old.hash, guard) else {
            return false;
        };
        let Some(removed) = chain.remove(old) else {
            return false;
        };
        drop(chain);
        self.count(tally, -1, guard);
        if let Some(bucket) = removed.bucket {
            // SAFETY: it was boxed, and we unlinked it from the only chain that had it.
            unsafe { retire_box::<_, D>(bucket) };
        }
        // SAFETY: we unlinked it from the newest table.
        unsafe { Self::retire_entry(removed.entry) };
        true
    }

    /// # Safety
    /// The caller took `entry` out of a slot of the newest table.
    #[inline]
    unsafe fn retire_entry(entry: NonNull<Entry<K, V>>) {
        retry::note_unlinked(entry.addr().get());
        // SAFETY: it was boxed. Older tables may still point at it, but never free it (M5), and
        // the grace period waits for their readers (M1).
        unsafe { retire_box::<_, D>(entry) };
    }

    /// Locks the chain for `hash` in the newest table. Returns `None` if there is no table.
    #[inline]
    fn lock_chain<'a>(
        &'a self,
        hash: u64,
        guard: &'a impl Guard<D>,
    ) -> Option<(&'a Tally, LockedChain<'a, K, V>)> {
        loop {
            let table = self.table(guard)?;
            match table.head(hash).lock() {
                Some(chain) => return Some((&table.tally, chain)),
                None => self.wait_for_resize(),
            }
        }
    }

    /// If the tally's table has been replaced meanwhile, its successor counted the change already.
    #[inline]
    fn count(&self, tally: &Tally, change: isize, guard: &impl Guard<D>) {
        if tally.add(change) {
            self.review_size(guard);
        }
    }
}

impl<K, V, D> Drop for RawMap<K, V, D> {
    fn drop(&mut self) {
        drop(self.drain());
    }
}

// No user code runs while a change is half made (M4).
impl<K: RefUnwindSafe, V: RefUnwindSafe, D> RefUnwindSafe for RawMap<K, V, D> {}
impl<K: UnwindSafe, V: UnwindSafe, D> UnwindSafe for RawMap<K, V, D> {}
