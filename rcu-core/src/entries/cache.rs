//! A container's latest array, which its publishers share until a write discards it.
//!
//! # Protocol
//! The cache is one word: empty, a publisher's *token*, or an array.
//!
//! A **publisher** that finds an array holds it. One that finds the word empty puts in its token,
//! fences, walks the container, and exchanges the token for its array. One that finds another's
//! token walks for itself. A **writer** makes its change, fences, and empties the word. Nobody waits.
//!
//! When a write meets a walk, either
//! 1. the publisher's fence is the later, and its walk sees the change; or
//! 2. the writer's is, and it sees the token, the array that replaced it, or that they have gone. So
//!    the array is not in the cache when the write returns, and can never get there.
//!
//! # Invariants
//! - **E1.** A writer calls `discard` after each change, and before it retires what that unlinked. So
//!   a section that finds an array began before any of its entries was retired.
//! - **E2.** The word owns one strong and one weak count of its array. A discard drops the strong
//!   count at once, and with it the addresses unless they are held. The weak count waits for a grace
//!   period, so that a publisher that has loaded the word can still try to upgrade it.
//! - **E3.** A token is an address on its publisher's stack, so no two that are in use are equal.
//!   Model: `stale_walk_does_not_take_a_later_token`.

use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::{Arc, Weak};

use rcu_tree::{Cost, HoldArray};

use super::array::{HeldArray, collect};
use crate::sync::atomic::{AtomicPtr, fence};
use crate::{Domain, ReadGuard};

/// Set in a token, and clear in the address of an array.
const TOKEN: usize = 1;

/// What a discard leaves to a grace period: an `Arc`'s two counts, and an array without its addresses.
const REMNANT_BYTES: usize = 2 * size_of::<usize>() + size_of::<HoldArray>();

pub(crate) struct ArrayCache {
    word: AtomicPtr<HoldArray>,
    /// The length of the latest array. Only a hint, so the models need not see it.
    expected_len: AtomicUsize,
}

impl ArrayCache {
    pub(crate) fn new() -> Self {
        Self {
            word: AtomicPtr::new(ptr::null_mut()),
            expected_len: AtomicUsize::new(0),
        }
    }

    /// Holds the cached array, or else what `walk` yields.
    ///
    /// # Safety
    /// As for [`HeldArray::of_walk`]. `walk` reads nothing of the container until it is called, and
    /// is the same for every call. Each change to the container either happens before this call, or
    /// obeys E1 with the same `D`.
    #[inline]
    pub(crate) unsafe fn hold<'g, 'a, E: 'g, I: Iterator<Item = &'g E>, D: Domain>(
        &'a self,
        walk: impl FnOnce() -> I,
        guard: &'g ReadGuard<D>,
    ) -> HeldArray<'a, D> {
        let array = self.get(guard).unwrap_or_else(|| self.fill(walk));
        // SAFETY: the caller's contract, with E1 for an array that another walk made.
        unsafe { HeldArray::new(array, guard) }
    }

    #[inline]
    fn get<D: Domain>(&self, _guard: &ReadGuard<D>) -> Option<Arc<HoldArray>> {
        // ORDERING: A pairs with B in `fill`. Without it a publisher could miss the contents of the
        // array and its entries. Model: `cached_array_shows_whole_entries`.
        let word = self.word.load(Acquire); // A
        // SAFETY: the word's weak count outlasts this section (E2), and is only borrowed.
        is_array(word).then(|| ManuallyDrop::new(unsafe { Weak::from_raw(word) }).upgrade())?
    }

    #[inline(never)]
    fn fill<'g, E: 'g, I>(&self, walk: impl FnOnce() -> I) -> Arc<HoldArray>
    where
        I: Iterator<Item = &'g E>,
    {
        let mut on_this_stack = 0_u16;
        let token = ptr::without_provenance_mut((&raw mut on_this_stack).addr() | TOKEN); // E3
        let (word, empty) = (&self.word, ptr::null_mut());
        let claim = word.compare_exchange(empty, token, Relaxed, Relaxed);
        // ORDERING: C pairs with D in `discard`. Without the pair the walk can miss a change whose
        // writer misses the token. Model: `broadcast_sees_every_finished_write`.
        fence(SeqCst); // C
        let array = collect(walk(), self.expected_len.load(Relaxed));
        if claim.is_ok() {
            self.expected_len.store(array.addresses().len(), Relaxed);
            let counts = add_counts(&array);
            // ORDERING: B pairs with A in `get`, and with E in `discard`.
            // Model: `cached_array_shows_whole_entries`.
            let filled = word.compare_exchange(token, counts, Release, Relaxed); // B
            if filled.is_err() {
                // SAFETY: no other thread has seen these counts.
                drop(unsafe { take_counts(counts) });
            }
        }
        array
    }

    /// Makes later publishers walk again (E1). It may retire a few bytes, so it can do whatever a
    /// retirement can.
    pub(crate) fn discard<D: Domain>(&self) {
        // ORDERING: D pairs with C in `fill`. Model: `broadcast_sees_every_finished_write`.
        fence(SeqCst); // D
        if self.word.load(Relaxed).is_null() {
            return;
        }
        // ORDERING: E pairs with B in `fill`, so the array is complete before it is freed.
        // Model: `broadcast_sees_every_finished_write`.
        let word = self.word.swap(ptr::null_mut(), Acquire); // E
        // SAFETY: the swap took them from the word, and the weak count waits for its readers.
        if let Some(remnant) = unsafe { take_counts(word) } {
            // SAFETY: dropping a weak count only frees memory.
            unsafe { D::__engine().defer_unchecked(Cost::Lazy, REMNANT_BYTES, || drop(remnant)) };
        }
    }
}

impl Drop for ArrayCache {
    fn drop(&mut self) {
        // SAFETY: every publisher borrows the cache, so the word has no readers.
        drop(unsafe { take_counts(self.word.load(Relaxed)) });
    }
}

#[inline]
fn is_array(word: *mut HoldArray) -> bool {
    !word.is_null() && word.addr() & TOKEN == 0
}

/// Returns a word that owns the two counts of E2.
fn add_counts(array: &Arc<HoldArray>) -> *mut HoldArray {
    std::mem::forget(Arc::clone(array));
    Arc::downgrade(array).into_raw().cast_mut()
}

/// If `word` is an array, drops its strong count and returns its weak one.
///
/// # Safety
/// The caller owns the word's counts, and gives them up.
unsafe fn take_counts(word: *mut HoldArray) -> Option<Weak<HoldArray>> {
    is_array(word).then(|| {
        // SAFETY: `add_counts` made one count of each kind for this pointer.
        let (_strong, weak) = unsafe { (Arc::from_raw(word), Weak::from_raw(word)) };
        // Loom sees a read of the array, but not its counts or its drop.
        #[cfg(rcu_loom)]
        _strong.addresses();
        weak
    })
}
