//! What sends a reader off its fast path.

use std::ops::BitOr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Flags(pub(super) u32);

impl Flags {
    pub(crate) const NONE: Self = Self(0);
    /// The slot is out of the tree, or about to be: join before reading.
    pub(crate) const DORMANT: Self = Self(1);
    /// A grace period waits for this slot's report. Whoever clears this must make it (R7).
    pub(crate) const REPORT: Self = Self(1 << 1);
    /// There is no `membarrier`: use real fences.
    pub(crate) const FENCE: Self = Self(1 << 2);
    /// The owner may not have seen `FENCE` yet, so an idle word proves nothing.
    pub(crate) const UNACKNOWLEDGED: Self = Self(1 << 3);
    /// A writer queued too much inside this section. Whoever ends it checks its own backlog.
    pub(crate) const THROTTLE: Self = Self(1 << 4);
    /// The owning thread is exiting: its last guard gives the slot back.
    pub(crate) const EXITED: Self = Self(1 << 5);

    /// `FENCE` came after the first use, so another slot of this thread may be `UNACKNOWLEDGED`.
    pub(crate) const LATE: Self = Self(1 << 6);
    /// The owner itself set `DORMANT`, so no fence is needed to be sure that it will see it.
    pub(crate) const LEFT: Self = Self(1 << 7);
    /// Guards have nested under a later stamp than the word's, so exits must be counted (R9).
    pub(crate) const OVERLAP: Self = Self(1 << 8);
    /// The section goes on only through explicit guards that nested under a later stamp.
    pub(crate) const PROLONGED: Self = Self(1 << 9);

    /// Whether any of `others` is set.
    #[inline(always)]
    pub(crate) fn any(self, others: Self) -> bool {
        self.0 & others.0 != 0
    }

    /// Whether they ask for more than a fence.
    #[inline(always)]
    pub(crate) fn need_an_answer(self) -> bool {
        self.0 & !Self::FENCE.0 != 0
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
