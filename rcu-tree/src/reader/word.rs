//! The reader word: a nesting depth below, and a grace-period stamp above.

use rcu_segcblist::GpSeq;

const DEPTH_BITS: u32 = 20;

/// How many guards of one domain a thread may hold at once.
pub(crate) const MAX_DEPTH: u64 = (1 << DEPTH_BITS) - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Word(pub(super) u64);

impl Word {
    /// Outside any section, with a stamp that nothing relies on.
    pub(super) const IDLE: Self = Self(0);
    /// Nested as deeply as can be.
    pub(super) const FULL: Self = Self(MAX_DEPTH);

    /// What an outermost entry stores once `running` has begun.
    pub(super) const fn entry_during(running: GpSeq) -> Self {
        Self(running.counter() << DEPTH_BITS | 1)
    }

    #[inline(always)]
    pub(crate) fn depth(self) -> u64 {
        self.0 & MAX_DEPTH
    }

    #[inline(always)]
    pub(crate) fn deeper(self) -> Self {
        Self(self.0 + 1)
    }

    #[inline(always)]
    pub(crate) fn shallower(self) -> Self {
        Self(self.0 - 1)
    }

    /// How many grace periods have begun between this word's stamp and `latest`'s.
    pub(crate) fn lag(self, latest: Self) -> u64 {
        (latest.0 & !MAX_DEPTH).wrapping_sub(self.0 & !MAX_DEPTH) >> DEPTH_BITS
    }
}
