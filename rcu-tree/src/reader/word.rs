//! The reader word, and the domain's stamp that it copies.
//!
//! ```text
//! bit    63 .. 2                    1         0
//!        a grace period's number    RECHECK   INSIDE
//! ```

use std::sync::atomic::Ordering::{Acquire, Release};

use rcu_segcblist::GpSeq;

use crate::sync::{AtomicU64, const_fn};

const INSIDE: u64 = 1;
/// No stamp has this bit, so it sends the next entry to the cold path.
const RECHECK: u64 = 1 << 1;
const MARK_BITS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Word(pub(super) u64);

impl Word {
    /// A new slot's.
    pub(super) const UNUSED: Self = Self(RECHECK);
    /// Inside a section, with a stamp that nothing relies on.
    pub(super) const BUSY: Self = Self(INSIDE);
    /// Another such word.
    pub(super) const ALSO_BUSY: Self = Self(INSIDE | 1 << MARK_BITS);

    const fn stamp_of(running: GpSeq) -> Self {
        Self(running.counter() << MARK_BITS)
    }

    #[inline(always)]
    pub(crate) fn is_inside(self) -> bool {
        self.0 & INSIDE != 0
    }

    #[inline(always)]
    pub(super) fn inside(self) -> Self {
        Self(self.0 | INSIDE)
    }

    #[inline(always)]
    pub(super) fn outside(self) -> Self {
        Self(self.0 & !INSIDE)
    }

    pub(super) fn with_recheck(self) -> Self {
        Self(self.0 | RECHECK)
    }

    /// How many grace periods have begun between this word's stamp and `latest`'s.
    #[inline(always)]
    pub(crate) fn lag(self, latest: Self) -> u64 {
        let stamp = |word: Self| word.0 & !(INSIDE | RECHECK);
        stamp(latest).wrapping_sub(stamp(self)) >> MARK_BITS
    }
}

/// The word of an idle reader that is up to date. Only the driver changes it.
#[derive(Debug)]
pub(crate) struct Stamp(AtomicU64);

impl Stamp {
    const_fn! {
        /// The stamp of the last grace period before `first`.
        pub(super) const fn before(first: GpSeq) -> Self {
            let last = GpSeq::from_raw(first.to_raw().wrapping_sub(1));
            Self(AtomicU64::new(Word::stamp_of(last).0))
        }
    }

    pub(crate) fn publish(&self, running: GpSeq) -> Word {
        let stamp = Word::stamp_of(running);
        self.set(stamp);
        stamp
    }

    /// Whether no grace period has been seen to begin since `word` took its stamp.
    #[inline(always)]
    pub(crate) fn is_shown_by(&self, word: Word) -> bool {
        word.lag(self.get()) == 0
    }

    /// Makes it equal no idle word, so that even readers who have seen it look at their flags.
    pub(super) fn revoke(&self) {
        self.set(self.get().inside());
    }

    fn set(&self, stamp: Word) {
        // ORDERING: pairs with the load in `get`. A reader that shows this stamp sees everything
        // unlinked before the grace period began. Model: `reader_passes_on_new_stamp`.
        self.0.store(stamp.0, Release);
    }

    #[inline(always)]
    pub(super) fn get(&self) -> Word {
        // ORDERING: pairs with the store in `set`. Model: `reader_passes_on_new_stamp`.
        Word(self.0.load(Acquire))
    }
}
