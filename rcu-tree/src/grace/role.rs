//! The driver's role: who may start or end a grace period, and how everyone else waits.
//!
//! The role is held only for work that is bounded. A driver that is left waiting for readers puts
//! it down, and it cannot be taken again until the last of them has reported. So whoever takes it
//! next may end the grace period at once, and no lock is held while readers are waited for.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::time::Duration;

use crate::sync::{AtomicU32, EventCount, const_fn};
use crate::tree::Progress;

const HELD: u32 = 1;
/// Somebody may be asleep. It spares all other grace periods a notification.
const SLEEPERS: u32 = 1 << 1;
/// Counted once for the tree and once for the signal-safe guards, until each has been cleared.
const OWED: u32 = 1 << 2;

#[derive(Debug)]
pub(super) struct Role {
    state: AtomicU32,
    freed: EventCount,
}

impl Role {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self { state: AtomicU32::new(0), freed: EventCount::new() }
        }
    }

    pub(super) fn try_take(&self) -> bool {
        let take = |state| (state & !SLEEPERS == 0).then_some(state + HELD + 2 * OWED);
        // ORDERING: pairs with `clear`, so the taker comes after the last driver and the last
        // report. Model: `slow_reader_reports`.
        self.state.fetch_update(Acquire, Relaxed, take).is_ok()
    }

    /// Puts the role down. It is not free until `note_cleared` has been called for each kind of reader
    /// that the driver has left `Owed`.
    pub(super) fn put_down(&self, readers: [Progress; 2]) {
        let cleared = readers.iter().filter(|it| **it == Progress::Cleared);
        self.clear(HELD + OWED * cleared.count() as u32);
    }

    /// Called by the last reader of its kind.
    pub(super) fn note_cleared(&self) {
        self.clear(OWED);
    }

    fn clear(&self, bits: u32) {
        // ORDERING: pairs with `try_take`: every section that was waited for comes before the end
        // of the grace period. Model: `slow_reader_reports`.
        if self.state.fetch_sub(bits, Release) == bits + SLEEPERS {
            self.wake();
        }
    }

    /// Makes every sleeper look again.
    pub(super) fn wake(&self) {
        // Whoever set the bit before this had taken its ticket.
        self.state.fetch_and(!SLEEPERS, Acquire);
        self.freed.notify_all();
    }

    /// Sleeps until the role has been free, or for `limit()`, unless `is_done()`.
    pub(super) fn sleep(&self, is_done: impl FnOnce() -> bool, limit: impl FnOnce() -> Duration) {
        let ticket = self.freed.ticket();
        // ORDERING: pairs with `clear` and `wake`. Either they see `SLEEPERS` and notify after our
        // ticket, or `is_done` sees the grace period's end. Model: `waiters_share_grace_periods`.
        let state = self.state.fetch_or(SLEEPERS, AcqRel);
        if state & !SLEEPERS != 0 && !is_done() {
            self.freed.wait(ticket, Some(limit()));
        }
    }

    /// # Safety
    /// No other thread exists, and this one is in no other call on the role.
    pub(super) unsafe fn reset_after_fork(&self) {
        self.state.store(0, Relaxed);
    }
}
