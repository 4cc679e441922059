//! The driver's role: who may start or end a grace period, and how everyone else waits.
//!
//! The role is held only for work that is bounded. A driver that is left waiting for readers puts
//! it down, and it cannot be taken again until the last of them has reported. So whoever takes it
//! next may end the grace period at once, and no lock is held while readers are waited for.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use crate::sync::{AtomicU32, Condvar, Mutex, const_fn};

const HELD: u32 = 1;
/// Readers owe reports, or are about to be asked for them.
const OWED: u32 = 1 << 1;
/// Set and cleared under `bed`.
const SLEEPERS: u32 = 1 << 2;

#[derive(Debug)]
pub(super) struct Role {
    state: AtomicU32,
    bed: Mutex<()>,
    changed: Condvar,
}

impl Role {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self { state: AtomicU32::new(0), bed: Mutex::new(()), changed: Condvar::new() }
        }
    }

    pub(super) fn try_take(&self) -> bool {
        let take = |state| (state & (HELD | OWED) == 0).then_some(state | HELD | OWED);
        // ORDERING: pairs with `put_down` and `all_reported`, so the taker comes after the last
        // driver and the last report. Model: `slow_reader_reports`.
        self.state.fetch_update(Acquire, Relaxed, take).is_ok()
    }

    /// Puts the role down. Unless the grace period has `ended`, `all_reported` frees it.
    pub(super) fn put_down(&self, ended: bool) {
        let cleared = if ended { HELD | OWED } else { HELD };
        // ORDERING: pairs with `try_take` and `sleep`. Model: `waiters_share_grace_periods`.
        let state = self.state.fetch_and(!cleared, Release);
        self.wake_if_free(state & !cleared);
    }

    /// Called by the reader that cleared the tree.
    pub(super) fn all_reported(&self) {
        // ORDERING: pairs with `try_take`: every section that was waited for comes before the end
        // of the grace period. Model: `slow_reader_reports`.
        let state = self.state.fetch_and(!OWED, Release);
        self.wake_if_free(state & !OWED);
    }

    fn wake_if_free(&self, state: u32) {
        if state == SLEEPERS {
            self.wake();
        }
    }

    /// Makes every sleeper look again.
    pub(super) fn wake(&self) {
        let bed = self.bed.lock();
        self.state.fetch_and(!SLEEPERS, Relaxed);
        drop(bed);
        self.changed.notify_all();
    }

    /// Sleeps until the role has been free, or for `limit()`, unless `is_done()`.
    pub(super) fn sleep(&self, is_done: impl FnOnce() -> bool, limit: impl FnOnce() -> Duration) {
        let bed = self.bed.lock();
        // ORDERING: pairs with `put_down`. Either it sees `SLEEPERS`, or `is_done` sees the grace
        // period that it ended. Model: `waiters_share_grace_periods`.
        let state = self.state.fetch_or(SLEEPERS, Acquire);
        if state & (HELD | OWED) != 0 && !is_done() {
            drop(self.changed.wait(bed, Some(limit())));
        }
    }

    /// # Safety
    /// No other thread exists, and this one is in no other call on the role.
    pub(super) unsafe fn reset_after_fork(&self) {
        self.state.store(0, Relaxed);
        // SAFETY: the caller's contract.
        unsafe { self.bed.reset(()) };
    }
}
