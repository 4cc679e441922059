//! An array of chains, of fixed size, and the way on from a chain that has moved.

mod freeing;
mod moving;

use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

pub(super) use freeing::Unused;

use super::bucket::{Bucket, Entry};
use super::chain::LockedChain;
use super::size::Size;
use super::tally::Tally;
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::sync::atomic::{AtomicPtr, AtomicUsize};

/// Dropping a table frees its buckets, but neither its entries nor its successor.
///
/// Every chain of a `&Table` is initialised. One that is still being filled is a [`Successor`].
// Aligned so that what every reader loads shares no line with what writers store, but in a resize.
#[repr(align(64))]
pub(super) struct Table<K, V> {
    /// A boxed slice of `mask + 1` buckets, which is a power of two.
    heads: NonNull<Bucket<K, V>>,
    mask: usize,
    /// Null until a resize begins. It is set once.
    successor: AtomicPtr<Self>,
    /// The chains below this index have moved. Only the holder of the resize lock uses it.
    moved: AtomicUsize,
    tally: Tally,
}

// SAFETY: `heads` stands for a box of buckets.
unsafe impl<K: Send, V: Send> Send for Table<K, V> {}
// SAFETY: as for `Send`.
unsafe impl<K: Sync, V: Sync> Sync for Table<K, V> {}

impl<K, V> Table<K, V> {
    /// A table of vacant slots.
    pub(super) fn new(size: Size) -> Box<Self> {
        // SAFETY: the loop initialises every chain.
        let table = unsafe { Self::uninitialised(Room::new(size)) };
        for index in 0..size.0 {
            // SAFETY: the index is in range, and the table is not shared yet.
            unsafe { table.heads.add(index).write(Bucket::new()) };
        }
        table
    }

    /// # Safety
    /// No chain is used before it is initialised, and all are before the table is dropped.
    unsafe fn uninitialised(room: Room<K, V>) -> Box<Self> {
        let size = room.size();
        Box::new(Self {
            heads: NonNull::from(Box::leak(room.0)).cast(),
            mask: size.0 - 1,
            successor: AtomicPtr::new(ptr::null_mut()),
            moved: AtomicUsize::new(0),
            tally: Tally::new(size.0),
        })
    }

    #[inline]
    pub(super) fn size(&self) -> Size {
        Size(self.mask + 1)
    }

    /// The index of the chain for `hash`.
    #[inline]
    pub(super) fn index(&self, hash: u64) -> usize {
        hash as usize & self.mask
    }

    /// The first bucket of the chain at `index`, modulo the size. The chain may have moved.
    #[inline]
    pub(super) fn head(&self, index: usize) -> &Bucket<K, V> {
        // SAFETY: the masked index is in range, and the chain is initialised.
        unsafe { self.heads.add(index & self.mask).as_ref() }
    }

    pub(super) fn head_mut(&mut self, index: usize) -> Option<&mut Bucket<K, V>> {
        // SAFETY: the index is in range, the chain is initialised, and the table owns it.
        (index <= self.mask).then(|| unsafe { self.heads.add(index).as_mut() })
    }

    fn heads(&self) -> impl Iterator<Item = &Bucket<K, V>> {
        (0..self.size().0).map(|index| self.head(index))
    }

    #[inline]
    pub(super) fn successor(&self) -> Option<Successor<'_, K, V>> {
        // ORDERING: pairs with the store in `begin_resize`, which publishes the successor's size
        // and tally. Model: `len_and_capacity_meet_a_resize`.
        let successor = self.successor.load(Acquire);
        // SAFETY: a successor is unlinked no earlier than this table is (M1).
        unsafe { successor.as_ref() }.map(Successor)
    }

    #[inline]
    pub(super) fn is_resizing(&self) -> bool {
        // ORDERING: none. It is a hint, or else the resize lock orders it.
        !self.successor.load(Relaxed).is_null()
    }

    /// The size that the map has, or is moving to.
    pub(super) fn newest_size(&self) -> Size {
        self.successor().map_or(self.size(), Successor::size)
    }

    /// The memory of its first buckets, which is most of what it has.
    pub(super) fn own_bytes(&self) -> usize {
        self.size().0 * size_of::<Bucket<K, V>>()
    }

    /// That, here and in the successor.
    pub(super) fn bytes(&self) -> usize {
        self.own_bytes() + self.successor().map_or(0, |next| next.0.own_bytes())
    }

    /// The number of entries here and in the successor.
    pub(super) fn len(&self) -> usize {
        self.tally.sum(self.successor().map(|next| &next.0.tally))
    }

    /// Returns the first entry with about this hash that `accept` takes.
    #[inline]
    pub(super) fn find<'a>(
        &'a self,
        hash: u64,
        accept: impl FnMut(&'a Entry<K, V>) -> bool,
    ) -> Option<&'a Entry<K, V>> {
        let mut head = self.head(hash as usize);
        let mut tags = head.tags();
        if tags.is_moved() {
            // SAFETY: we saw that the chain has moved.
            head = unsafe { self.follow(hash) };
            tags = head.tags();
        }
        Some(head.search_from(tags, hash, accept)?.entry)
    }

    /// The chain in which a reader would look for `hash`.
    #[inline]
    pub(super) fn current_head(&self, hash: u64) -> &Bucket<K, V> {
        let head = self.head(hash as usize);
        if head.tags().is_moved() {
            // SAFETY: we saw that the chain has moved.
            return unsafe { self.follow(hash) };
        }
        head
    }

    /// The chain that took over `hash`. A closed table has none, and gives its own empty one.
    ///
    /// # Safety
    /// The caller saw that this table's chain for `hash` has moved.
    #[cold]
    #[inline]
    unsafe fn follow(&self, hash: u64) -> &Bucket<K, V> {
        let table = self.successor().map_or(self, |successor| successor.0);
        table.head(hash as usize)
    }

    /// Locks the chain for `hash`, here or in a later table, and returns it with the tally that
    /// counts it. Returns `None` if the chain was closed: the root no longer shows its table.
    #[inline]
    pub(super) fn lock(&self, hash: u64) -> Option<(LockedChain<'_, K, V>, &Tally)> {
        let mut table = self;
        loop {
            if let Some(chain) = table.head(hash as usize).lock() {
                return Some((chain, &table.tally));
            }
            // The chain has moved, so the successor's is initialised (M6).
            table = table.successor()?.0;
        }
    }

    /// Locks every chain, unless one has an entry. The caller holds the resize lock (M4), and no
    /// chain has moved.
    pub(super) fn lock_if_empty(&self) -> Option<LockedTable<'_, K, V>> {
        let mut locked = LockedTable {
            table: self,
            chains: 0,
        };
        for head in self.heads() {
            let chain = head.lock().filter(LockedChain::is_empty)?;
            std::mem::forget(chain);
            locked.chains += 1;
        }
        Some(locked)
    }
}

/// The memory for a table's buckets. It is untouched, so any size takes the same time to get.
pub(super) struct Room<K, V>(Box<[MaybeUninit<Bucket<K, V>>]>);

impl<K, V> Room<K, V> {
    pub(super) fn new(size: Size) -> Self {
        assert!(size.0.is_power_of_two());
        Self(Box::new_uninit_slice(size.0))
    }

    pub(super) fn size(&self) -> Size {
        Size(self.0.len())
    }
}

/// The table that a resize is filling. Only the chains that have been moved into are initialised.
pub(super) struct Successor<'a, K, V>(&'a Table<K, V>);

impl<'a, K, V> Successor<'a, K, V> {
    pub(super) fn size(self) -> Size {
        self.0.size()
    }

    /// # Safety
    /// The caller saw that a chain has moved whose index is congruent to `index`, modulo the
    /// smaller of the two sizes (M6).
    pub(super) unsafe fn head(self, index: usize) -> &'a Bucket<K, V> {
        self.0.head(index)
    }
}

impl<K, V> Clone for Successor<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Successor<'_, K, V> {}

/// The locks of a table's first chains.
pub(super) struct LockedTable<'a, K, V> {
    table: &'a Table<K, V>,
    chains: usize,
}

impl<'a, K, V> LockedTable<'a, K, V> {
    /// Shuts writers out for good. They go back to the root, so it must not show this table.
    pub(super) fn close(mut self) {
        self.take_chains().for_each(LockedChain::mark_moved);
    }

    fn take_chains(&mut self) -> impl Iterator<Item = LockedChain<'a, K, V>> {
        let heads = self.table.heads().take(std::mem::take(&mut self.chains));
        // SAFETY: `lock_if_empty` locked these and forgot their guards, and we count them no more.
        heads.map(|head| unsafe { LockedChain::assume_locked(head) })
    }
}

impl<K, V> Drop for LockedTable<'_, K, V> {
    fn drop(&mut self) {
        self.take_chains().for_each(drop);
    }
}
