//! A pointer with a `parking_lot` lock in its two low bits.
//!
//! `parking_lot::Mutex` needs a byte of its own, which would double the size of a bucket array.
//! This lock sleeps in the same parking lot, keyed by the word's address, and is eventually fair
//! in the same way.
//!
//! # Invariants
//! - **W1.** Only the lock's holder changes the pointer or clears a flag.
//! - **W2.** Every write is a read-modify-write, so a change of flags continues the release
//!   sequence of the last change of pointer.
//! - **W3.** `SLEEPERS` changes only under the parking lot's queue lock, and is set whenever a
//!   thread sleeps on the word. So no wake-up is lost.

use std::marker::PhantomData;
use std::ptr;

use super::held_locks;
use crate::sync::atomic::{AtomicPtr, Ordering};

const LOCKED: usize = 0b01;
const SLEEPERS: usize = 0b10;
const FLAGS: usize = LOCKED | SLEEPERS;

pub(super) struct LockWord(AtomicPtr<()>);

impl LockWord {
    crate::sync::const_fn! {
        pub(super) const fn null() -> Self {
            Self(AtomicPtr::new(ptr::null_mut()))
        }
    }

    #[inline]
    pub(super) fn pointer(&self) -> *mut () {
        // ORDERING: A pairs with B in `set_pointer`, through W2. Without it a reader could miss
        // the contents of the first node. Model: `replace_shows_old_or_new`.
        let word = self.0.load(Ordering::Acquire); // A
        word.map_addr(|bits| bits & !FLAGS)
    }

    /// # Panics
    /// Panics if this thread holds the lock already.
    #[inline]
    #[track_caller]
    pub(super) fn lock(&self) -> Locked<'_> {
        if !self.try_acquire() {
            self.acquire_contended();
        }
        held_locks::insert(self.address());
        Locked {
            word: self,
            stays_on_thread: PhantomData,
        }
    }

    #[inline]
    fn try_acquire(&self) -> bool {
        // ORDERING: C pairs with D in `Locked::drop` and `release_to_sleeper`. Without it a writer
        // could work on stale links. Model: `writers_exclude_each_other`.
        self.change_flags(Ordering::Acquire, |flags| {
            (flags & LOCKED == 0).then_some(flags | LOCKED)
        }) // C
    }

    /// Returns false, and changes nothing, if `change` declines.
    #[inline]
    fn change_flags(&self, order: Ordering, change: impl Fn(usize) -> Option<usize>) -> bool {
        let with_new_flags = |word: *mut ()| {
            let flags = change(word.addr() & FLAGS)?;
            Some(word.map_addr(|bits| bits & !FLAGS | flags))
        };
        // ORDERING: a failed attempt publishes nothing and grants nothing.
        self.0
            .fetch_update(order, Ordering::Relaxed, with_new_flags)
            .is_ok()
    }

    #[inline]
    fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}

#[cfg(not(rcu_loom))]
impl Drop for LockWord {
    /// A leaked cursor's record must not be taken for the next list at this address.
    fn drop(&mut self) {
        if self.0.get_mut().addr() & LOCKED != 0 {
            held_locks::remove(self.address());
        }
    }
}

#[cfg(not(rcu_loom))]
mod sleeping {
    use parking_lot_core::{
        DEFAULT_PARK_TOKEN, ParkResult, SpinWait, UnparkResult, UnparkToken, park, unpark_one,
    };

    use super::{LOCKED, LockWord, Ordering, SLEEPERS, held_locks};

    /// The woken thread competes for the lock like any other.
    const COMPETE: UnparkToken = UnparkToken(0);
    /// The lock was never released, and now belongs to the woken thread.
    const INHERIT: UnparkToken = UnparkToken(1);

    impl LockWord {
        #[cold]
        #[track_caller]
        pub(super) fn acquire_contended(&self) {
            assert!(
                !held_locks::contains(self.address()),
                "this thread has already locked this list (it holds a cursor, or is inside \
                 `retain`), so writing to the list again would deadlock"
            );
            let mut spinner = SpinWait::new();
            while !self.try_acquire() {
                if !spinner.spin() && self.sleep_while_locked() == ParkResult::Unparked(INHERIT) {
                    // ORDERING: the wake-up itself happens after the last holder's writes.
                    return;
                }
            }
        }

        fn sleep_while_locked(&self) -> ParkResult {
            // ORDERING: the flag carries no data; the queue lock orders it with the waker (W3).
            let announce = || {
                self.change_flags(Ordering::Relaxed, |flags| {
                    (flags & LOCKED != 0).then_some(flags | SLEEPERS)
                })
            };
            let key = self.address();
            // SAFETY: the key is this word's own address, and no callback panics or parks.
            unsafe { park(key, announce, || {}, |_, _| {}, DEFAULT_PARK_TOKEN, None) }
        }

        #[cold]
        pub(super) fn release_to_sleeper(&self) {
            let release = |queue: UnparkResult| {
                let (lock, token) = if queue.be_fair && queue.unparked_threads > 0 {
                    (LOCKED, INHERIT)
                } else {
                    (0, COMPETE)
                };
                let sleepers = if queue.have_more_threads { SLEEPERS } else { 0 };
                // ORDERING: D pairs with C in `try_acquire`, as in `Locked::drop`.
                self.change_flags(Ordering::Release, |_| Some(lock | sleepers)); // D
                token
            };
            // SAFETY: the key is this word's own address, and `release` neither panics nor parks.
            unsafe { unpark_one(self.address(), release) };
        }
    }
}

// Loom cannot see into the parking lot, so its threads yield where real ones sleep.
#[cfg(rcu_loom)]
impl LockWord {
    fn acquire_contended(&self) {
        while !self.try_acquire() {
            crate::sync::yield_now();
        }
    }

    fn release_to_sleeper(&self) {
        unreachable!("no thread sleeps under loom");
    }
}

/// Proof that this thread holds the lock. Dropping it unlocks.
pub(super) struct Locked<'a> {
    word: &'a LockWord,
    /// `held_locks` is per thread.
    stays_on_thread: PhantomData<*const ()>,
}

impl Locked<'_> {
    /// `pointer` must leave the two low bits clear.
    #[inline]
    pub(super) fn set_pointer(&self, pointer: *mut ()) {
        debug_assert_eq!(pointer.addr() & FLAGS, 0);
        let with_flags_of =
            |word: *mut ()| Some(pointer.map_addr(|bits| bits | word.addr() & FLAGS));
        // ORDERING: B pairs with A in `pointer`. Model: `replace_shows_old_or_new`.
        let word = &self.word.0;
        let _always_ok = word.fetch_update(Ordering::Release, Ordering::Relaxed, with_flags_of); // B
    }
}

impl Drop for Locked<'_> {
    #[inline]
    fn drop(&mut self) {
        held_locks::remove(self.word.address());
        // ORDERING: D pairs with C in `try_acquire`. Model: `writers_exclude_each_other`.
        let released = self.word.change_flags(Ordering::Release, |flags| {
            (flags & SLEEPERS == 0).then_some(0)
        }); // D
        if !released {
            self.word.release_to_sleeper();
        }
    }
}
