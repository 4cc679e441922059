//! A pointer with a `parking_lot` lock in its low bits.
//!
//! `parking_lot::Mutex` needs a byte of its own, which would double the size of a bucket array.
//! This lock sleeps in the same parking lot, keyed by the word's address, and is eventually fair
//! in the same way.
//!
//! # Invariants
//! - **W1.** Only the lock's holder changes the pointer, unlocks, or clears the sleepers' flag.
//! - **W2.** Every write is a read-modify-write, so a change of flags continues the release
//!   sequence of the last change of pointer.
//! - **W3.** While a thread sleeps on the word, either the word is flagged or a thread that has been
//!   woken is yet to flag it. A thread flags it under the parking lot's queue lock before it
//!   sleeps. So no wake-up is lost.
//! - **W4.** The word is an integer, and its pointers are exposed. A thread that changes the flags
//!   writes back an address that it loaded earlier, which may by then belong to another node; as a
//!   pointer it would bring back the provenance of the freed one.

use std::marker::PhantomData;
use std::ptr;

use crate::held_locks;
use crate::sync::atomic::{AtomicUsize, Ordering};

/// | Low bits | State | The rest |
/// |---|---|---|
/// | `00` | Unlocked | The pointer, or null |
/// | `s1` | Locked | The pointer |
/// | `s10` | Locked, with a null pointer | The owner's [`held_locks::thread_id`] |
///
/// `s` is the sleepers' flag.
#[derive(Clone, Copy)]
struct State(usize);

impl State {
    const TAG: usize = 0b11;
    const LOCKED: usize = 0b01;
    const LOCKED_NULL: usize = 0b10;

    #[inline]
    fn locked(address: usize, owner: usize, has_sleepers: bool) -> Self {
        let (rest, tag) = match address {
            0 => (owner, Self::LOCKED_NULL),
            _ => (address, Self::LOCKED),
        };
        Self(rest | tag | if has_sleepers { tag << 1 } else { 0 })
    }

    #[inline]
    fn is_locked(self) -> bool {
        self.0 & Self::TAG != 0
    }

    #[inline]
    fn names_owner(self) -> bool {
        self.0 & Self::TAG == Self::LOCKED_NULL
    }

    #[inline]
    fn address(self) -> usize {
        if self.names_owner() {
            0
        } else {
            self.0 & !Self::TAG
        }
    }

    #[inline]
    fn sleepers_flag(self) -> usize {
        if self.names_owner() {
            Self::LOCKED_NULL << 1
        } else {
            Self::LOCKED << 1
        }
    }

    #[inline]
    fn has_sleepers(self) -> bool {
        self.0 & self.sleepers_flag() != 0
    }
}

pub(super) struct LockWord(AtomicUsize);

impl LockWord {
    crate::sync::const_fn! {
        pub(super) const fn null() -> Self {
            Self(AtomicUsize::new(0))
        }
    }

    #[inline]
    pub(super) fn pointer(&self) -> *mut () {
        // ORDERING: A pairs with B in `set_pointer`, through W2. Without it a reader could miss
        // the contents of the first node. Model: `replace_shows_old_or_new`.
        let state = State(self.0.load(Ordering::Acquire)); // A
        if state.is_locked() {
            // A branch, so that the next load need not wait for the decoding.
            seldom();
            return ptr::with_exposed_provenance_mut(state.address());
        }
        ptr::with_exposed_provenance_mut(state.0)
    }

    /// # Panics
    /// Panics if this thread holds the lock already.
    #[inline]
    #[track_caller]
    pub(super) fn lock(&self) -> Locked<'_> {
        let address = match self.try_acquire(false) {
            Ok(unlocked) => unlocked.0,
            Err(_) => self.acquire_contended().address(),
        };
        self.acquired(address)
    }

    pub(super) fn try_lock(&self) -> Option<Locked<'_>> {
        let unlocked = self.try_acquire(false).ok()?;
        Some(self.acquired(unlocked.0))
    }

    #[inline]
    fn acquired(&self, address: usize) -> Locked<'_> {
        record(address);
        Locked {
            word: self,
            stays_on_thread: PhantomData,
        }
    }

    #[inline]
    fn try_acquire(&self, has_sleepers: bool) -> Result<State, State> {
        let owner = held_locks::thread_id();
        // ORDERING: C pairs with D in `Locked::drop` and `release_to_sleeper`. Without it a writer
        // could work on stale links. Model: `writers_exclude_each_other`.
        self.change(Ordering::Acquire, |state| {
            (!state.is_locked()).then(|| State::locked(state.0, owner, has_sleepers))
        }) // C
    }

    /// Returns the state that it found: as an error, with nothing changed, if `change` declines.
    #[inline]
    fn change(
        &self,
        order: Ordering,
        change: impl Fn(State) -> Option<State>,
    ) -> Result<State, State> {
        let change = |word| change(State(word)).map(|state| state.0);
        // ORDERING: a failed attempt publishes nothing and grants nothing.
        let found = self.0.fetch_update(order, Ordering::Relaxed, change);
        found.map(State).map_err(State)
    }

    /// Makes this thread the owner of a word that is locked for it, and points it at `address`.
    #[inline]
    fn own(&self, order: Ordering, address: impl Fn(State) -> usize) -> State {
        let owner = held_locks::thread_id();
        let owned = |state| Some(State::locked(address(state), owner, state.has_sleepers()));
        let (Ok(before) | Err(before)) = self.change(order, owned);
        before
    }

    /// For the end of a list: withdraws the record that a leaked cursor left, if any. False if that
    /// is with another thread, which will take any node at the same address for this list's.
    pub(super) fn forget_owner(&mut self) -> bool {
        // ORDERING: the word is not shared.
        let state = State(self.0.load(Ordering::Relaxed));
        !state.is_locked() || erase(state.address())
    }
}

#[cold]
#[inline(always)]
fn seldom() {}

#[inline]
fn record(address: usize) {
    if address != 0 {
        held_locks::insert(address);
    }
}

#[inline]
fn erase(address: usize) -> bool {
    address == 0 || held_locks::remove(address)
}

#[cfg(not(rcu_loom))]
mod sleeping {
    use parking_lot_core::{
        DEFAULT_PARK_TOKEN, ParkResult, SpinWait, UnparkResult, UnparkToken, park, unpark_one,
    };

    use super::{LockWord, Ordering, State, held_locks};

    /// The woken thread competes for the lock like any other. It was the last sleeper.
    const COMPETE: UnparkToken = UnparkToken(0);
    /// The same, and it must flag the word for those that still sleep (W3).
    const COMPETE_AND_FLAG: UnparkToken = UnparkToken(1);
    /// The lock was never released, and now belongs to the woken thread.
    const INHERIT: UnparkToken = UnparkToken(2);
    /// The owner of a lock that is on its way to the thread that inherits it.
    const NOBODY: usize = 0;

    impl State {
        /// For a locked word.
        fn is_held_by_this_thread(self) -> bool {
            match self.address() {
                0 => self.0 & !(Self::TAG | self.sleepers_flag()) == held_locks::thread_id(),
                first_node => held_locks::contains(first_node),
            }
        }
    }

    impl LockWord {
        #[cold]
        #[track_caller]
        pub(super) fn acquire_contended(&self) -> State {
            let (mut spinner, mut must_flag) = (SpinWait::new(), false);
            loop {
                match self.try_acquire(must_flag) {
                    Ok(before) => return before,
                    Err(held) => assert!(
                        !held.is_held_by_this_thread(),
                        "this thread has already locked this list (it holds a cursor, or is inside \
                         `retain`), so writing to the list again would deadlock"
                    ),
                }
                if spinner.spin() {
                    continue;
                }
                match self.sleep_while_locked() {
                    // ORDERING: the wake-up itself happens after the last holder's writes.
                    ParkResult::Unparked(INHERIT) => {
                        return self.own(Ordering::Relaxed, State::address);
                    }
                    ParkResult::Unparked(token) => must_flag = token == COMPETE_AND_FLAG,
                    ParkResult::Invalid | ParkResult::TimedOut => {}
                }
            }
        }

        fn sleep_while_locked(&self) -> ParkResult {
            let flag = |it: State| it.is_locked().then(|| State(it.0 | it.sleepers_flag()));
            // ORDERING: the flag carries no data; the queue lock orders it with the waker (W3).
            let announce = || self.change(Ordering::Relaxed, flag).is_ok();
            // SAFETY: the key is this word's own address, and no callback panics or parks.
            unsafe {
                park(
                    self.key(),
                    announce,
                    || {},
                    |_, _| {},
                    DEFAULT_PARK_TOKEN,
                    None,
                )
            }
        }

        #[cold]
        pub(super) fn release_to_sleeper(&self) {
            let release = |queue: UnparkResult| {
                let token = if queue.be_fair && queue.unparked_threads > 0 {
                    INHERIT
                } else if queue.have_more_threads {
                    COMPETE_AND_FLAG
                } else {
                    COMPETE
                };
                let next = |state: State| match token {
                    INHERIT => State::locked(state.address(), NOBODY, queue.have_more_threads),
                    _ => State(state.address()),
                };
                // ORDERING: D pairs with C in `try_acquire`, as in `Locked::drop`.
                let _always_ok = self.change(Ordering::Release, |state| Some(next(state))); // D
                token
            };
            // SAFETY: the key is this word's own address, and `release` neither panics nor parks.
            unsafe { unpark_one(self.key(), release) };
        }

        fn key(&self) -> usize {
            std::ptr::from_ref(self).addr()
        }
    }
}

// Loom cannot see into the parking lot, so its threads yield where real ones sleep.
#[cfg(rcu_loom)]
impl LockWord {
    fn acquire_contended(&self) -> State {
        loop {
            match self.try_acquire(false) {
                Ok(before) => return before,
                Err(_) => crate::sync::yield_now(),
            }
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
        let address = pointer.expose_provenance(); // W4
        debug_assert_eq!(address & State::TAG, 0);
        // ORDERING: B pairs with A in `pointer`. Model: `replace_shows_old_or_new`.
        let before = self.word.own(Ordering::Release, |_| address); // B
        erase(before.address());
        record(address);
    }
}

impl Drop for Locked<'_> {
    #[inline]
    fn drop(&mut self) {
        // ORDERING: only this thread changes the pointer (W1).
        let address = State(self.word.0.load(Ordering::Relaxed)).address();
        erase(address);
        let no_sleepers = State::locked(address, held_locks::thread_id(), false).0;
        // ORDERING: D pairs with C in `try_acquire`. Model: `writers_exclude_each_other`.
        let word = &self.word.0;
        let released =
            word.compare_exchange(no_sleepers, address, Ordering::Release, Ordering::Relaxed); // D
        if released.is_err() {
            self.word.release_to_sleeper();
        }
    }
}
