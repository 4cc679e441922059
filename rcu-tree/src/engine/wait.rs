//! Waiting for a grace period, by blocking or by polling, and warning when one is overdue.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rcu_segcblist::GpSeq;

use super::inbox::Demand;
use super::trace::trace;
use super::{Handle, local};
use crate::grace::Haste;
use crate::os;
use crate::stall::{Holdout, Stall, StallCause};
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
        self.wait_until(self.get_state(), haste, None);
    }

    /// Blocks until `state` is reached.
    ///
    /// # Panics
    /// Panics if this thread is inside a section, even if there is nothing to wait for.
    #[track_caller]
    pub fn cond_synchronize(self, state: GpSeq) {
        self.assert_not_reading("`cond_synchronize_rcu`");
        self.start();
        self.wait_until(state, Haste::Normal, None);
    }

    /// The state at which every section that began before the call has ended. Requests nothing.
    pub fn get_state(self) -> GpSeq {
        self.start();
        self.engine.grace.snapshot()
    }

    /// Like [`get_state`](Self::get_state), and requests the grace period.
    pub fn start_poll(self) -> GpSeq {
        let state = self.get_state();
        self.request(state);
        state
    }

    /// Whether `state` has been reached.
    pub fn poll_state(self, state: GpSeq) -> bool {
        if self.engine.grace.is_done(state) {
            return true;
        }
        self.start();
        if self.lacks_gp_thread() {
            self.step_toward(self.needed());
        }
        let now = sync::now();
        let last_check = self.local.with(|local| local.last_stall_check.get());
        if last_check.is_none_or(|last| now - last >= POLL_CHECK_INTERVAL) {
            self.local
                .with(|local| local.last_stall_check.set(Some(now)));
            self.warn_if_overdue();
        }
        self.engine.grace.is_done(state)
    }

    /// Whether callers must stand in for the grace-period thread. Tries to start it first.
    pub(super) fn lacks_gp_thread(self) -> bool {
        self.engine.inbox.is_unmanned() && !self.post(Demand::None, None)
    }

    /// Takes the driver's role for one step, if it is free and there is a step to take.
    pub(super) fn step(self, target: GpSeq, haste: Haste) -> bool {
        let engine = self.engine;
        let Some(step) = engine
            .grace
            .step(target, &engine.readers, self.own_slot(), haste)
        else {
            return false;
        };
        if step.started {
            trace!(
                self,
                TRACE,
                "rcu_grace_period_start",
                gp_seq = step.gp_seq.to_raw()
            );
        }
        if let Some(took) = step.ended_after {
            let nanos = took.as_nanos() as u64;
            trace!(
                self,
                TRACE,
                "rcu_grace_period_end",
                gp_seq = step.gp_seq.to_raw(),
                nanos = nanos
            );
        }
        true
    }

    /// Drives grace periods, or shares those that others drive, until `target` or `deadline`.
    pub(super) fn wait_until(self, target: GpSeq, haste: Haste, deadline: Option<Instant>) {
        let grace = &self.engine.grace;
        let mut spins = haste.spin_rounds();
        while !grace.is_done(target) {
            if self.step(target, haste) {
                continue;
            }
            if spins > 0 {
                spins -= 1;
                sync::spin_loop();
                continue;
            }
            let left = deadline.map_or(Duration::MAX, |deadline| deadline - sync::now());
            if left.is_zero() {
                return;
            }
            self.rest();
            grace.sleep(target, || grace.until_stall().min(left));
            self.warn_if_readers_stall();
        }
    }

    /// For callers that rely on the grace-period thread, and so can see it fail.
    pub(super) fn warn_if_overdue(self) {
        let grace = &self.engine.grace;
        // With a target long past, this only ends a grace period that waits for nothing else.
        if grace.current().is_running() && !self.step(GpSeq::INITIAL, Haste::Normal) {
            return self.warn_if_readers_stall();
        }
        let (is_requested, last_end) = (!grace.is_done(self.needed()), grace.last_end());
        let claim = self
            .engine
            .inbox
            .claim_stall(is_requested, last_end, grace.stall_timeout());
        if let Some(waited) = claim {
            self.warn(StallCause::NeverStarted, waited, Vec::new());
        }
    }

    fn warn_if_readers_stall(self) {
        let Some(waited) = self.engine.grace.claim_stall() else {
            return;
        };
        let mut holdouts = Vec::new();
        let _none_passed = self.engine.readers.tree().scan(|slot| {
            holdouts.push(slot.as_holdout());
            false
        });
        if !holdouts.is_empty() {
            self.warn(StallCause::Readers, waited, holdouts);
        }
    }

    #[cold]
    fn warn(self, cause: StallCause, waited: Duration, holdouts: Vec<Holdout>) {
        let engine = self.engine;
        engine.stalls.fetch_add(1, Relaxed);
        let callbacks_pending = self.stats().callbacks_pending;
        let stall = Stall {
            domain: engine.reporter.domain,
            cause,
            waited,
            holdouts,
            callbacks_pending,
        };
        trace!(self, WARN, "rcu_stall", warning = stall.to_string());
        let deliver = || match engine.settings.read(|config| config.stall_handler.clone()) {
            Some(handler) => handler.call(&stall),
            None => os::write_stderr(&format!("{stall}\n")),
        };
        local::as_callback(|| engine.reporter.contain("the stall handler", deliver));
    }
}
