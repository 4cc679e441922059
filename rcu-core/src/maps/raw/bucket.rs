//! A bucket, one cache line long, and how a reader searches a chain of them.

use std::marker::PhantomData;
use std::mem::{MaybeUninit, offset_of};
use std::{array, iter, ptr};

use super::prefetch::prefetch;
use super::size::Size;
use super::tags::{SLOTS, Slot, Tags};
use crate::Domain;
use crate::reclaim::{Weigh, weight_of_entries};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicPtr, AtomicU64};

/// A key and its value. It never changes while it is in a table.
pub(in crate::maps) struct Entry<K, V> {
    /// Kept so that a resize calls no `Hash`, and an insertion no `Eq` under its lock.
    pub(in crate::maps) hash: u64,
    pub(in crate::maps) key: K,
    pub(in crate::maps) value: V,
}

impl<K: 'static, V: 'static> Weigh for Entry<K, V> {
    #[inline]
    fn weight<D: Domain>(&self) -> rcu_tree::Weight {
        weight_of_entries::<K, V, D>(size_of::<Self>(), [(&self.key, &self.value)].into_iter())
    }
}

impl<K, V> Entry<K, V> {
    #[inline]
    pub(in crate::maps) fn boxed(hash: u64, key: K, value: V) -> Box<Self> {
        Box::new(Self { hash, key, value })
    }

    #[inline]
    pub(in crate::maps) fn pair(&self) -> (&K, &V) {
        (&self.key, &self.value)
    }

    /// Identifies the entry for as long as a reference to it lives.
    #[inline]
    pub(in crate::maps) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}

/// Dropping a bucket frees neither its entries nor the rest of its chain.
#[repr(C, align(64))]
pub(super) struct Bucket<K, V> {
    pub(super) tags: AtomicU64,
    slots: [AtomicPtr<Entry<K, V>>; SLOTS],
    pub(super) overflow: AtomicPtr<Self>,
    /// Whoever shares a bucket shares its entries.
    entries: PhantomData<Entry<K, V>>,
}

#[cfg(not(rcu_loom))]
const _: () = assert!(size_of::<Bucket<(), ()>>() == 64);

/// How a large table allocates an overflow bucket.
///
/// glibc puts off the work of freeing blocks of up to 120 bytes until an allocation needs the
/// memory. One insertion would then pay for all of an old table's buckets: tens of milliseconds at
/// four million keys. This is too large for that, so the callback that frees it does the work.
#[repr(C)]
pub(super) struct Padded<K, V>(Bucket<K, V>, MaybeUninit<[u8; 64]>);

/// The smallest table whose overflow buckets are padded.
const PADDED_TABLE: Size = Size(1 << 16);

impl<K, V> Bucket<K, V> {
    /// The first bucket of a chain in a table of this size.
    #[inline]
    pub(super) fn head(size: Size) -> Self {
        Self::new(if size < PADDED_TABLE {
            Tags::EMPTY
        } else {
            Tags::EMPTY_PADDED
        })
    }

    #[inline]
    fn new(tags: Tags) -> Self {
        Self {
            tags: AtomicU64::new(tags.0),
            slots: array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
            overflow: AtomicPtr::new(ptr::null_mut()),
            entries: PhantomData,
        }
    }

    #[inline]
    pub(super) fn tags(&self) -> Tags {
        // ORDERING: pairs with `set_tags`. Whoever finds a tag gone also finds its slot
        // emptied (M3), and whoever finds the chain moved finds its new place filled (M6).
        // Models: `reused_slot_shows_its_new_entry_or_none`,
        // `reader_keeps_its_key_through_a_resize`.
        Tags(self.tags.load(Acquire))
    }

    #[inline]
    pub(super) fn set_tags(&self, tags: Tags) {
        // ORDERING: pairs with `tags`, and as an unlock with `Bucket::lock`.
        // Models: `reused_slot_shows_its_new_entry_or_none`, `inserts_of_one_key_agree`.
        self.tags.store(tags.0, Release);
    }

    #[inline]
    pub(super) fn slot(&self, slot: Slot) -> &AtomicPtr<Entry<K, V>> {
        // SAFETY: a `Slot` is below `SLOTS`.
        unsafe { self.slots.get_unchecked(slot.index()) }
    }

    #[inline]
    pub(super) fn entry(&self, slot: Slot) -> Option<&Entry<K, V>> {
        // ORDERING: pairs with the stores in `append` and `LockedChain::replace`, which
        // publish the entry's fields. Models: `reader_sees_whole_entries`,
        // `reused_slot_shows_its_new_entry_or_none`.
        let entry = self.slot(slot).load(Acquire);
        // SAFETY: the entry outlives this borrow of the bucket (M1) and never changes.
        unsafe { entry.as_ref() }
    }

    /// What each slot holds, whatever the tags say (M3).
    #[inline]
    pub(super) fn entries(&self) -> impl Iterator<Item = Option<&Entry<K, V>>> {
        Slot::ALL.into_iter().map(|slot| self.entry(slot))
    }

    #[inline]
    pub(super) fn next(&self) -> Option<&Self> {
        // ORDERING: pairs with the stores in `append` and `LockedChain::unlink`, which publish
        // the bucket. Model: `reader_follows_a_new_overflow_bucket`.
        let next = self.overflow.load(Acquire);
        // SAFETY: an overflow bucket outlives this borrow of its predecessor (M1).
        unsafe { next.as_ref() }
    }

    /// This bucket and those that overflow from it.
    #[inline]
    pub(super) fn chain(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |bucket| bucket.next())
    }

    /// Offers `accept` every entry of the chain that has this hash, and perhaps a few others,
    /// until it takes one.
    #[inline]
    pub(super) fn search<'a>(
        &'a self,
        hash: u64,
        accept: impl FnMut(&'a Entry<K, V>) -> bool,
    ) -> Option<Found<'a, K, V>> {
        self.search_from(self.tags(), hash, accept)
    }

    /// Like [`search`](Self::search), for a caller that has loaded this bucket's `tags`.
    #[inline]
    pub(super) fn search_from<'a>(
        &'a self,
        mut tags: Tags,
        hash: u64,
        mut accept: impl FnMut(&'a Entry<K, V>) -> bool,
    ) -> Option<Found<'a, K, V>> {
        let mut bucket = self;
        loop {
            for slot in tags.candidates(hash) {
                if let Some(entry) = bucket.entry(slot).filter(|entry| accept(entry)) {
                    return Some(Found {
                        bucket,
                        slot,
                        entry,
                    });
                }
            }
            bucket = bucket.next()?;
            tags = bucket.tags();
        }
    }

    /// Starts to fetch what a search for `hash` reads after this bucket.
    #[inline]
    pub(super) fn prefetch_candidates(&self, hash: u64) {
        // ORDERING: none, as nothing is read through these pointers.
        match self.tags().candidates(hash).next() {
            Some(slot) => prefetch(self.slot(slot).load(Relaxed)),
            None => prefetch(self.overflow.load(Relaxed)),
        }
    }

    /// Starts to fetch the hash of each entry in this bucket, and the next bucket.
    #[inline]
    pub(super) fn prefetch_entries(&self) {
        if cfg!(rcu_loom) {
            // The loads would only multiply the schedules.
            return;
        }
        // ORDERING: none, as nothing is read through these pointers.
        for slot in self.tags().occupied() {
            let entry = self.slot(slot).load(Relaxed);
            prefetch(entry.wrapping_byte_add(offset_of!(Entry<K, V>, hash)));
        }
        prefetch(self.overflow.load(Relaxed));
    }

    /// Puts `entry` in the first vacant slot of the chain, lengthening it if there
    /// is none.
    ///
    /// # Safety
    /// The caller is the chain's only writer. `entry` came from `Box::into_raw`, and is the
    /// table's to free from now on.
    #[inline]
    pub(super) unsafe fn append(&self, hash: u64, entry: *mut Entry<K, V>) {
        let mut bucket = self;
        loop {
            let tags = bucket.tags();
            if let Some(slot) = tags.vacant().next() {
                bucket.set_tags(tags.with(slot, hash));
                // ORDERING: pairs with `entry`; publishes the fields and the tag (M3).
                // Model: `reused_slot_shows_its_new_entry_or_none`.
                bucket.slot(slot).store(entry, Release);
                return;
            }
            match bucket.next() {
                Some(next) => bucket = next,
                None => bucket.lengthen(tags),
            }
        }
    }

    #[cold]
    fn lengthen(&self, tags: Tags) {
        let next = if tags.is_padded() {
            let padded = Padded(Self::new(Tags::EMPTY_PADDED), MaybeUninit::uninit());
            Box::into_raw(Box::new(padded)).cast()
        } else {
            Box::into_raw(Box::new(Self::new(Tags::EMPTY)))
        };
        // ORDERING: pairs with `next`. Model: `reader_follows_a_new_overflow_bucket`.
        self.overflow.store(next, Release);
    }

    /// Takes any entry out of the chain, which owns its entries. It is not a `Box` yet, since it
    /// may be held.
    pub(super) fn take_entry(&mut self) -> Option<ptr::NonNull<Entry<K, V>>> {
        loop {
            let tags = self.tags();
            if let Some(slot) = tags.occupied().next() {
                self.set_tags(tags.without(slot));
                // ORDERING: none is needed under `&mut self`.
                return ptr::NonNull::new(self.slot(slot).load(Relaxed));
            }
            *self = self.take_overflow()?;
        }
    }

    /// Frees the rest of the chain, but not its entries.
    pub(super) fn free_overflow(&mut self) {
        while self.take_overflow().is_some() {}
    }

    /// Takes the next bucket off the chain; it keeps its own link to the rest.
    fn take_overflow(&mut self) -> Option<Self> {
        // ORDERING: none is needed under `&mut self`.
        let next = self.overflow.load(Relaxed);
        if next.is_null() {
            return None;
        }
        // SAFETY: `lengthen` boxed it as this type, and `&mut self` shows that no reader is on the
        // chain.
        let next = unsafe {
            if self.tags().is_padded() {
                Box::from_raw(next.cast::<Padded<K, V>>()).0
            } else {
                *Box::from_raw(next)
            }
        };
        self.overflow.store(next.overflow.load(Relaxed), Relaxed);
        Some(next)
    }
}

/// An entry and where it was seen.
pub(super) struct Found<'a, K, V> {
    pub(super) bucket: &'a Bucket<K, V>,
    pub(super) slot: Slot,
    pub(super) entry: &'a Entry<K, V>,
}
