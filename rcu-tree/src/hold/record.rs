//! The record in which a hold shows its address.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::queue::Address;
use crate::sync::AtomicU64;

/// A kept free waits to hear of the release.
const FLAGGED: u64 = 1;
/// The address is that of a [`HoldArray`](super::HoldArray), of which the record owns a count.
const SHOWS_ARRAY: u64 = 1 << 1;
/// A scan is copying that count, under [`Holds::copying`](super::Holds).
const BEING_COPIED: u64 = 1 << 2;
/// The bits from here up to `CLONE` are its place in its block, or zero if it is the pool's.
const PLACE: u64 = 1 << 3;
/// One for each owner past the first. It has too many bits to overflow.
const CLONE: u64 = 1 << 16;

/// A claim on one address. It ends with [`Handle::release`](crate::Handle::release), not by being
/// dropped, and so does each of its clones.
#[derive(Debug)]
pub struct Hold(pub(super) NonNull<Record>);

// SAFETY: it stands for a shared reference to a record, which is all atomics.
unsafe impl Send for Hold {}
// SAFETY: as above.
unsafe impl Sync for Hold {}

impl Hold {
    /// The same claim, not another.
    #[inline(always)]
    pub(crate) fn copy(&self) -> Self {
        Self(self.0)
    }

    #[inline(always)]
    pub(crate) fn record(&self) -> &Record {
        // SAFETY: a record outlives its owners (H4), and a hold is not used after its release.
        unsafe { self.0.as_ref() }
    }
}

impl Clone for Hold {
    #[inline]
    fn clone(&self) -> Self {
        self.record().share(); // H2
        self.copy()
    }
}

/// What kind of record a hold has. That does not change while it has an owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Single,
    Array,
    /// With its place there.
    InBlock(usize),
}

#[derive(Debug)]
pub(crate) struct Record {
    /// Zero while it is no hold's. Written by its last or only owner.
    address: AtomicU64,
    state: AtomicU64,
}

impl Record {
    /// The highest place in a block.
    pub(super) const MAX_PLACE: usize = (CLONE / PLACE) as usize - 1;

    #[inline]
    pub(super) fn new(address: usize, place: usize) -> Self {
        Self {
            address: AtomicU64::new(address as u64),
            state: AtomicU64::new(place as u64 * PLACE),
        }
    }

    /// Any address that it showed before this one is no longer in use through it.
    #[inline]
    pub(crate) fn address(&self) -> Option<Address> {
        // ORDERING: pairs with the stores in `show` and `clear`.
        // Model: `hold_outlives_unlink_and_scan`.
        Address::new(self.address.load(Acquire) as usize)
    }

    /// The address, for one whose provenance was exposed.
    #[inline]
    pub(super) fn pointer<T>(&self) -> *mut T {
        ptr::with_exposed_provenance_mut(self.address.load(Relaxed) as usize)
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

    /// Whether it is [`Kind::Single`], with one owner and no flag.
    #[inline(always)]
    pub(crate) fn is_plain(&self) -> bool {
        // ORDERING: pairs with the subtraction in `leave`, so that `clear` speaks for the clones
        // too. Model: `owned_clones_are_released_on_two_threads`.
        self.state.load(Acquire) == 0
    }

    #[inline]
    fn share(&self) {
        self.state.fetch_add(CLONE, Relaxed);
    }

    /// Takes an owner away. Returns the record's kind if that was the last, who must then clear it.
    #[inline]
    pub(crate) fn leave(&self) -> Option<Kind> {
        // ORDERING: as in `is_plain`.
        let state = self.state.load(Acquire);
        if state >= CLONE {
            // Not an exchange, which other owners could make fail any number of times.
            // ORDERING: pairs with itself and the loads here and in `is_plain`.
            // Model: `owned_clones_are_released_on_two_threads`.
            if self.state.fetch_sub(CLONE, AcqRel) >= CLONE {
                return None;
            }
            // The others have left meanwhile, and so the count has wrapped.
            self.share();
        }
        Some(match (state % CLONE / PLACE) as usize {
            0 if state & SHOWS_ARRAY != 0 => Kind::Array,
            0 => Kind::Single,
            place => Kind::InBlock(place),
        })
    }

    /// Says that the address which it shows is an array's.
    pub(super) fn mark_as_array(&self) {
        // ORDERING: pairs with the first exchange in `copy_array`, which follows the address.
        // Model: `scan_meets_a_new_array`.
        self.state.fetch_or(SHOWS_ARRAY, Release);
    }

    /// For its last owner. Returns whether a scan is still in [`copy_array`](Self::copy_array).
    pub(super) fn unmark_as_array(&self) -> bool {
        // ORDERING: pairs with `shows_array` and `copy_array`. The hold's reads come before the
        // frees, and a copy before the count is dropped. Model: `array_outlives_unlink_and_scan`.
        self.state.fetch_and(!SHOWS_ARRAY, AcqRel) & BEING_COPIED != 0
    }

    #[inline]
    pub(super) fn shows_array(&self) -> bool {
        // ORDERING: pairs with `unmark_as_array`. Model: `array_outlives_unlink_and_scan`.
        self.state.load(Acquire) & SHOWS_ARRAY != 0
    }

    /// Calls `copy` if it shows an array. One thread at a time may call this.
    pub(super) fn copy_array<R>(&self, copy: impl FnOnce() -> R) -> Option<R> {
        // ORDERING: both pair with `mark_as_array` and `unmark_as_array`.
        // Models: `scan_meets_a_new_array`, `array_outlives_unlink_and_scan`.
        let shows_array = self.state.fetch_or(BEING_COPIED, Acquire) & SHOWS_ARRAY != 0;
        let copied = shows_array.then(copy);
        self.state.fetch_and(!BEING_COPIED, Release);
        copied
    }

    /// A grace period makes the flag visible (H3).
    pub(super) fn flag(&self) {
        self.state.fetch_or(FLAGGED, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn is_flagged(&self) -> bool {
        self.state.load(Relaxed) & FLAGGED != 0
    }

    pub(super) fn unflag(&self) {
        // ORDERING: pairs with the load in `is_flagged_for`.
        // Model: `record_shows_one_address_twice`.
        self.state.fetch_and(!FLAGGED, Release);
    }

    /// Whether the hold on `address` for which it was flagged may still be alive.
    pub(super) fn is_flagged_for(&self, address: Address) -> bool {
        // ORDERING: pairs with `unflag`, so the hold's reads come before the free.
        // Model: `record_shows_one_address_twice`.
        self.address() == Some(address) && self.state.load(Acquire) & FLAGGED != 0
    }
}
