//! Driving grace periods on the calling thread, and warning when one is overdue.

use std::time::Duration;

use rcu_segcblist::GpSeq;

use super::{Handle, local};
use crate::grace::Haste;
use crate::os;
use crate::stall::{Holdout, Stall, StallCause};
use crate::sync::{self, Instant};
use crate::trace::trace;

/// The right to move a domain's `gp_seq` and to wait for its readers. It touches no callback.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Driver(Handle);

impl Handle {
    pub(super) fn driver(self) -> Driver {
        Driver(self)
    }
}

impl Driver {
    /// Takes the driver's role for one step, if it is free and there is a step to take.
    fn step(self, target: GpSeq, haste: Haste) -> bool {
        let engine = self.0.engine;
        let Some(step) = engine
            .grace
            .step(target, &engine.readers, self.0.own_slot(), haste)
        else {
            return false;
        };
        if step.started {
            trace!(
                engine.reporter,
                TRACE,
                "rcu_grace_period_start",
                gp_seq = step.gp_seq.to_raw()
            );
        }
        if let Some(took) = step.ended_after {
            let nanos = took.as_nanos() as u64;
            trace!(
                engine.reporter,
                TRACE,
                "rcu_grace_period_end",
                gp_seq = step.gp_seq.to_raw(),
                nanos = nanos
            );
        }
        true
    }

    /// At most two steps: one to end a grace period that has been cleared, and one to run the next.
    pub(crate) fn step_toward(self, target: GpSeq) {
        let _ = self.step(target, Haste::Normal) && self.step(target, Haste::Normal);
    }

    pub(crate) fn heavy_fences(self) -> u64 {
        self.0.engine.readers.heavy_fences()
    }

    /// See [`Handle::rest`].
    pub(crate) fn rest(self) {
        self.0.rest();
    }

    pub(crate) fn rest_in_every_domain() {
        local::attached_domains().for_each(Handle::rest);
    }

    /// Drives grace periods, or shares those that others drive, until `target` or `deadline`.
    pub(crate) fn wait_until(self, target: GpSeq, haste: Haste, deadline: Option<Instant>) {
        let grace = &self.0.engine.grace;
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
    pub(crate) fn warn_if_overdue(self) {
        let grace = &self.0.engine.grace;
        // With a target long past, this only ends a grace period that waits for nothing else.
        if grace.current().is_running() && !self.step(GpSeq::INITIAL, Haste::Normal) {
            return self.warn_if_readers_stall();
        }
        let requests = &self.0.engine.requests;
        let claim = requests.claim_stall(grace.current(), grace.last_end(), grace.stall_timeout());
        if let Some(waited) = claim {
            self.warn(StallCause::NeverStarted, waited, Vec::new());
        }
    }

    fn warn_if_readers_stall(self) {
        let Some(waited) = self.0.engine.grace.claim_stall() else {
            return;
        };
        let mut holdouts = Vec::new();
        let _none_passed = self.0.engine.readers.tree().scan(|slot| {
            holdouts.push(slot.as_holdout());
            false
        });
        // Owned guards from one place are then side by side.
        holdouts.sort_by_key(|holdout: &Holdout| holdout.taken_at);
        if !holdouts.is_empty() {
            self.warn(StallCause::Readers, waited, holdouts);
        }
    }

    #[cold]
    fn warn(self, cause: StallCause, waited: Duration, holdouts: Vec<Holdout>) {
        let engine = self.0.engine;
        engine.stalls.add(1);
        let callbacks_pending = self.0.stats().callbacks_pending;
        let stall = Stall {
            domain: engine.reporter.domain,
            cause,
            waited,
            holdouts,
            callbacks_pending,
        };
        trace!(
            engine.reporter,
            WARN,
            "rcu_stall",
            warning = stall.to_string()
        );
        let deliver = || match engine.settings.read(|config| config.stall_handler.clone()) {
            Some(handler) => handler.call(&stall),
            None => os::write_stderr(&format!("{stall}\n")),
        };
        local::as_callback(|| engine.reporter.contain("the stall handler", deliver));
    }
}
