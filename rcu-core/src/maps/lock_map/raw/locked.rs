//! A value behind its lock, and the proof that this thread owns that lock.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr::NonNull;

use super::Entry;
use super::access::{self, Access, Exclusive, RawRwLock, Shared};
use crate::maps::lock_map::TryResult;
use crate::marker::Invariant;
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::{Domain, Held, ReadGuard, held_locks};

/// What the table stores for each key. It never drops its value (L5), so an entry whose key has no
/// destructor is retired as plain memory.
pub(in crate::maps::lock_map) struct Lockable<V> {
    lock: RawRwLock,
    /// Only the lock's exclusive owner writes it.
    has_value: AtomicBool,
    value: UnsafeCell<MaybeUninit<V>>,
}

// SAFETY: the lock gives `&V` to many threads, or the value itself to one.
unsafe impl<V: Send + Sync> Sync for Lockable<V> {}

impl<V> Lockable<V> {
    /// Without a value, and locked exclusively.
    #[inline]
    pub(super) fn vacant() -> Self {
        let lock = access::new_lock();
        Exclusive::lock(&lock, false);
        Self {
            lock,
            has_value: AtomicBool::new(false),
            value: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    #[inline]
    pub(super) fn has_value(&self) -> bool {
        // ORDERING: pairs with the store in `Locked::put`. A caller that has no lock then sees what
        // came before the insertion. Model: `contains_key_sees_what_came_before_the_insert`.
        self.has_value.load(Acquire)
    }

    /// Whether a reference to it was leaked, given that the map is not borrowed.
    pub(super) fn is_locked(&self) -> bool {
        access::is_locked(&self.lock)
    }

    pub(super) fn into_value(self) -> Option<V> {
        // SAFETY: the flag says that there is a value.
        (self.has_value()).then(|| unsafe { self.value.into_inner().assume_init() })
    }
}

/// This thread's lock on an entry of a map that is borrowed for `'a`. Dropping it unlocks.
///
/// The entry has a value, and so is linked and alive (L1, L2). The exceptions are inside a
/// [`Vacancy`](super::Vacancy), and in [`adopt_if_present`](Self::adopt_if_present).
pub(in crate::maps::lock_map) struct Locked<'a, K, V, A: Access, D: Domain> {
    /// No reference, since the entry may be freed before a call that drops this has returned. It
    /// also keeps the lock on its thread, as `held_locks` needs.
    entry: NonNull<Entry<K, V>>,
    map: PhantomData<&'a Entry<K, V>>,
    kind: Invariant<(A, D)>,
}

// SAFETY: a shared `Locked` gives only `&K` and `&V`.
unsafe impl<K: Sync, V: Sync, A: Access, D: Domain> Sync for Locked<'_, K, V, A, D> {}

impl<'a, K, V, A: Access, D: Domain> Locked<'a, K, V, A, D> {
    /// # Safety
    /// This thread has just taken the lock of `entry`, which is in a map that is borrowed for `'a`.
    /// Unless the entry has a value, the caller neither uses that nor lets the entry be freed first.
    #[inline]
    pub(super) unsafe fn adopt(entry: &Entry<K, V>) -> Self {
        held_locks::insert(entry.address());
        Self {
            entry: NonNull::from(entry),
            map: PhantomData,
            kind: PhantomData,
        }
    }

    /// # Safety
    /// This thread has just taken the lock of `entry`, which was in a map that is borrowed for `'a`.
    #[inline]
    unsafe fn adopt_if_present(entry: &Entry<K, V>) -> Option<Self> {
        // SAFETY: the caller's contract. Without a value, it is dropped while `entry` is borrowed.
        let locked = unsafe { Self::adopt(entry) };
        entry.value.has_value().then_some(locked)
    }

    /// Ends the section, and waits for the lock if it must. Returns `None` if the entry was removed.
    ///
    /// # Safety
    /// `entry` was found under `guard`, in a map that is borrowed for `'a`.
    #[inline(always)]
    #[track_caller]
    pub(super) unsafe fn acquire(entry: NonNull<Entry<K, V>>, guard: ReadGuard<D>) -> Option<Self> {
        // SAFETY: the caller's contract. The reference is not used after the guard.
        let entry = unsafe { entry.as_ref() };
        if A::try_lock_in_turn(&entry.value.lock) {
            // SAFETY: we took the lock, and the caller's contract.
            let locked = unsafe { Self::adopt_if_present(entry) };
            drop(guard);
            return locked;
        }
        // SAFETY: the caller's contract.
        unsafe { Self::acquire_contended(entry.into(), guard) }
    }

    /// # Safety
    /// As for [`acquire`](Self::acquire).
    #[cold]
    #[track_caller]
    unsafe fn acquire_contended(entry: NonNull<Entry<K, V>>, guard: ReadGuard<D>) -> Option<Self> {
        // SAFETY: the caller's contract.
        let waiter = unsafe { Unlocked::new(entry.as_ref(), &guard) };
        drop(guard); // L4
        waiter.wait()
    }

    /// # Safety
    /// `entry` was in a map that is borrowed for `'a`. If `attempt` succeeds, it took the lock as
    /// `A` does.
    #[inline]
    pub(super) unsafe fn acquire_by(
        entry: &Entry<K, V>,
        attempt: impl FnOnce(&RawRwLock) -> bool,
    ) -> TryResult<Self> {
        if !attempt(&entry.value.lock) {
            return TryResult::Locked;
        }
        // SAFETY: the caller's contract.
        let locked = unsafe { Self::adopt_if_present(entry) };
        locked.map_or(TryResult::Absent, TryResult::Present)
    }

    #[inline]
    pub(super) fn entry(&self) -> &Entry<K, V> {
        // SAFETY: the entry is alive for as long as we own its lock (L1).
        unsafe { self.entry.as_ref() }
    }

    #[inline]
    pub(super) fn place(&self) -> NonNull<V> {
        NonNull::from(&self.entry().value.value).cast()
    }

    #[inline]
    pub(in crate::maps::lock_map) fn key(&self) -> &K {
        &self.entry().key
    }

    #[inline]
    pub(in crate::maps::lock_map) fn value(&self) -> &V {
        // SAFETY: the entry has a value, and the lock keeps other threads from changing it.
        unsafe { self.place().as_ref() }
    }
}

impl<'a, K, V, D: Domain> Locked<'a, K, V, Exclusive, D> {
    #[inline]
    pub(in crate::maps::lock_map) fn pair_mut(&mut self) -> (&K, &mut V) {
        // SAFETY: the entry has a value, and the lock keeps everyone else from it.
        (self.key(), unsafe { self.place().as_mut() })
    }

    pub(in crate::maps::lock_map) fn downgrade(self) -> Locked<'a, K, V, Shared, D> {
        let this = ManuallyDrop::new(self);
        // SAFETY: we own the lock exclusively, and will not unlock it as such.
        unsafe { Shared::downgrade(&this.entry().value.lock) };
        Locked {
            entry: this.entry,
            map: PhantomData,
            kind: PhantomData,
        }
    }

    /// Moves the value out, but leaves the key present to those who take no lock.
    ///
    /// # Safety
    /// The entry has a value. The caller uses it no more, and calls `put` or `mark_absent` before
    /// it unlocks.
    #[inline]
    pub(super) unsafe fn take(&mut self) -> V {
        // SAFETY: the caller's contract.
        unsafe { self.place().read() }
    }

    /// Leaks any value that is there.
    #[inline]
    pub(super) fn put(&mut self, value: V) {
        // SAFETY: the lock keeps everyone else from the value.
        unsafe { self.place().write(value) };
        // ORDERING: pairs with `Lockable::has_value`.
        // Model: `contains_key_sees_what_came_before_the_insert`.
        self.entry().value.has_value.store(true, Release);
    }

    #[inline]
    pub(super) fn mark_absent(&mut self) {
        // ORDERING: pairs with `Lockable::has_value`, as in `put`.
        // Model: `contains_key_sees_what_came_before_the_removal`.
        self.entry().value.has_value.store(false, Release);
    }
}

impl<K, V, A: Access, D: Domain> Drop for Locked<'_, K, V, A, D> {
    #[inline(always)]
    fn drop(&mut self) {
        let _section = D::read_lock(); // L3
        held_locks::remove(self.entry().address());
        // SAFETY: this thread owns the lock in this way.
        unsafe { A::unlock(&self.entry().value.lock) };
    }
}

/// An entry that is kept alive outside any section, to be locked later.
pub(in crate::maps::lock_map) struct Unlocked<'a, K, V, D: Domain>(Held<'a, Entry<K, V>, D>);

impl<'a, K, V, D: Domain> Unlocked<'a, K, V, D> {
    /// # Safety
    /// `entry` was found under `guard`, in a map that is borrowed for `'a`.
    #[inline]
    pub(super) unsafe fn new(entry: &Entry<K, V>, guard: &ReadGuard<D>) -> Self {
        // SAFETY: the caller's contract, and the table frees an entry only after its holds (M7).
        Self(unsafe { Held::in_entry(entry, entry, guard) })
    }

    pub(in crate::maps::lock_map) fn key(&self) -> &K {
        &self.0.key
    }

    #[cfg(feature = "serde")]
    pub(in crate::maps::lock_map) fn has_value(&self) -> bool {
        self.0.value.has_value()
    }

    /// Returns `None` if the entry was removed.
    #[inline]
    #[track_caller]
    pub(in crate::maps::lock_map) fn lock<A: Access>(self) -> Option<Locked<'a, K, V, A, D>> {
        // SAFETY: the entry was in the map, and the attempt is `A`'s.
        match unsafe { Locked::acquire_by(&self.0, A::try_lock_in_turn) } {
            TryResult::Locked => self.wait(),
            attempt => attempt.try_unwrap(),
        }
    }

    /// Gives up if a writer keeps the lock for long.
    pub(in crate::maps::lock_map) fn try_read(&self) -> TryResult<Locked<'a, K, V, Shared, D>> {
        let attempt = match self.is_own() {
            true => Shared::try_lock,
            false => Shared::try_lock_patiently,
        };
        // SAFETY: the entry was in the map, and either attempt takes a shared lock.
        unsafe { Locked::acquire_by(&self.0, attempt) }
    }

    #[cold]
    #[track_caller]
    fn wait<A: Access>(self) -> Option<Locked<'a, K, V, A, D>> {
        A::lock(&self.0.value.lock, self.is_own());
        // SAFETY: we took the lock, and the entry was in the map.
        unsafe { Locked::adopt_if_present(&self.0) }
    }

    fn is_own(&self) -> bool {
        #[cfg(not(rcu_loom))]
        return held_locks::contains(self.0.address());
        #[cfg(rcu_loom)]
        return false;
    }
}
