//! How a slot shows that it is inside a section: the whole of the read path's protocol.
//!
//! # Protocol
//! An entry sets the word's *inside* bit and then, across a light fence, compares the word with the
//! domain's stamp. If they agree, the slot has seen no grace period begin since it copied the stamp,
//! and the entry is done. Otherwise it copies the stamp and looks at the flags. An exit stores the
//! word that its entry left in the guard, and looks at the flags across a light fence.
//!
//! A grace period passes a slot that shows its new stamp. For the rest it sets flags, issues a heavy
//! fence and looks at the slot: either it sees the reader's store, or the reader sees the stamp, the
//! flags and everything unlinked before them.
//!
//! Guards that nest are counted apart from the word, so that the outer one need not read it again.
//! They may outlive the outer one, and a slot is in a section while it has either kind. [`super::overlap`]
//! tells those that came after a grace period's start from the rest.
//!
//! # Invariants
//! - **R1.** Only the slot's owner writes the word and the count, so they need no read-modify-write.
//! - **R2.** Every store to them is `Release`, and the grace period's loads are `Acquire`: a section
//!   that it sees as over happens before whatever it frees.
//! - **R3.** The word takes a new stamp only for an outer guard that is alone and protects nothing,
//!   or when the only guards left have all seen that stamp (see [`super::overlap`]).
//! - **R4.** An entry on a slot that is offline, or that must run a real fence, does not find the
//!   stamp equal to the word. The driver removes only a slot whose word is behind the stamp, and
//!   revokes the stamp after setting `FENCE`. The owner marks the word when it leaves the tree or
//!   finds a flag at an exit. A stamp has 62 bits, and never comes round. Other flags wait for the exit.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{Flags, Stamp, Word};
use crate::sync::{AtomicU32, AtomicU64, const_fn, fence, light_fence};
use crate::tally::{self, Event};

/// The most guards that may nest. Only a leak comes near it.
const MAX_NESTED: u32 = (1 << 20) - 2;

/// What a guard does to leave: the word that the outer one stores. No exit stores a word that is
/// inside, so those name the kinds of nested guard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Level(Word);

impl Level {
    const NESTED: Self = Self(Word::BUSY);
    /// An explicit guard that nested under a later stamp than the word's.
    pub(super) const LATE: Self = Self(Word::ALSO_BUSY);

    /// An independent guard that did so. The mark tells it from the other two, whatever the stamp.
    pub(super) fn younger(stamp: Word) -> Self {
        Self(stamp.inside().with_recheck())
    }

    #[inline(always)]
    pub(crate) fn is_nested(self) -> bool {
        self.0.is_inside()
    }
}

/// What a grace period sees of a slot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) word: Word,
    pub(crate) is_reading: bool,
}

#[derive(Debug)]
#[repr(C)]
pub(crate) struct Presence {
    flags: AtomicU32,
    nested: AtomicU32,
    /// Not at the start of its line, where the stamp and other padded values are in theirs. x86
    /// stalls a load behind a store with the same offset in a page, which more than doubles a read.
    word: AtomicU64,
}

/// Makes the compiler lay out the other branches first, so that they take no jump.
#[cold]
#[inline(always)]
pub(crate) fn off_the_straight_path() {}

impl Presence {
    const_fn! {
        /// That of a new slot, which is offline.
        pub(super) const fn dormant() -> Self {
            Self::new(Word::UNUSED, 0)
        }
    }

    const_fn! {
        /// One that takes no more guards.
        pub(super) const fn full() -> Self {
            Self::new(Word::BUSY, MAX_NESTED)
        }
    }

    const_fn! {
        const fn new(word: Word, nested: u32) -> Self {
            Self {
                flags: AtomicU32::new(Flags::DORMANT.0),
                nested: AtomicU32::new(nested),
                word: AtomicU64::new(word.0),
            }
        }
    }

    /// The word, as its owner sees it (R1).
    #[inline(always)]
    pub(crate) fn own_word(&self) -> Word {
        Word(self.word.load(Relaxed))
    }

    /// How many guards the slot has, as its owner sees it (R1).
    #[inline]
    pub(crate) fn depth(&self) -> u32 {
        u32::from(self.own_word().is_inside()) + self.nested.load(Relaxed)
    }

    pub(crate) fn sample(&self) -> Sample {
        tally::count(Event::SlotVisit);
        // ORDERING: these pair with the stores in `set_word` and `set_nested` (R2). The word comes
        // first: an outer guard that has left brings with it the count of those that outlive it.
        // Models: `reader_passes_on_new_stamp`, `nested_guard_outlives_the_outer_one`.
        let word = Word(self.word.load(Acquire));
        let is_reading = word.is_inside() || self.nested.load(Acquire) != 0;
        Sample { word, is_reading }
    }

    /// The flags, as a grace period sees them.
    pub(crate) fn sample_flags(&self) -> Flags {
        // ORDERING: pairs with `set_flags`: a slot that has `LEFT` is past its sections.
        // Model: `reader_exits_during_grace_period`.
        Flags(self.flags.load(Acquire))
    }

    #[inline(always)]
    fn set_word(&self, word: Word) {
        // ORDERING: pairs with the load in `sample` (R2). Model: `reader_passes_on_new_stamp`.
        self.word.store(word.0, Release);
    }

    #[inline(always)]
    fn set_nested(&self, nested: u32) {
        // ORDERING: pairs with the load in `sample` (R2).
        // Model: `nested_guard_outlives_the_outer_one`.
        self.nested.store(nested, Release);
    }

    /// Adds the outer guard to a slot whose word is `idle`. If that is out of date, the caller must
    /// [`withdraw`](Self::withdraw) or [`renew`](Self::renew).
    #[inline(always)]
    pub(crate) fn enter(&self, idle: Word, stamp: &Stamp) -> Option<Level> {
        self.set_word(idle.inside());
        // ORDERING: pairs with `Readers::heavy_fence`. Either the driver sees this entry, or we
        // see its stamp and all that was unlinked. Without the pair both can miss, and we read
        // freed memory. Model: `idle_reader_is_forced`.
        light_fence();
        (stamp.get() == idle).then_some(Level(idle))
    }

    /// Takes an entry back if older guards live, since they must keep their stamp (R3).
    #[inline(always)]
    pub(crate) fn withdraw(&self) -> bool {
        let has_older = self.nested.load(Relaxed) != 0;
        if has_older {
            self.set_word(self.own_word().outside());
        }
        has_older
    }

    /// Gives the outer guard the latest stamp (R3). Returns the flags.
    #[inline(always)]
    pub(crate) fn renew(&self, stamp: &Stamp) -> (Level, Flags) {
        let stamp = stamp.get();
        self.set_word(stamp.inside());
        // ORDERING: pairs with `Readers::heavy_fence`. Either the driver sees the new stamp, or we
        // see `REPORT`. No model: without the pair it only waits for this section too, as it may.
        light_fence();
        (Level(stamp.outside()), self.flags())
    }

    /// Gives the word the stamp of the guards that are left, all of them nested (R3). Like an exit,
    /// it must be followed by a look at the flags.
    pub(super) fn advance_to(&self, stamp: Word) {
        self.set_word(stamp.outside().with_recheck());
        // ORDERING: pairs with `Readers::heavy_fence`. Either the driver sees the new stamp, or we
        // see `REPORT`. Model: `younger_guard_holds_nothing_up`.
        light_fence();
    }

    /// Adds a guard to the older ones of a slot that has some, unless it is full.
    #[inline(always)]
    pub(crate) fn nest(&self) -> Option<Level> {
        let nested = self.nested.load(Relaxed);
        (nested < MAX_NESTED).then(|| {
            self.set_nested(nested + 1);
            Level::NESTED
        })
    }

    /// Removes a guard. Returns the flags; if there are any, the caller must
    /// [`recheck`](Self::recheck).
    #[inline(always)]
    pub(crate) fn exit(&self, level: Level) -> Flags {
        if level.is_nested() {
            off_the_straight_path();
            self.set_nested(self.nested.load(Relaxed) - 1);
        } else {
            self.set_word(level.0);
        }
        // ORDERING: pairs with `Readers::heavy_fence`. Either the driver sees this exit, or we see
        // `REPORT`. Without the pair the grace period never ends. Model: `slow_reader_reports`.
        light_fence();
        self.flags()
    }

    /// Whether nobody would gain if the guard at `level` left and came back.
    #[inline(always)]
    pub(crate) fn is_up_to_date(&self, level: Level, stamp: &Stamp) -> bool {
        stamp.get() == level.0 && self.flags() == Flags::NONE
    }

    /// Makes the next outer entry look at the flags (R4). While an outer guard lives, its exit will.
    #[inline(always)]
    pub(crate) fn recheck(&self) {
        self.set_word(self.own_word().with_recheck());
    }

    /// The flags that count, given those that `renew` or `exit` returned.
    #[inline(always)]
    pub(crate) fn confirm(&self, flags: Flags) -> Flags {
        if !flags.any(Flags::FENCE) {
            return flags;
        }
        // ORDERING: stands in for the light fence, and pairs with the `SeqCst` fences in
        // `Readers::heavy_fence`. Model: `real_fences_protect_a_reader`.
        fence(SeqCst);
        self.flags()
    }

    /// It orders nothing. That is left to fences, and to the claim.
    #[inline(always)]
    pub(crate) fn flags(&self) -> Flags {
        Flags(self.flags.load(Relaxed))
    }

    pub(crate) fn set_flags(&self, flags: Flags) {
        // ORDERING: pairs with `claim_report` and `sample_flags`. Models: `late_report_spares_younger_guards`,
        // `reader_exits_during_grace_period`.
        self.flags.fetch_or(flags.0, Release);
    }

    /// Whether a report is asked for, which the caller alone may now make (R7).
    pub(crate) fn claim_report(&self) -> bool {
        const REPORT: u32 = Flags::REPORT.0;
        // ORDERING: pairs with `set_flags`: the winner sees the armed tree, the grace period's
        // stamp and all that was unlinked before it. Model: `late_report_spares_younger_guards`.
        self.flags().any(Flags::REPORT) && self.flags.fetch_and(!REPORT, Acquire) & REPORT != 0
    }

    pub(crate) fn clear_flags(&self, flags: Flags) {
        self.flags.fetch_and(!flags.0, Relaxed);
    }

    pub(super) fn reset_flags(&self, flags: Flags) {
        self.flags.store(flags.0, Relaxed);
    }
}
