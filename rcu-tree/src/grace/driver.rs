//! Driving grace periods on the calling thread, and warning when one is overdue.

use std::time::Duration;

use rcu_segcblist::GpSeq;

use super::{GracePeriods, Haste};
use crate::reader::{OwnSlots, Readers};
use crate::report::Reporter;
use crate::settings::Settings;
use crate::stall::{Holdout, Stall, StallCause};
use crate::sync::{self, Instant};
use crate::trace::trace;
use crate::{context, os};

/// The calling thread's right to move a domain's `gp_seq` and to wait for its readers. It touches no
/// callback.
#[derive(Clone, Copy)]
pub(crate) struct Driver<'thread> {
    pub(crate) grace: &'static GracePeriods,
    pub(crate) readers: &'static Readers,
    pub(crate) settings: &'static Settings,
    pub(crate) reporter: &'static Reporter,
    pub(crate) own: &'thread OwnSlots,
    /// For a stall warning.
    pub(crate) callbacks_pending: &'thread dyn Fn() -> u64,
}

impl Driver<'_> {
    /// Takes the driver's role for one step, if it is free and there is a step to take.
    fn step(self, target: GpSeq, haste: Haste) -> bool {
        let Some(step) = self
            .grace
            .step(target, self.readers, self.own.leased(), haste)
        else {
            return false;
        };
        if step.started {
            trace!(
                self.reporter,
                TRACE,
                "rcu_grace_period_start",
                gp_seq = step.gp_seq.to_raw()
            );
        }
        if let Some(took) = step.ended_after {
            let nanos = took.as_nanos() as u64;
            trace!(
                self.reporter,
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
        self.readers.heavy_fences()
    }

    /// Takes this thread's idle slots out of the tree before it sleeps, so that no grace period
    /// needs a fence or an acknowledgement from it.
    pub(crate) fn go_dormant(self) {
        for slot in self.own.idle() {
            self.grace.note(slot.go_dormant());
        }
    }

    /// Drives grace periods, or shares those that others drive, until `target` or `deadline`.
    pub(crate) fn wait_until(self, target: GpSeq, haste: Haste, deadline: Option<Instant>) {
        let grace = self.grace;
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
            self.go_dormant();
            grace.sleep(target, || grace.until_stall().min(left));
            self.warn_if_readers_stall();
        }
    }

    /// Warns if readers have held a grace period up for too long. False if none waits for them.
    pub(crate) fn check_on_readers(self) -> bool {
        // With a target long past, this only ends a grace period that waits for nothing else.
        let is_held_up =
            self.grace.current().is_running() && !self.step(GpSeq::INITIAL, Haste::Normal);
        if is_held_up {
            self.warn_if_readers_stall();
        }
        is_held_up
    }

    fn warn_if_readers_stall(self) {
        let Some(waited) = self.grace.claim_stall() else {
            return;
        };
        let holdouts = self.readers.holdouts();
        if !holdouts.is_empty() {
            self.warn(StallCause::Readers, waited, holdouts);
        }
    }

    #[cold]
    pub(crate) fn warn(self, cause: StallCause, waited: Duration, holdouts: Vec<Holdout>) {
        self.reporter.count_stall();
        let callbacks_pending = (self.callbacks_pending)();
        let stall = Stall {
            domain: self.reporter.domain,
            cause,
            waited,
            holdouts,
            callbacks_pending,
        };
        trace!(
            self.reporter,
            WARN,
            "rcu_stall",
            warning = stall.to_string()
        );
        let deliver = || match self.settings.read(|config| config.stall_handler.clone()) {
            Some(handler) => handler.call(&stall),
            None => os::write_stderr(&format!("{stall}\n")),
        };
        context::as_callback(|| self.reporter.contain("the stall handler", deliver));
    }
}
