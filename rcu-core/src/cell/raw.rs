//! The atomic word inside a cell, and every way to replace it.
//!
//! # Invariants
//! - **C1.** The cell owns the count that its word stands for. Whoever exchanges the word takes
//!   that count over, and releases it only after a grace period.
//! - **C2.** Retiring is the last step of a write, and a [`Word`] has no destructor. So if a
//!   retirement unwinds, the cell is already whole, and at worst the old count leaks.
//! - **C3.** A value gets in only through a method that requires it to be `Send + Sync`. So the
//!   cell is both, and can be read and dropped, whatever its type says.
//! - **C4.** An owned hold outlives its cell. So at the cell's end, when all its holds happen before
//!   and are visible with no grace period, a value that has one is retired.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use super::word::{OptionWord, Word};
use crate::Domain;
use crate::marker::Invariant;
use crate::retry::{self, Target};
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

pub(super) struct RawCell<W: Word, D: Domain> {
    word: AtomicPtr<()>,
    invariant: Invariant<(W, D)>,
}

impl<W: Word, D: Domain> RawCell<W, D> {
    /// The cell's count of it lasts while both the cell and a guard taken before this call do.
    #[inline(always)]
    pub(super) fn current(&self) -> W {
        // ORDERING: pairs with the exchanges in `exchange` and `exchange_if`.
        // Model: `cell_publishes_its_value`.
        W::from_raw(self.word.load(Acquire))
    }

    pub(super) fn into_inner(self) -> W::Owned {
        let word = W::from_raw(ManuallyDrop::new(self).word.load(Relaxed));
        // SAFETY: the cell's destructor does not run, so the count is ours. Every reference to the
        // value borrows the cell or an owned hold (C4).
        unsafe {
            if word.has_owned_hold::<D>() {
                Self::clone_and_retire(word)
            } else {
                word.into_owned()
            }
        }
    }

    /// # Safety
    /// As for [`Word::retire`].
    unsafe fn clone_and_retire(old: W) -> W::Owned {
        // SAFETY: the caller's contract.
        unsafe {
            let clone = old.clone_owned();
            old.retire::<D>();
            clone
        }
    }
}

impl<T: ?Sized + 'static, D: Domain> RawCell<OptionWord<T>, D> {
    crate::sync::const_fn! {
        pub(super) const fn empty() -> Self {
            Self { word: AtomicPtr::new(std::ptr::null_mut()), invariant: PhantomData }
        }
    }
}

impl<W: Word, D: Domain> RawCell<W, D> {
    #[inline]
    pub(super) fn load_full(&self) -> W::Owned {
        let _guard = D::read_lock();
        // SAFETY: the guard keeps the cell's count.
        unsafe { self.current().clone_owned() }
    }
}

impl<W: Word + Send, D: Domain> RawCell<W, D> {
    pub(super) fn new(value: W::Owned) -> Self {
        Self {
            word: AtomicPtr::new(W::new(value).raw()),
            invariant: PhantomData,
        }
    }

    #[inline]
    pub(super) fn store(&self, value: W::Owned) {
        let old = self.exchange(value);
        // SAFETY: the exchange unlinked the word and made it ours.
        unsafe { old.retire::<D>() }
    }

    pub(super) fn swap(&self, value: W::Owned) -> W::Owned {
        let old = self.exchange(value);
        // SAFETY: the exchange unlinked the word and made it ours.
        unsafe { Self::clone_and_retire(old) }
    }

    /// Stores `new` if the value is at the address `expected`. Either way, returns what it found.
    pub(super) fn compare_exchange(
        &self,
        expected: *const (),
        mut new: W::Owned,
    ) -> Result<W::Owned, W::Owned> {
        let guard = D::read_lock();
        loop {
            let seen = self.current();
            // SAFETY: the guard keeps the cell's count.
            if unsafe { seen.value_address() } != expected {
                // SAFETY: as above.
                return Err(unsafe { seen.clone_owned() });
            }
            // The word may have changed and yet stand for the same value, so look again.
            match self.exchange_if(&seen, new) {
                Ok(old) => {
                    drop(guard);
                    // SAFETY: the exchange unlinked the word and made it ours.
                    return Ok(unsafe { Self::clone_and_retire(old) });
                }
                Err(unused) => new = unused,
            }
        }
    }

    /// Stores what `next` makes of the current word, and returns that. The word's count lasts
    /// throughout the call of `next`.
    #[inline]
    #[track_caller]
    pub(super) fn try_update<E>(
        &self,
        mut next: impl FnMut(&W) -> Result<W::Owned, E>,
    ) -> Result<W::Owned, E> {
        let (old, new) = retry::until_some(Target::cell(self), || {
            // It also keeps the old address from being reused before the exchange.
            let guard = D::read_lock();
            let seen = self.current();
            let new = match next(&seen) {
                Ok(new) => new,
                Err(error) => return Some(Err(error)),
            };
            let old = self.exchange_if(&seen, new.clone()).ok();
            drop(guard);
            Some(Ok((old?, new)))
        })?;
        // SAFETY: the exchange unlinked the word and made it ours.
        unsafe { old.retire::<D>() };
        Ok(new)
    }

    /// Stores what `next` makes of the current value, outside a read section. Returns the old one.
    #[track_caller]
    pub(super) fn rcu(&self, mut next: impl FnMut(&W::Owned) -> W::Owned) -> W::Owned {
        retry::until_some(Target::cell(self), || {
            // This count keeps the address from being reused before the exchange.
            let seen = self.load_full();
            self.compare_exchange(W::address_of(&seen), next(&seen))
                .ok()
        })
    }

    #[inline]
    fn exchange(&self, new: W::Owned) -> W {
        retry::note_write(Target::cell(self));
        // ORDERING: publishes the new value to `current`, and acquires the old one from the
        // exchange that published it. Model: `cell_publishes_its_value`.
        W::from_raw(self.word.swap(W::new(new).raw(), AcqRel))
    }

    #[inline]
    fn exchange_if(&self, seen: &W, new: W::Owned) -> Result<W, W::Owned> {
        let new = W::new(new);
        // ORDERING: as in `exchange`.
        match self
            .word
            .compare_exchange(seen.raw(), new.raw(), AcqRel, Relaxed)
        {
            Ok(old) => {
                retry::note_write(Target::cell(self));
                Ok(W::from_raw(old))
            }
            // SAFETY: the word was never published.
            Err(_) => Err(unsafe { new.into_owned() }),
        }
    }
}

impl<W: Word, D: Domain> Drop for RawCell<W, D> {
    fn drop(&mut self) {
        let word = W::from_raw(self.word.load(Relaxed));
        // SAFETY: as in `into_inner`, since this is the cell's last use.
        unsafe {
            if word.has_owned_hold::<D>() {
                word.retire::<D>();
            } else {
                drop(word.into_owned());
            }
        }
    }
}
