//! The writers' lock on a chain of buckets, and the changes made under it.
//!
//! The lock is a bit of the first bucket's tag word, so it costs a writer no cache line beyond
//! the one that it is about to change. No user code runs under it (M4), so waiters spin.

use std::mem;
use std::ptr::{self, NonNull};
use std::time::Duration;

use super::bucket::{Bucket, Entry, Found};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{spin_loop, yield_now};

const SPINS: u32 = 64;
const YIELDS: u32 = 64;
const NAP: Duration = Duration::from_micros(50);

impl<K, V> Bucket<K, V> {
    /// Locks the chain that starts here. Returns `None` if it has moved.
    #[inline]
    pub(super) fn lock(&self) -> Option<LockedChain<'_, K, V>> {
        let mut waits = 0;
        loop {
            let tags = self.tags();
            if !tags.is_locked() {
                // ORDERING: pairs with the unlock in `LockedChain::drop`. The holder's first
                // call of `tags` acquires from it too; the lock does not rely on that.
                // Model: `inserts_of_one_key_agree`.
                let exchange =
                    self.tags
                        .compare_exchange(tags.0, tags.locked().0, Acquire, Relaxed);
                if exchange.is_ok() {
                    return Some(LockedChain { head: self });
                }
            } else if tags.is_moved() {
                return None;
            } else {
                back_off(waits);
                waits = waits.saturating_add(1);
            }
        }
    }
}

#[cold]
fn back_off(waits: u32) {
    if waits < SPINS {
        spin_loop();
    } else if waits < SPINS + YIELDS {
        yield_now();
    } else {
        // Yielding never lets a holder of lower real-time priority run.
        std::thread::sleep(NAP);
    }
}

/// The right to change one chain.
pub(super) struct LockedChain<'a, K, V> {
    head: &'a Bucket<K, V>,
}

/// What a removal took out of a chain. Readers may still be on both.
pub(super) struct Removed<K, V> {
    pub(super) entry: NonNull<Entry<K, V>>,
    pub(super) bucket: Option<NonNull<Bucket<K, V>>>,
}

impl<'a, K, V> LockedChain<'a, K, V> {
    pub(super) fn is_empty(&self) -> bool {
        // An overflow bucket is unlinked with its last entry.
        self.head.tags().occupied().next().is_none() && self.head.next().is_none()
    }

    /// Calls `visit` with each entry's hash and its slot's own pointer, which may free it.
    #[inline]
    pub(super) fn for_each_pointer(&self, mut visit: impl FnMut(u64, *mut Entry<K, V>)) {
        for bucket in self.head.chain() {
            for slot in bucket.tags().occupied() {
                // ORDERING: the lock orders it. Model: `replace_against_resize`.
                let entry = bucket.slot(slot).load(Relaxed);
                // SAFETY: under the lock, a tagged slot holds an entry that nobody can retire.
                visit(unsafe { (*entry).hash }, entry);
            }
        }
    }

    /// Leaves the chain as it is for ever, and sends everyone who comes later on (M6).
    #[inline]
    pub(super) fn mark_moved(self) {
        self.head.set_tags(self.head.tags().moved());
        mem::forget(self);
    }

    /// Calls `visit` with every entry that has this hash.
    #[inline]
    pub(super) fn for_each_with_hash(&self, hash: u64, mut visit: impl FnMut(&'a Entry<K, V>)) {
        self.head.search(hash, |entry| {
            if entry.hash == hash {
                visit(entry);
            }
            false
        });
    }

    #[inline]
    pub(super) fn insert(&mut self, entry: Box<Entry<K, V>>) -> &'a Entry<K, V> {
        let hash = entry.hash;
        let entry = Box::into_raw(entry);
        // SAFETY: we hold the lock, and give up the box.
        unsafe { self.head.append(hash, entry) };
        // SAFETY: the entry is in the chain, so it outlives our borrow of the head (M1).
        unsafe { &*entry }
    }

    /// Puts `new` in the slot of `old`, or gives it back if `old` is no longer in the chain.
    #[inline]
    pub(super) fn replace(
        &mut self,
        old: &Entry<K, V>,
        new: Box<Entry<K, V>>,
    ) -> Result<Replaced<'a, K, V>, Box<Entry<K, V>>> {
        debug_assert_eq!(old.hash, new.hash);
        let Some(found) = self.locate(old) else {
            return Err(new);
        };
        let new = Box::into_raw(new);
        let old = Self::exchange(&found, new);
        // SAFETY: the entry is in the chain, so it outlives our borrow of the head (M1).
        let new = unsafe { &*new };
        Ok(Replaced { old, new })
    }

    /// Takes `old` out, unless it is no longer in the chain.
    #[inline]
    pub(super) fn remove(&mut self, old: &Entry<K, V>) -> Option<Removed<K, V>> {
        let found = self.locate(old)?;
        let entry = Self::exchange(&found, ptr::null_mut());
        let tags = found.bucket.tags().without(found.slot);
        found.bucket.set_tags(tags);
        // The head is never unused, since its lock bit is set.
        let bucket = tags.is_unused().then(|| self.unlink(found.bucket));
        Some(Removed { entry, bucket })
    }

    #[inline]
    fn locate(&self, wanted: &Entry<K, V>) -> Option<Found<'a, K, V>> {
        self.head
            .search(wanted.hash, |entry| ptr::eq(entry, wanted))
    }

    /// Returns the slot's own pointer, which, unlike a reference, may free the entry.
    #[inline]
    fn exchange(found: &Found<'a, K, V>, new: *mut Entry<K, V>) -> NonNull<Entry<K, V>> {
        // ORDERING: pairs with `Bucket::entry`; publishes the fields of `new`.
        // Model: `reader_sees_whole_entries`.
        let old = found.bucket.slot(found.slot).swap(new, Release);
        NonNull::new(old).expect("only the lock's holder empties a slot")
    }

    /// Bypasses an empty overflow bucket, so that churn does not lengthen chains. It keeps its
    /// link, and so a reader that stands on it still reaches the rest.
    #[cold]
    fn unlink(&mut self, empty: &Bucket<K, V>) -> NonNull<Bucket<K, V>> {
        // ORDERING: the loads are ordered by the lock. The swap pairs with `Bucket::next`, whose
        // caller may not have seen the following bucket before.
        // Model: `reader_follows_the_link_past_an_emptied_bucket`.
        let mut links = self.head.chain().map(|bucket| &bucket.overflow);
        links
            .find(|link| ptr::eq(link.load(Relaxed), empty))
            .and_then(|link| NonNull::new(link.swap(empty.overflow.load(Relaxed), Release)))
            .expect("an overflow bucket has a predecessor")
    }
}

/// The two sides of a replacement. Readers may still be on `old`.
pub(super) struct Replaced<'a, K, V> {
    pub(super) old: NonNull<Entry<K, V>>,
    pub(super) new: &'a Entry<K, V>,
}

impl<K, V> Drop for LockedChain<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        // Nobody else writes a locked word, so a store is enough.
        self.head.set_tags(self.head.tags().unlocked());
    }
}
