//! The intrusive head, and the claim that makes it safe to link.
//!
//! # Invariants
//! - **H1.** A head's `link` is null exactly while nobody has claimed it.
//! - **H2.** A claimed head has one owner: an [`Entry`], or the chain that consumed that entry.
//!   Only the owner touches `callback` or changes `link`; others may only fail to claim it.
//! - **H3.** A claimed head is alive and in place, by the contract of [`Entry::claim`].
//! - **H4.** Links hold the pointers that were claimed, never ones made from a reference, so each
//!   keeps the provenance of the object around its head.

use core::cell::UnsafeCell;
use core::fmt;
use core::panic::RefUnwindSafe;
use core::ptr::{self, NonNull};
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const CLAIMED: usize = 0b01;
const LAZY: usize = 0b10;
const TAGS: usize = CLAIMED | LAZY;

/// A function to run after a grace period. It is given the pointer that its head was queued with.
#[doc(alias = "rcu_callback_t")]
pub type Callback = unsafe fn(NonNull<RcuHead>);

/// Two words to embed in an object, so that a callback for it can be queued without allocating.
///
/// A head is on at most one queue at a time. It can be queued again once its callback has started.
#[doc(alias = "rcu_head")]
#[derive(Default)]
#[repr(align(4))] // Leaves room for `TAGS` on every target.
pub struct RcuHead {
    /// The next head, with this head's `TAGS` in the low bits.
    link: AtomicPtr<RcuHead>,
    callback: UnsafeCell<Option<Callback>>,
}

// SAFETY: `link` is atomic, and only the one owner of the claim touches `callback` (H2).
unsafe impl Sync for RcuHead {}

// Nothing can panic while a head is half updated.
impl RefUnwindSafe for RcuHead {}

impl RcuHead {
    /// A head that is not queued.
    #[inline]
    #[must_use]
    pub const fn new() -> Self {
        Self {
            link: AtomicPtr::new(ptr::null_mut()),
            callback: UnsafeCell::new(None),
        }
    }
}

impl fmt::Debug for RcuHead {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // ORDERING: no partner; nothing is read on the strength of this value.
        let queued = !self.link.load(Relaxed).is_null();
        f.debug_struct("RcuHead").field("queued", &queued).finish()
    }
}

/// Proof that a head is claimed, and the right to put it on one list.
///
/// Dropping an entry leaves its head claimed for ever, and its callback never runs.
#[derive(Debug)]
#[must_use = "a dropped entry leaves its head claimed for ever"]
pub struct Entry(NonNull<RcuHead>);

// SAFETY: the entry is the head's one owner (H2), and `RcuHead` is `Sync`.
unsafe impl Send for Entry {}

impl Entry {
    /// Claims `head` atomically. If it is already claimed or queued, leaves it untouched and
    /// returns `None`.
    ///
    /// This crate never calls `callback`; it only hands it back. `None` suits heads that the list's
    /// owner knows how to handle. A `lazy` entry is one that only frees memory, and is counted apart.
    ///
    /// # Safety
    /// `head` must point to a live `RcuHead`. After a successful claim the pointer must stay valid,
    /// and the head must not be moved, overwritten or borrowed mutably, until the entry is
    /// [released](Self::release) or whatever holds it is dropped or forgotten.
    #[inline]
    #[must_use = "a dropped entry leaves its head claimed for ever"]
    pub unsafe fn claim(
        head: NonNull<RcuHead>,
        callback: Option<Callback>,
        lazy: bool,
    ) -> Option<Self> {
        // SAFETY: the caller promises a live head.
        let shared = unsafe { head.as_ref() };
        let tags = ptr::without_provenance_mut(if lazy { CLAIMED | LAZY } else { CLAIMED });
        // ORDERING: `Acquire` pairs with the store in `release`, so the last owner has read its
        // callback before we overwrite it. Loom cannot see into this crate; the test
        // `racing_claims_have_one_winner` checks the pair under ThreadSanitizer.
        shared
            .link
            .compare_exchange(ptr::null_mut(), tags, Acquire, Relaxed)
            .ok()?;
        // SAFETY: winning the exchange made us the owner (H1, H2).
        unsafe { shared.callback.get().write(callback) };
        Some(Self(head))
    }

    /// Whether the head was claimed as lazy.
    #[inline]
    #[must_use]
    pub fn is_lazy(&self) -> bool {
        self.link().addr() & LAZY != 0
    }

    /// Gives up the claim, and returns the very pointer and the callback that it was made with.
    ///
    /// The head may then be freed, or claimed again from any thread.
    #[inline]
    pub fn release(self) -> (NonNull<RcuHead>, Option<Callback>) {
        // SAFETY: we own the head (H2).
        let callback = unsafe { self.head().callback.get().read() };
        // ORDERING: `Release` pairs with the exchange in `claim`.
        self.head().link.store(ptr::null_mut(), Release);
        (self.0, callback)
    }

    /// Stands in for the entry that [`into_raw`](Self::into_raw) consumed.
    ///
    /// # Safety
    /// The caller must own the claim on `head`. If it only borrows that owner, it must only read
    /// through the result.
    #[inline]
    pub(crate) unsafe fn from_raw(head: NonNull<RcuHead>) -> Self {
        Self(head)
    }

    /// Passes the claim to the caller.
    #[inline]
    pub(crate) fn into_raw(self) -> NonNull<RcuHead> {
        self.0
    }

    #[inline]
    pub(crate) fn next(&self) -> Option<NonNull<RcuHead>> {
        NonNull::new(self.link().map_addr(|address| address & !TAGS))
    }

    #[inline]
    pub(crate) fn set_next(&mut self, next: Option<NonNull<RcuHead>>) {
        let tags = self.link().addr() & TAGS;
        let next = next.map_or(ptr::null_mut(), NonNull::as_ptr);
        let link = next.map_addr(|address| address | tags);
        // ORDERING: no partner. A rival claim fails on the old value and on the new one (H1).
        self.head().link.store(link, Relaxed);
    }

    #[inline]
    fn link(&self) -> *mut RcuHead {
        // ORDERING: no partner. Only the owner writes (H2), and whatever moves the owner to another
        // thread orders those writes.
        self.head().link.load(Relaxed)
    }

    #[inline]
    fn head(&self) -> &RcuHead {
        // SAFETY: a claimed head is alive (H3).
        unsafe { self.0.as_ref() }
    }
}
