//! A reader's slot: whose it is, and how it checks in with the tree. [`Presence`] shows its sections.
//!
//! # Invariants
//! - **R5.** A slot that is offline is flagged `DORMANT`. Only the owner clears that flag, just before
//!   it joins. The driver may undo that join, so after it removes a slot it looks at the flag again,
//!   and puts the slot back if it is gone.
//! - **R6.** Slots are reused and never freed.
//! - **R7.** Until the driver sets `REPORT`, only the driver reports for a slot. From then on, only
//!   whoever clears that flag does. The grace period cannot end before that report (T4).

use std::ops::Deref;
use std::panic::Location;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use super::overlap::Overlap;
use super::{Flags, GuardKind, Level, Presence, Stamp};
use crate::os;
use crate::stall::{Holdout, Reader};
use crate::sync::{self, AtomicBool, AtomicU64, Mutex, const_fn};
use crate::tree::{Member, Progress};

pub(crate) type Slot = Member<SlotState>;

#[derive(Debug)]
#[repr(C)]
pub(crate) struct SlotState {
    presence: Presence,
    overlap: Overlap,
    /// Whether it is leased to owned guards. Outside `thread`'s lock, to survive a fork.
    is_owned: AtomicBool,
    /// Where its latest owned guard was taken. A constant, so the models need not see it.
    taken_at: AtomicPtr<Location<'static>>,
    /// On which [thread](super::OwnSlots::serial). It only spares that thread a sleep.
    taken_by: AtomicUsize,
    thread: Mutex<Identity>,
    /// Its link in the pool.
    pub(super) next_returned: AtomicU64,
}

impl Deref for SlotState {
    type Target = Presence;

    #[inline(always)]
    fn deref(&self) -> &Presence {
        &self.presence
    }
}

/// Who a thread is, for stall warnings.
#[derive(Debug, Default)]
pub(crate) struct Identity {
    name: Option<String>,
    os_id: Option<u64>,
}

impl Identity {
    /// `named` is false late in a thread's exit, when std may have dropped its handle.
    pub(crate) fn of_this_thread(named: bool) -> Self {
        Self {
            name: named.then(os::thread_name).flatten(),
            os_id: os::thread_id(),
        }
    }
}

/// What a thread without a slot points at. Its depth sends every entry to the cold path, so the
/// fast path needs no test of its own. It never takes a guard, and its flags are never empty.
#[cfg(not(rcu_loom))]
pub(crate) const fn sentinel() -> *const Slot {
    static SENTINEL: Slot = Member::detached(SlotState::new(Presence::full()));
    &raw const SENTINEL
}

#[cfg(rcu_loom)]
pub(crate) fn sentinel() -> *const Slot {
    sync::leak(Member::detached(SlotState::new(Presence::full())))
}

impl SlotState {
    const_fn! {
        pub(super) const fn new(presence: Presence) -> Self {
            Self {
                presence,
                overlap: Overlap::new(),
                next_returned: AtomicU64::new(0),
                is_owned: AtomicBool::new(false),
                taken_at: AtomicPtr::new(ptr::null_mut()),
                taken_by: AtomicUsize::new(0),
                thread: sync::Mutex::new(Identity { name: None, os_id: None }),
            }
        }
    }

    /// Adds a guard to a slot that has one, unless it is full.
    pub(crate) fn nest_as(&self, kind: GuardKind, stamp: &Stamp) -> Option<Level> {
        self.overlap.nest(self, stamp, kind)
    }

    /// Follows an exit that left `depth` guards and found `flags`. Returns the flags that count now.
    pub(crate) fn count_exit(&self, level: Level, depth: u32, flags: Flags) -> Flags {
        if flags.any(Flags::OVERLAP) && self.overlap.exit(self, level, depth) {
            self.confirm(self.flags())
        } else {
            flags
        }
    }

    pub(crate) fn is_owned(&self) -> bool {
        self.is_owned.load(Relaxed)
    }

    pub(super) fn taken_by(&self) -> usize {
        self.taken_by.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_taken(&self, thread: usize, place: &'static Location<'static>) {
        self.taken_by.store(thread, Relaxed);
        self.taken_at
            .store(ptr::from_ref(place).cast_mut(), Relaxed);
    }

    /// Records the lessee: a thread, or `None` for owned guards.
    pub(super) fn lease_to(&self, thread: Option<Identity>) {
        self.is_owned.store(thread.is_none(), Relaxed);
        if let Some(thread) = thread {
            *self.thread.lock() = thread;
        }
    }

    pub(crate) fn as_holdout(&self) -> Holdout {
        let flags = self.flags();
        let reader = if self.is_owned() {
            Reader::OwnedGuard
        } else {
            let thread = self.thread.lock();
            Reader::Thread {
                name: thread.name.clone(),
                os_id: thread.os_id,
                exited: flags.any(Flags::EXITED),
            }
        };
        // SAFETY: the pointer is null or came from a static reference.
        let taken_at = unsafe { self.taken_at.load(Relaxed).as_ref() };
        Holdout {
            taken_at: taken_at.filter(|_| reader == Reader::OwnedGuard),
            reader,
            guards_overlap: flags.any(Flags::PROLONGED),
            awaits_fence_switch: flags.any(Flags::UNACKNOWLEDGED),
        }
    }
}

/// The owner's dealings with the tree. None waits, and most need it to hold no reference.
impl Slot {
    /// Answers the flags found at an outermost entry.
    pub(crate) fn check_in_on_entry(&self, flags: Flags) -> Progress {
        if flags.any(Flags::DORMANT) {
            self.clear_flags(Flags::DORMANT | Flags::LEFT);
            self.go_online();
        }
        self.check_in(flags)
    }

    /// Answers the flags found at an outermost exit, or at an entry to a slot that is online.
    pub(crate) fn check_in(&self, flags: Flags) -> Progress {
        if flags.any(Flags::UNACKNOWLEDGED) {
            self.clear_flags(Flags::UNACKNOWLEDGED);
        }
        if self.claim_report() {
            self.report_claimed()
        } else {
            Progress::Owed
        }
    }

    /// Reports for a slot that has guards, if they all came after the grace period's start.
    pub(crate) fn report_if_current(&self, stamp: &Stamp) -> Progress {
        let word = self.own_word();
        if !stamp.is_shown_by(word) || !self.claim_report() {
            return Progress::Owed;
        }
        // The driver may have passed the slot since the first look, and be asking for the next grace
        // period. The claim shows us that one's stamp, and keeps it from ending (T4).
        // Model: `late_report_spares_younger_guards`.
        if stamp.is_shown_by(word) {
            return self.report_claimed();
        }
        self.set_flags(Flags::REPORT);
        Progress::Owed
    }

    /// Leaves the tree until the next entry. The depth is zero.
    pub(crate) fn go_dormant(&self) -> Progress {
        self.recheck();
        // A driver that asks for a report after the claim below will see this.
        self.set_flags(Flags::DORMANT | Flags::LEFT);
        self.go_offline();
        self.check_in(self.flags())
    }

    /// Puts the slot right after its tree was reset. It stays online only if it `survives` and is
    /// inside a section. Returns whether it is.
    ///
    /// # Safety
    /// No other thread exists, and this one is in no other call on the slot.
    pub(super) unsafe fn reset_after_fork(&self, survives: bool, fence: Flags) -> bool {
        // SAFETY: the caller's contract.
        unsafe {
            self.thread.reset(Identity {
                name: None,
                os_id: os::thread_id(),
            })
        };
        let is_reading = survives && self.depth() > 0;
        let lasting = Flags::EXITED | Flags::OVERLAP | Flags::PROLONGED;
        let kept = Flags(self.flags().0 & lasting.0) | fence;
        if is_reading {
            self.go_online();
            self.reset_flags(kept);
        } else {
            self.reset_flags(kept | Flags::DORMANT);
        }
        self.recheck();
        is_reading
    }
}
