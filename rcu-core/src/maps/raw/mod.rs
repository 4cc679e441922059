//! The concurrent hash table under the map and the set. All their `unsafe` code is in here.
//!
//! ```text
//! RawMap ─▶ Root ─▶ Table ─▶ [ tags | six slots | overflow ] ─▶ [ tags | six slots | overflow ]
//!                     │      [ tags | six slots | overflow ]
//!                     ▼                 └─▶ Entry { hash, key, value }
//!                   its successor, during a resize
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
//! A **resize** hangs a successor off the table, and moves the chains to it in order. To move one
//! is to lock it, link the same entries into the successor, and mark it as moved, which sends
//! readers and writers on. Each insertion or removal moves a few chains, and so do callbacks, in
//! case the writes stop. Whoever moves the last one makes the successor the root's table, and
//! retires the old one. Nobody keeps the resize lock for longer than one such step.
//!
//! # Invariants
//! - **M1.** A shared reference to a table or bucket lives no longer than a guard and a borrow of
//!   the map. Whatever is unlinked is freed after a grace period, so all that can be reached from
//!   such a reference outlives it. That includes an entry in a chain that has moved, if the
//!   section saw the chain unmoved or its table's predecessor in the root: it then began before the
//!   grace period of any removal from a newer table.
//! - **M2.** Within a table, a key keeps its slot from insertion to removal.
//! - **M3.** A change takes effect at its store to the slot. Tags only filter: one is set before
//!   its slot is filled and cleared after the slot is emptied.
//! - **M4.** Under a chain's lock or the resize lock, no user code runs and nothing is retired.
//!   A chain's holder takes no other lock, unless it holds the resize lock too.
//! - **M5.** A chain owns its entries until it moves. Only the holder of the resize lock moves
//!   chains or replaces the root's table, and only that table gains a successor.
//! - **M6.** A chain never changes once it is marked as moved. The chains that take its entries
//!   are initialised and filled before the mark, and nobody looks there for them until it. So a
//!   reader needs two tables at most: the second was up to date at some time during its call.
//! - **M7.** A resize moves no entry in memory, and every way out of the map frees one only after
//!   the holds on its address. `&mut self` is the exception, since holds borrow the map.
//! - **M8.** Whoever changes a slot or clears the map then discards the cached array of entries,
//!   in the same section and before retiring anything. A resize leaves the array true.

mod bucket;
mod capacity;
mod chain;
mod drain;
mod holding;
mod iter;
mod position;
mod prefetch;
mod resize;
mod root;
mod size;
mod table;
mod tags;
mod tally;

use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;

pub(super) use bucket::Entry;
use bucket::{Bucket, Padded};
use chain::LockedChain;
pub(super) use drain::Drain;
pub(super) use iter::Entries;
pub(super) use position::Position;
use prefetch::prefetch;
use root::LazyRoot;
use size::Size;
use table::{Room, Table};
use tally::Tally;

use crate::guard::retire_under;
use crate::reclaim::{self, retire_box};
use crate::retry::{self, Target};
use crate::sync::const_fn;
use crate::{Domain, Guard};

pub(super) struct RawMap<K, V, D> {
    root: LazyRoot<K, V>,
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
                root: LazyRoot::new(),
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
            let lock = map.root.get_or_init().lock();
            lock.replace(Some(Table::new(Room::vacant(size))));
            lock.set_reserved(size);
        }
        map
    }

    /// Lets the table shrink below the capacity that it was made with.
    pub(super) fn release_reservation(&mut self) {
        if let Some(root) = self.root.get() {
            root.lock().set_reserved(Size::NONE);
        }
    }

    /// Moves every entry out. No grace period is needed: every reference borrows the map (M1).
    pub(super) fn drain(&mut self) -> Drain<K, V> {
        // The lock waits for a callback's step. Its next step finds no table.
        let table = self.root.get().and_then(|root| root.lock().replace(None));
        // The cached array goes with the root (M8).
        self.root = LazyRoot::new();
        // SAFETY: we unlinked the table, and `&mut self` excludes readers and writers.
        unsafe { Drain::new(table) }
    }
}

impl<K, V, D: Domain> RawMap<K, V, D> {
    #[inline]
    fn table<'a>(&'a self, _guard: &'a impl Guard<D>) -> Option<&'a Table<K, V>> {
        // SAFETY: the result borrows the guard.
        unsafe { self.root.get()?.table() }
    }

    #[inline]
    pub(super) fn find<'a>(
        &'a self,
        hash: u64,
        mut is_key: impl FnMut(&K) -> bool,
        guard: &'a impl Guard<D>,
    ) -> Option<&'a Entry<K, V>> {
        self.table(guard)?.find(hash, |entry| is_key(&entry.key))
    }

    /// Starts to fetch the bucket for `hash`.
    #[inline]
    pub(super) fn prefetch_bucket(&self, hash: u64, guard: &impl Guard<D>) {
        if let Some(table) = self.table(guard) {
            prefetch(table.head(hash as usize));
        }
    }

    /// Reads the bucket for `hash`, and starts to fetch the entry that it points to.
    #[inline]
    pub(super) fn prefetch_entry(&self, hash: u64, guard: &impl Guard<D>) {
        if let Some(table) = self.table(guard) {
            table.current_head(hash).prefetch_candidates(hash);
        }
    }

    pub(super) fn entries<'a>(&'a self, guard: &'a impl Guard<D>) -> Entries<'a, K, V> {
        Entries::new(self.table(guard))
    }

    pub(super) fn len(&self, guard: &impl Guard<D>) -> usize {
        self.table(guard).map_or(0, Table::len)
    }

    pub(super) fn capacity(&self, guard: &impl Guard<D>) -> usize {
        // A table grows a little after it is full.
        let capacity = |table: &Table<K, V>| table.newest_size().capacity().max(table.len());
        self.table(guard).map_or(0, capacity)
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
            let Some((mut chain, tally)) = self.lock_chain(new.hash, guard) else {
                self.allocate();
                continue;
            };
            chain.for_each_with_hash(new.hash, |entry| {
                if other_keys.binary_search(&entry.address()).is_err() {
                    rivals.push(entry);
                }
            });
            if rivals.is_empty() {
                let is_review_due = tally.count_insertion();
                let inserted = chain.insert(new);
                drop(chain);
                self.discard_array(guard);
                self.resize_if_needed(is_review_due, guard);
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
        let Some((mut chain, _)) = self.lock_chain(old.hash, guard) else {
            return Err(new);
        };
        let replaced = chain.replace(old, new)?;
        drop(chain);
        self.discard_array(guard);
        // SAFETY: we unlinked it from the chain that owned it.
        unsafe { Self::retire_entry(replaced.old, guard) };
        Ok(replaced.new)
    }

    /// Removes `old`. Returns `false` if it is gone already.
    #[inline]
    pub(super) fn remove(&self, old: &Entry<K, V>, guard: &impl Guard<D>) -> bool {
        let Some((mut chain, tally)) = self.lock_chain(old.hash, guard) else {
            return false;
        };
        let Some(removed) = chain.remove(old) else {
            return false;
        };
        drop(chain);
        // First, so that the count is right even if a retirement unwinds.
        let is_review_due = tally.count_removal();
        self.discard_array(guard);
        if let Some(bucket) = removed.bucket {
            // SAFETY: we unlinked it from the only chain that had it.
            retire_under(guard, || unsafe { Self::retire_bucket(bucket) });
        }
        // SAFETY: we unlinked it from the chain that owned it.
        unsafe { Self::retire_entry(removed.entry, guard) };
        self.resize_if_needed(is_review_due, guard);
        true
    }

    /// # Safety
    /// The caller took `entry` out of a chain that had not moved.
    #[inline]
    unsafe fn retire_entry(entry: NonNull<Entry<K, V>>, guard: &impl Guard<D>) {
        retry::note_write(Target::entry(entry.addr().get()));
        // SAFETY: it was boxed. Chains that have moved may still point at it, but never free it (M5), and
        // the grace period waits for their readers (M1).
        retire_under(guard, || unsafe { reclaim::retire_entry::<_, D>(entry) });
    }

    /// # Safety
    /// The caller took the overflow `bucket` out of a chain that had not moved.
    #[cold]
    unsafe fn retire_bucket(bucket: NonNull<Bucket<K, V>>) {
        // SAFETY: it is the caller's, and was boxed as the type that its flag names.
        unsafe {
            if bucket.as_ref().tags().is_padded() {
                retire_box::<Padded<K, V>, D>(bucket.cast());
            } else {
                retire_box::<_, D>(bucket);
            }
        }
    }

    /// Locks the chain for `hash`, wherever it is now. Returns `None` if there is no table.
    #[inline]
    fn lock_chain<'a>(
        &'a self,
        hash: u64,
        guard: &'a impl Guard<D>,
    ) -> Option<(LockedChain<'a, K, V>, &'a Tally)> {
        loop {
            if let Some(locked) = self.table(guard)?.lock(hash) {
                return Some(locked);
            }
        }
    }

    #[inline]
    fn resize_if_needed(&self, is_review_due: bool, guard: &impl Guard<D>) {
        if is_review_due || self.table(guard).is_some_and(Table::is_resizing) {
            retire_under(guard, || self.help_resize(is_review_due, guard));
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
