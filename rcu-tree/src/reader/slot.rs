//! A reader's slot: how it shows that it is inside a section, and how it checks in with the tree.
//!
//! # Protocol
//! An outermost entry copies the domain's stamp into the word, at depth one. Each entry and exit
//! then looks at the flags, across a light fence. A grace period passes a slot that shows its new
//! stamp. For the rest it sets flags, issues a heavy fence and looks at the word: either it sees
//! the reader's store, or the reader sees the flags and everything unlinked before them.
//!
//! # Invariants
//! - **R1.** Only the slot's owner writes the word, so it needs no read-modify-write.
//! - **R2.** Every store to the word is `Release`, and the grace period's loads are `Acquire`: a
//!   section that it sees as over happens before whatever it frees.
//! - **R3.** A slot that is offline is flagged `DORMANT`. That flag is cleared only together with
//!   joining, under the leaf's lock, and the driver removes a slot only if it is still flagged.
//! - **R4.** An online slot's stamp is a few grace periods old at most, unless it is holding one
//!   up. So a 44-bit stamp that has wrapped is never mistaken for a new one.
//! - **R5.** Slots are reused and never freed.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::thread::Thread;

use rcu_segcblist::GpSeq;

use super::{Flags, Word};
use crate::os;
use crate::stall::{Holdout, Reader};
use crate::sync::{self, AtomicBool, AtomicU32, AtomicU64, Mutex, const_fn, fence, light_fence};
use crate::tree::{Member, Progress};

pub(crate) type Slot = Member<SlotState>;

#[derive(Debug)]
#[repr(C)]
pub(crate) struct SlotState {
    flags: AtomicU32,
    /// Whether it is leased to owned guards. Outside `thread`'s lock, to survive a fork.
    is_owned: AtomicBool,
    /// Not at the start of its line, where the stamp and other padded values are in theirs. x86
    /// stalls a load behind a store with the same offset in a page, which more than doubles a read.
    word: AtomicU64,
    thread: Mutex<Identity>,
}

/// Who a thread is, for stall warnings.
#[derive(Debug, Default)]
pub(crate) struct Identity {
    handle: Option<Thread>,
    os_id: Option<u64>,
}

impl Identity {
    /// `named` is false late in a thread's exit, when std may have dropped its handle.
    pub(crate) fn of_this_thread(named: bool) -> Self {
        // A C library's destructor can run later still, before we know of the exit.
        let handle = named.then(|| std::panic::catch_unwind(std::thread::current).ok());
        Self {
            handle: handle.flatten(),
            os_id: os::thread_id(),
        }
    }
}

/// The word that outermost entries copy. The driver changes it once for each grace period.
#[derive(Debug)]
pub(crate) struct Stamp(AtomicU64);

impl Stamp {
    const_fn! {
        /// The stamp of the last grace period before `first`.
        pub(super) const fn before(first: GpSeq) -> Self {
            let last = GpSeq::from_raw(first.to_raw().wrapping_sub(1));
            Self(AtomicU64::new(Word::entry_during(last).0))
        }
    }

    pub(crate) fn publish(&self, running: GpSeq) -> Word {
        let stamp = Word::entry_during(running);
        // ORDERING: pairs with the load in `get`. A reader that shows this stamp sees everything
        // unlinked before the grace period began. Model: `reader_passes_on_new_stamp`.
        self.0.store(stamp.0, Release);
        stamp
    }

    #[inline(always)]
    fn get(&self) -> Word {
        // ORDERING: pairs with the store in `publish`. Model: `reader_passes_on_new_stamp`.
        Word(self.0.load(Acquire))
    }
}

/// What a thread without a slot points at. Its depth sends every entry to the cold path, so the
/// fast path needs no test of its own, and it is never written.
#[cfg(not(rcu_loom))]
pub(crate) const fn sentinel() -> *const Slot {
    static SENTINEL: Slot = Member::detached(SlotState::new(Word::FULL));
    &raw const SENTINEL
}

#[cfg(rcu_loom)]
pub(crate) fn sentinel() -> *const Slot {
    sync::leak(Member::detached(SlotState::new(Word::FULL)))
}

impl SlotState {
    const_fn! {
        pub(super) const fn new(word: Word) -> Self {
            Self {
                word: AtomicU64::new(word.0),
                flags: AtomicU32::new(Flags::DORMANT.0),
                is_owned: AtomicBool::new(false),
                thread: sync::Mutex::new(Identity { handle: None, os_id: None }),
            }
        }
    }

    /// The word, as its owner sees it (R1).
    #[inline(always)]
    pub(crate) fn own_word(&self) -> Word {
        Word(self.word.load(Relaxed))
    }

    /// The word, as a grace period sees it.
    pub(crate) fn sample(&self) -> Word {
        // ORDERING: pairs with the store in `set_word` (R2). Model: `reader_passes_on_new_stamp`.
        Word(self.word.load(Acquire))
    }

    #[inline(always)]
    pub(crate) fn set_word(&self, word: Word) {
        // ORDERING: pairs with the load in `sample` (R2). Model: `reader_passes_on_new_stamp`.
        self.word.store(word.0, Release);
    }

    /// Begins an outermost section, or ends one and begins the next. Returns the flags.
    #[inline(always)]
    pub(crate) fn enter(&self, stamp: &Stamp) -> Flags {
        self.set_word(stamp.get());
        // ORDERING: pairs with `Readers::heavy_fence`. Either the driver sees this entry, or we
        // see its flags and all that was unlinked. Without the pair both can miss, and we read
        // freed memory. Model: `idle_reader_is_forced`.
        light_fence();
        self.flags()
    }

    /// Ends one level of nesting. Returns the flags.
    #[inline(always)]
    pub(crate) fn exit(&self) -> Flags {
        self.set_word(self.own_word().shallower());
        // ORDERING: pairs with `Readers::heavy_fence`. Either the driver sees this exit, or we see
        // `REPORT`. Without the pair the grace period never ends. Model: `slow_reader_reports`.
        light_fence();
        self.flags()
    }

    /// The flags that count, given those that `enter` or `exit` returned.
    pub(crate) fn confirm(&self, flags: Flags) -> Flags {
        if !flags.any(Flags::FENCE) {
            return flags;
        }
        // ORDERING: stands in for the light fence, and pairs with the `SeqCst` fences in
        // `Readers::heavy_fence`. Model: `real_fences_protect_a_reader`.
        fence(SeqCst);
        self.flags()
    }

    /// Flags carry no data: fences and the leaf's lock do the ordering.
    #[inline(always)]
    pub(crate) fn flags(&self) -> Flags {
        Flags(self.flags.load(Relaxed))
    }

    pub(crate) fn set_flags(&self, flags: Flags) {
        self.flags.fetch_or(flags.0, Relaxed);
    }

    pub(crate) fn clear_flags(&self, flags: Flags) {
        self.flags.fetch_and(!flags.0, Relaxed);
    }

    pub(crate) fn is_owned(&self) -> bool {
        self.is_owned.load(Relaxed)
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
                name: thread
                    .handle
                    .as_ref()
                    .and_then(Thread::name)
                    .map(str::to_owned),
                os_id: thread.os_id,
                exited: flags.any(Flags::EXITED),
            }
        };
        Holdout {
            reader,
            awaits_fence_switch: flags.any(Flags::UNACKNOWLEDGED),
        }
    }
}

/// What a check-in answers.
const ASKED: Flags = Flags(Flags::REPORT.0 | Flags::UNACKNOWLEDGED.0);

/// The owner's dealings with the tree. It calls these only while it holds no reference.
impl Slot {
    /// Answers the flags found at an outermost entry.
    pub(crate) fn check_in_on_entry(&self, flags: Flags, stamp: &Stamp) -> Progress {
        if !flags.any(ASKED | Flags::DORMANT) {
            return Progress::Owed;
        }
        let mut member = self.lock();
        member.join();
        // After joining, so that grace periods cannot run on between the two (R3, R4).
        self.set_word(stamp.get());
        self.clear_flags(ASKED | Flags::DORMANT);
        let progress = member.report();
        // ORDERING: pairs with the fence in `GracePeriods::start`. Either that grace period finds
        // us online, or we see all that was unlinked before it.
        // Model: `reader_joins_during_grace_period`.
        fence(SeqCst);
        progress
    }

    /// Answers the flags found at an outermost exit.
    pub(crate) fn check_in_on_exit(&self, flags: Flags) -> Progress {
        if !flags.any(ASKED) {
            return Progress::Owed;
        }
        let member = self.lock();
        self.clear_flags(ASKED);
        member.report()
    }

    /// Leaves the tree until the next entry. The depth is zero.
    pub(crate) fn go_dormant(&self) -> Progress {
        let member = self.lock();
        self.set_flags(Flags::DORMANT);
        self.clear_flags(ASKED);
        member.leave()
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
                handle: None,
                os_id: os::thread_id(),
            })
        };
        let is_reading = survives && self.own_word().depth() > 0;
        let kept = Flags(self.flags().0 & Flags::EXITED.0) | fence;
        if is_reading {
            self.lock().join();
        }
        self.flags.store(
            if is_reading {
                kept
            } else {
                kept | Flags::DORMANT
            }
            .0,
            Relaxed,
        );
        is_reading
    }
}
