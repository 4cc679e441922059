//! How a driver gets the readers through one grace period: watch, then force.

use std::ptr;

use super::Haste;
use crate::reader::{Flags, Readers, Slot, Word};
use crate::sync::{spin_limit, spin_loop};
use crate::tree::{Progress, Verdict};

/// A slot that has not read for this many grace periods leaves the tree.
const IDLE_PERIODS: u64 = 3;
/// How many times to look for the new stamp before the heavy fence.
const WATCH_ROUNDS: usize = 96;

/// One grace period's dealings with the readers.
pub(super) struct Scan<'a> {
    pub(super) readers: &'a Readers,
    /// What a reader shows once it has seen this grace period begin.
    pub(super) stamp: Word,
    /// The driving thread's slot, which no fence is needed to judge.
    pub(super) own: Option<&'a Slot>,
}

impl Scan<'_> {
    /// Passes every reader that can be passed without waiting. The rest will report.
    pub(super) fn run(&self, haste: Haste) -> Progress {
        if self.readers.tree().begin_claimed() == Progress::Cleared
            || self.watch(haste) == Progress::Cleared
        {
            return Progress::Cleared;
        }
        self.force()
    }

    /// [`run`](Self::run) for a forked child, where there is no other thread to fence.
    pub(super) fn resume_alone(&self) -> Progress {
        if self.readers.tree().begin_claimed() == Progress::Cleared {
            return Progress::Cleared;
        }
        self.settle(|slot| {
            if slot.sample().word.lag(self.stamp) == 0 {
                return Verdict::Passed;
            }
            slot.set_flags(Flags::REPORT);
            Verdict::Owes
        })
    }

    fn settle(&self, judge: impl FnMut(&Slot) -> Verdict) -> Progress {
        let has_rejoined = |slot: &Slot| !slot.flags().any(Flags::DORMANT); // R5
        self.readers.tree().scan_claimed(judge, has_rejoined)
    }

    fn is_own(&self, slot: &Slot) -> bool {
        self.own.is_some_and(|own| ptr::eq(own, slot))
    }

    /// Busy readers show the new stamp within a cache miss or two, and need no interrupt. Nobody
    /// has been asked to report yet, so it takes no claim (R7).
    fn watch(&self, haste: Haste) -> Progress {
        let mut rounds = spin_limit(WATCH_ROUNDS);
        loop {
            let mut holdouts = 0;
            let progress = self.settle(|slot| {
                let (sample, is_own) = (slot.sample(), self.is_own(slot));
                if sample.word.lag(self.stamp) == 0 || (is_own && !sample.is_reading) {
                    Verdict::Passed
                } else if slot.sample_flags().any(Flags::LEFT) {
                    Verdict::Leaves
                } else {
                    holdouts += usize::from(!is_own);
                    Verdict::Owes
                }
            });
            if progress == Progress::Cleared || holdouts == 0 || rounds == 0 {
                return progress;
            }
            // A round over many slots takes longer, so it counts for more.
            rounds = rounds.saturating_sub(1 + holdouts / 8);
            if haste == Haste::Normal {
                spin_loop();
            }
        }
    }

    /// Asks the holdouts to report, and after one heavy fence passes those that are idle.
    fn force(&self) -> Progress {
        let mut needs_fence = false;
        self.readers.tree().for_each_owing(|slot| {
            let sample = slot.sample();
            let is_idle = !sample.is_reading && sample.word.lag(self.stamp) >= IDLE_PERIODS;
            slot.set_flags(if is_idle {
                Flags::REPORT | Flags::DORMANT
            } else {
                Flags::REPORT
            });
            needs_fence |= !self.is_own(slot);
        });
        if !needs_fence {
            return Progress::Owed;
        }
        self.readers.heavy_fence();
        self.settle(|slot| match self.judge(slot) {
            verdict if verdict != Verdict::Owes && slot.claim_report() => verdict,
            _ => Verdict::Owes,
        })
    }

    /// Called after the heavy fence.
    fn judge(&self, slot: &Slot) -> Verdict {
        let (flags, sample) = (slot.sample_flags(), slot.sample());
        if flags.any(Flags::LEFT) {
            Verdict::Leaves
        } else if sample.word.lag(self.stamp) == 0 {
            Verdict::Passed
        } else if sample.is_reading || flags.any(Flags::UNACKNOWLEDGED) {
            Verdict::Owes
        } else if flags.any(Flags::DORMANT) {
            // Any entry that we did not see will see the flag, and join again (R4, R5).
            Verdict::Leaves
        } else {
            Verdict::Passed
        }
    }
}
