//! Guards that one thread holds across the start of a grace period.
//!
//! # Protocol
//! The slot's word shows the stamp of its *older* guards. A guard that nests when the domain has a
//! later stamp is *younger*, if it protects only what is read through it. Once the older guards have
//! gone, the word takes the younger ones' stamp, and they become the older ones. So a grace period
//! does not wait for a `load` or a `pin` that came after its start, however they overlap.
//!
//! An explicit guard always joins the older ones, since it continues their section. Those that do so
//! *late* are counted only for the stall warning.
//!
//! # Invariants
//! - **R8.** Every guard has seen the word's stamp or a later one, and every younger guard has seen
//!   the younger ones' stamp or a later one.
//! - **R9.** While there is a younger or a late guard the slot is flagged `OVERLAP`, so every exit
//!   comes here. Only the owner uses these counts: the driver sees just the word and the total.

use super::{Flags, Level, Presence, Stamp, Word};
use crate::sync::Counter;

/// What a guard protects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum GuardKind {
    /// Whatever its thread has read since it last had no guard.
    Explicit,
    /// Only what is read through it.
    Independent,
}

#[derive(Debug)]
pub(crate) struct Overlap {
    younger: Counter,
    /// The word of their stamp, while there are any.
    younger_stamp: Counter,
    late: Counter,
}

impl Overlap {
    pub(super) const fn new() -> Self {
        Self {
            younger: Counter::new(),
            younger_stamp: Counter::new(),
            late: Counter::new(),
        }
    }

    fn younger_stamp(&self) -> Word {
        Word(self.younger_stamp.get())
    }

    /// Adds a guard to a slot that has one, unless it is full.
    pub(super) fn nest(&self, slot: &Presence, stamp: &Stamp, kind: GuardKind) -> Option<Level> {
        let level = slot.nest()?;
        let latest = stamp.get();
        if slot.own_word().lag(latest) == 0 {
            return Some(level);
        }
        if !slot.flags().any(Flags::OVERLAP) {
            slot.set_flags(Flags::OVERLAP);
        }
        if kind == GuardKind::Explicit {
            self.late.set(self.late.get() + 1);
            return Some(Level::LATE);
        }
        let younger = self.younger.get();
        if younger == 0 {
            self.younger_stamp.set(latest.0);
        }
        self.younger.set(younger + 1);
        Some(Level::younger(self.younger_stamp()))
    }

    /// Counts the exit of the guard at `level`, which leaves `depth` in a slot that is flagged
    /// `OVERLAP`. Returns whether the word has taken the stamp of those that are left.
    pub(super) fn exit(&self, slot: &Presence, level: Level, depth: u32) -> bool {
        let (mut younger, mut late) = (self.younger.get(), self.late.get());
        if level == Level::LATE {
            late -= 1;
            self.late.set(late);
        } else if younger > 0 && level == Level::younger(self.younger_stamp()) {
            younger -= 1;
            self.younger.set(younger);
        }
        let older = u64::from(depth) - younger;
        if older > 0 {
            if older == late && !slot.flags().any(Flags::PROLONGED) {
                slot.set_flags(Flags::PROLONGED);
            }
            return false;
        }
        slot.clear_flags(Flags::OVERLAP | Flags::PROLONGED);
        if younger > 0 {
            self.younger.set(0);
            slot.advance_to(self.younger_stamp());
        }
        younger > 0
    }
}
