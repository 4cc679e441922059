//! The record in which a hold shows its address.

use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::Address;
use crate::sync::{AtomicU64, Counter};

/// In `state`: the keeper wants to hear of the release.
const FLAGGED: u64 = 1;
/// In `state`: one for each owner past the first. It has too many bits to overflow.
const CLONE: u64 = 2;

/// A claim on one address. It ends with [`Handle::release`](crate::Handle::release), not by being dropped, and so does each
/// of its clones.
#[derive(Debug)]
pub struct Hold(pub(crate) &'static Record);

impl Clone for Hold {
    #[inline]
    fn clone(&self) -> Self {
        self.0.share(); // H2
        Self(self.0)
    }
}

/// It has a cache line to itself, since its neighbours may be on other threads.
#[derive(Debug)]
#[repr(align(64))]
pub(crate) struct Record {
    /// Zero while it is no hold's. Written by its last or only owner.
    address: AtomicU64,
    state: AtomicU64,
    /// The next in a thread's cache. Only that thread uses it, so the models need not see it.
    next: AtomicPtr<Self>,
    /// The pool's, under its lock.
    pub(super) place: Counter,
}

impl Record {
    pub(crate) fn new() -> Self {
        Self {
            address: AtomicU64::new(0),
            state: AtomicU64::new(0),
            next: AtomicPtr::new(ptr::null_mut()),
            place: Counter::new(),
        }
    }

    /// Any address that it showed before this one is no longer in use through it.
    #[inline]
    pub(crate) fn address(&self) -> Option<Address> {
        // ORDERING: pairs with the stores in `show` and `clear`.
        // Model: `hold_outlives_unlink_and_scan`.
        Address::new(self.address.load(Acquire) as usize)
    }

    #[inline(always)]
    pub(crate) fn show(&self, address: Address) {
        // ORDERING: the section's exit publishes the address (H1). This pairs with the load in
        // `address` for the sake of the record's previous hold. Model: `record_is_used_again`.
        self.address.store(address.get() as u64, Release);
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        // ORDERING: pairs with the load in `address`, so the hold's reads come before the free.
        // Model: `hold_outlives_unlink_and_scan`.
        self.address.store(0, Release);
    }

    /// Whether it has one owner and no flag.
    #[inline(always)]
    pub(crate) fn is_plain(&self) -> bool {
        // ORDERING: pairs with the exchange in `unshare`, so that `clear` speaks for the clones
        // too. Model: `clones_are_released_on_two_threads`.
        self.state.load(Acquire) == 0
    }

    #[inline]
    pub(crate) fn share(&self) {
        self.state.fetch_add(CLONE, Relaxed);
    }

    /// Leaves the record to its other owners. False if there are none.
    pub(crate) fn unshare(&self) -> bool {
        let one_fewer = |state: u64| state.checked_sub(CLONE);
        // ORDERING: a success pairs with the last owner's failure here, or its load in `is_plain`.
        // Model: `clones_are_released_on_two_threads`.
        self.state.fetch_update(Release, Acquire, one_fewer).is_ok()
    }

    /// A grace period makes the flag visible (H3).
    pub(crate) fn flag(&self) {
        self.state.fetch_or(FLAGGED, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn is_flagged(&self) -> bool {
        self.state.load(Relaxed) & FLAGGED != 0
    }

    pub(crate) fn unflag(&self) {
        self.state.fetch_and(!FLAGGED, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn next(&self) -> Option<&'static Self> {
        // SAFETY: only `set_next` stores the pointer.
        unsafe { self.next.load(Relaxed).as_ref() }
    }

    #[inline(always)]
    pub(crate) fn set_next(&self, next: Option<&'static Self>) {
        let next = next.map_or(ptr::null(), ptr::from_ref);
        self.next.store(next.cast_mut(), Relaxed);
    }
}
