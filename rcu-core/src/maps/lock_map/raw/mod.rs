//! The hash table with a lock in each entry. All the lock map's `unsafe` code is in here.
//!
//! # Protocol
//! To use a key, a thread finds its entry in a read section, and tries the entry's lock there. If
//! that fails, it takes a hold on the entry, leaves the section, and waits. With the lock, it checks
//! that the entry still has a value.
//!
//! To **remove** a key, the lock's exclusive owner takes the value out, unlinks the entry, and
//! unlocks. Those who were waiting find no value: the key was absent at that unlink, which came
//! during their call. A lookup says so, and an insertion starts again.
//!
//! To **insert** one, a thread links an entry that is locked and has no value, a [`Vacancy`]. It
//! then fills it, or removes it as above.
//!
//! # Invariants
//! - **L1.** Only the exclusive owner of an entry's lock unlinks it, or else `&mut` to the map. So a
//!   lock keeps a linked entry alive, and its owner needs no section and no hold.
//! - **L2.** An entry without a value is locked exclusively, or unlinked. So an entry that has one
//!   under the lock is linked.
//! - **L3.** An unlock may touch the lock after the next owner has it, so it runs in a section.
//! - **L4.** No thread waits for a lock, or runs user code other than `Eq`, in a section of ours.
//! - **L5.** An entry has no destructor for its value, since a retired one has none. Whoever
//!   takes entries out through `&mut` drops their values.

mod access;
mod locked;
#[cfg(rcu_loom)]
mod model_lock;
mod part;
mod vacancies;
mod vacancy;
mod walk;

use std::ptr::NonNull;

pub(super) use access::{Access, Exclusive, Shared};
use locked::Lockable;
pub(super) use locked::{Locked, Unlocked};
pub(super) use part::Part;
pub(super) use vacancies::Counted;
use vacancies::Vacancies;
pub(super) use vacancy::Vacancy;
pub(super) use walk::{Pairs, Walk};

use super::TryResult;
use crate::Domain;
use crate::maps::raw::{self, RawMap};
use crate::sync::const_fn;

type Entry<K, V> = raw::Entry<K, Lockable<V>>;

pub(super) struct RawLockMap<K, V, D> {
    entries: RawMap<K, Lockable<V>, D>,
    vacancies: Vacancies,
}

/// A key, locked whether it has a value or not.
pub(super) enum Claim<'a, K, V, D: Domain> {
    /// With the key that was not needed.
    Occupied(Locked<'a, K, V, Exclusive, D>, K),
    Vacant(Vacancy<'a, K, V, D>),
}

impl<K, V, D> RawLockMap<K, V, D> {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self { entries: RawMap::new(), vacancies: Vacancies::new() }
        }
    }

    #[track_caller]
    pub(super) fn with_capacity(capacity: usize) -> Self {
        Self {
            entries: RawMap::with_capacity(capacity),
            vacancies: Vacancies::new(),
        }
    }

    pub(super) fn release_reservation(&mut self) {
        self.entries.release_reservation();
    }

    pub(super) fn drain(&mut self) -> Pairs<K, V> {
        Pairs::new(self.entries.drain())
    }
}

impl<K, V, D: Domain> RawLockMap<K, V, D> {
    /// The entries, less the vacancies that are [counted](Self::count_vacancy).
    pub(super) fn len(&self) -> usize {
        self.vacancies
            .subtract_from(|| self.entries.len(&D::read_lock()))
    }

    /// Keeps one vacancy out of `len`. It must outlive the result.
    pub(super) fn count_vacancy(&self) -> Counted<'_> {
        self.vacancies.open()
    }

    pub(super) fn capacity(&self) -> usize {
        self.entries.capacity(&D::read_lock())
    }

    #[inline]
    pub(super) fn contains(&self, hash: u64, is_key: impl FnMut(&K) -> bool) -> bool {
        let guard = D::read_lock();
        let entry = self.entries.find(hash, is_key, &guard);
        entry.is_some_and(|entry| entry.value.has_value())
    }

    /// Waits for the key's lock. Returns `None` if the key is absent.
    #[inline]
    #[track_caller]
    pub(super) fn lock<A: Access>(
        &self,
        hash: u64,
        is_key: impl FnMut(&K) -> bool,
    ) -> Option<Locked<'_, K, V, A, D>> {
        let guard = D::read_lock();
        let entry = NonNull::from(self.entries.find(hash, is_key, &guard)?);
        // SAFETY: the entry was found in this map, under the guard.
        unsafe { Locked::acquire(entry, guard) }
    }

    #[inline]
    pub(super) fn try_lock<A: Access>(
        &self,
        hash: u64,
        is_key: impl FnMut(&K) -> bool,
    ) -> TryResult<Locked<'_, K, V, A, D>> {
        let guard = D::read_lock();
        match self.entries.find(hash, is_key, &guard) {
            // SAFETY: the entry is this map's, and the guard keeps it alive.
            Some(entry) => unsafe { Locked::acquire_by(entry, A::try_lock) },
            None => TryResult::Absent,
        }
    }
}

impl<K, V, D> RawLockMap<K, V, D>
where
    K: Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    D: Domain,
{
    #[inline]
    #[track_caller]
    pub(super) fn claim(&self, hash: u64, mut key: K) -> Claim<'_, K, V, D> {
        loop {
            if let Some(locked) = self.lock(hash, |stored| key == *stored) {
                return Claim::Occupied(locked, key);
            }
            match Vacancy::link(self, hash, key) {
                Ok(vacancy) => return Claim::Vacant(vacancy),
                Err(rejected) => key = rejected,
            }
        }
    }

    /// Returns `None` if the key is locked.
    pub(super) fn try_claim(&self, hash: u64, mut key: K) -> Option<Claim<'_, K, V, D>> {
        loop {
            match self.try_lock(hash, |stored| key == *stored) {
                TryResult::Present(locked) => return Some(Claim::Occupied(locked, key)),
                TryResult::Locked => return None,
                TryResult::Absent => match Vacancy::link(self, hash, key) {
                    Ok(vacancy) => return Some(Claim::Vacant(vacancy)),
                    Err(rejected) => key = rejected,
                },
            }
        }
    }

    /// Removes an entry of this map, and unlocks it.
    #[inline]
    pub(super) fn remove(&self, locked: Locked<'_, K, V, Exclusive, D>) -> V {
        let (value, vacancy) = Vacancy::empty(self, locked);
        drop(vacancy);
        value
    }

    /// Passes the value of an entry of this map through `change`. A panic removes the entry.
    pub(super) fn alter(
        &self,
        locked: Locked<'_, K, V, Exclusive, D>,
        change: impl FnOnce(&K, V) -> V,
    ) {
        let (value, vacancy) = Vacancy::empty(self, locked);
        let value = change(vacancy.key(), value);
        vacancy.fill(value);
    }

    pub(super) fn shrink_to_fit(&self) {
        self.entries.shrink_to_fit(&D::read_lock());
    }
}

impl<K, V, D> Drop for RawLockMap<K, V, D> {
    fn drop(&mut self) {
        drop(self.drain()); // L5
    }
}
