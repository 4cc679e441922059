//! An array of chains, of fixed size, and the way on from a chain that has moved.

mod freeing;
mod moving;

use std::iter;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

pub(super) use freeing::Part;

use super::bucket::{Bucket, Entry};
use super::chain::LockedChain;
use super::size::Size;
use super::tally::Tally;
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::sync::atomic::{AtomicPtr, AtomicUsize};

/// Dropping a table frees the first bucket of each chain, and nothing that those point to.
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
    /// Whether every chain was initialised before a resize began to fill the table.
    began_vacant: bool,
    tally: Tally,
}

// SAFETY: `heads` stands for a box of buckets.
unsafe impl<K: Send, V: Send> Send for Table<K, V> {}
// SAFETY: as for `Send`.
unsafe impl<K: Sync, V: Sync> Sync for Table<K, V> {}

impl<K, V> Table<K, V> {
    /// # Panics
    /// Panics unless `room` is [vacant](Room::vacant).
    pub(super) fn new(room: Room<K, V>) -> Box<Self> {
        assert!(room.is_vacant);
        // SAFETY: every chain is initialised.
        unsafe { Self::in_room(room) }
    }

    /// # Safety
    /// No chain is used before it is initialised.
    unsafe fn in_room(room: Room<K, V>) -> Box<Self> {
        let size = room.size();
        Box::new(Self {
            heads: NonNull::from(Box::leak(room.heads)).cast(),
            mask: size.0 - 1,
            successor: AtomicPtr::new(ptr::null_mut()),
            moved: AtomicUsize::new(0),
            began_vacant: room.is_vacant,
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

    /// The number of entries here and in later tables.
    pub(super) fn len(&self) -> usize {
        let later = || iter::successors(self.successor(), |next| next.0.successor());
        self.tally.sum(|| later().map(|next| &next.0.tally))
    }

    /// About [`len`](Self::len), and cheaper.
    pub(super) fn estimated_len(&self) -> usize {
        self.tally
            .estimate(self.successor().map(|next| &next.0.tally))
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

    /// Locks the table's only chain, unless it has more, or an entry.
    pub(super) fn lock_if_empty(&self) -> Option<LockedChain<'_, K, V>> {
        let only_chain = (self.size() == Size::ONE).then(|| self.head(0))?;
        only_chain.lock().filter(LockedChain::is_empty)
    }
}

/// The memory for the first buckets of a table.
pub(super) struct Room<K, V> {
    heads: Box<[MaybeUninit<Bucket<K, V>>]>,
    is_vacant: bool,
}

impl<K, V> Room<K, V> {
    /// Any size takes the same time to get. A resize initialises each bucket as its chain arrives.
    pub(super) fn untouched(size: Size) -> Self {
        assert!(size.0.is_power_of_two());
        Self {
            heads: Box::new_uninit_slice(size.0),
            is_vacant: false,
        }
    }

    /// Every bucket is initialised, which takes too long to do under the resize lock.
    pub(super) fn vacant(size: Size) -> Self {
        let mut room = Self::untouched(size);
        room.heads
            .fill_with(|| MaybeUninit::new(Bucket::head(size)));
        room.is_vacant = true;
        room
    }

    pub(super) fn size(&self) -> Size {
        Size(self.heads.len())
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
