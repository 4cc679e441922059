//! Waiting for a grace period, by blocking or by polling.

use std::time::Duration;

use rcu_segcblist::GpSeq;

use super::Handle;
use crate::grace::Haste;
use crate::sync;

/// How often a thread that keeps polling looks for a stall.
const POLL_CHECK_INTERVAL: Duration = Duration::from_millis(1);

impl Handle {
    /// Blocks until every section that began before the call has ended.
    ///
    /// # Panics
    /// Panics if this thread is inside a section.
    #[track_caller]
    pub fn synchronize(self, haste: Haste) {
        self.assert_not_reading("`synchronize_rcu`");
        self.with_driver(|it| it.wait_until(self.get_state(), haste, None));
    }

    /// Blocks until `state` is reached.
    ///
    /// # Panics
    /// Panics if this thread is inside a section, even if there is nothing to wait for.
    #[track_caller]
    pub fn cond_synchronize(self, state: GpSeq) {
        self.assert_not_reading("`cond_synchronize_rcu`");
        self.start();
        self.with_driver(|it| it.wait_until(state, Haste::Normal, None));
    }

    /// The state at which every section that began before the call has ended. Requests nothing.
    pub fn get_state(self) -> GpSeq {
        self.start();
        self.engine.grace.snapshot()
    }

    /// Like [`get_state`](Self::get_state), and requests the grace period.
    pub fn start_poll(self) -> GpSeq {
        let state = self.get_state();
        self.engine.requests.request(self.own_slot(), state);
        state
    }

    /// Whether `state` has been reached.
    pub fn poll_state(self, state: GpSeq) -> bool {
        if self.engine.grace.is_done(state) {
            return true;
        }
        self.start();
        if self.engine.requests.lacks_thread() || self.engine.spawner.has_late_thread() {
            self.with_driver(|it| it.step_toward(self.engine.requests.needed()));
        }
        let now = sync::now();
        let last_check = self.local.with(|local| local.last_stall_check.get());
        if last_check.is_none_or(|last| now - last >= POLL_CHECK_INTERVAL) {
            self.local
                .with(|local| local.last_stall_check.set(Some(now)));
            self.with_gp_thread(|it| it.warn_if_overdue());
        }
        self.engine.grace.is_done(state)
    }
}
