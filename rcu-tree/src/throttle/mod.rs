//! Step 5, *back-pressure*: slowing the writers when the backlog is too large.
//!
//! A writer sleeps only for what it retired itself, and only if that can help. [`decision`] says
//! whether it must, from the counts and the [`estimate`] of an unweighed value's size that the
//! meter feeds. [`Throttle::wait`] goes on only while callbacks keep finishing: a reader may be
//! waiting for this writer, and a callback may need a lock that it holds.

mod decision;
mod estimate;
mod pressure;

use std::time::Duration;

use decision::{Load, Reason, reason_to_wait};
pub(crate) use pressure::Pressure;

use crate::config::Tuning;
use crate::context;
use crate::grace::Driver;
use crate::hold::Reclaimer;
use crate::invoke::Pool;
use crate::queue::{Cost, Locked, RcuData, Registry};
use crate::request::Requests;
use crate::sync;
use crate::trace::trace;

const FIRST_SLEEP: Duration = Duration::from_micros(50);
const LONGEST_SLEEP: Duration = Duration::from_millis(2);

/// Back-pressure on the writer of one queue.
#[derive(Clone, Copy)]
pub(crate) struct Throttle<'thread> {
    pub(crate) data: &'static RcuData,
    pub(crate) pressure: &'static Pressure,
    pub(crate) queues: &'static Registry,
    pub(crate) requests: &'static Requests,
    pub(crate) driver: Driver<'thread>,
    pub(crate) reclaimer: Reclaimer,
    pub(crate) pool: &'static Pool,
}

impl Throttle<'_> {
    /// Slows this thread if it must be, now or when it leaves a container's lock. `put_off` may
    /// arrange a later check instead, and says whether it has.
    pub(crate) fn check(self, lists: Locked, put_off: fn() -> bool) {
        // A callback that waited for callbacks would wait for itself.
        if context::is_in_callback() || context::put_off_until_unlock() {
            return;
        }
        let (mut lists, load, reason) = self.judge(lists);
        if let Some(reason) = reason {
            lists.writer.is_lifted = true;
            drop(lists);
            if !put_off() {
                self.wait(reason, load);
            }
        } else if !load.is_over_budget(lists.tuning.memory_budget) {
            self.settle(&mut lists, 0);
        }
    }

    fn settle(self, lists: &mut Locked, waited_for: u64) {
        lists.writer.settled = (lists.queued(), self.data.position());
        lists.writer.waited_for = waited_for;
    }

    fn load(self, lists: &Locked) -> Load {
        let (all, own) = (self.queues.total(), self.data.backlog());
        let added = lists.queued() - lists.writer.settled.0;
        let measured = self.pressure.estimate();
        let estimate = measured.unwrap_or_default();
        let size = estimate.for_writer(own.unweighed, all.unweighed);
        Load {
            len: all.len,
            bytes: all.bytes_at(estimate.bytes),
            queues: self.queues.len(),
            unmeasured: all.unweighed * u64::from(measured.is_none() && added.unweighed > 0),
            own_bytes: own.bytes_at(size),
            added_len: added.len,
            added_bytes: added.bytes_at(size),
            waited_for: lists.writer.waited_for,
            lag: 0,
        }
    }

    /// Decides, with a fresh look at the memory if the backlog is overdue or seems too large.
    fn judge(self, mut lists: Locked) -> (Locked, Load, Option<Reason>) {
        let (tuning, mut load) = (lists.tuning, self.load(&lists));
        let nocb = self.data.nocb(Cost::Callback);
        let now = lists.writer.last_check.unwrap_or(tuning.epoch);
        let (own, all) = (&nocb.counts.backlog, self.queues.backlog(Cost::Callback));
        if tuning.overdue_after != Duration::MAX
            && all.get().unweighed > 0
            && (lists.writer.timer.is_overdue(own, now, &tuning)
                || self.pressure.timer.is_overdue(all, now, &tuning)
                || reason_to_wait(load, &tuning).is_some())
        {
            drop(lists);
            self.read_meter(&tuning);
            lists = self.data.lock();
            load = self.load(&lists);
        }
        // A whole stride could go far past a low mark.
        if let Some(room) = tuning.throttle_mark.checked_sub(load.len) {
            lists.writer.check_after(room);
        }
        load.lag = lists.writer.lag(nocb.counts.position(), nocb.seems_busy());
        // A sleep would stop the task that has the guard. It helps only if destructors are behind.
        let is_blocked = load.lag == 0 && reason_to_wait(load, &tuning) == Some(Reason::Memory);
        if is_blocked && self.driver.own.has_owned_guard(self.driver.readers) {
            (load.own_bytes, load.added_bytes) = (0, 0);
        }
        (lists, load, reason_to_wait(load, &tuning))
    }

    /// With no lock held, since the meter may be the user's.
    fn read_meter(self, tuning: &Tuning) {
        let (now, budget, mut reading) = (sync::now(), tuning.memory_budget, None);
        let (settings, reporter) = (self.driver.settings, self.driver.reporter);
        if self.pressure.claim_sample(now, tuning) {
            let read = || reading = settings.read(|it| it.memory_meter.as_ref()?.read());
            context::as_callback(|| reporter.contain("the memory meter", read));
            self.pressure.sample(now, reading, self.queues, budget);
        }
    }

    /// Sleeps until there is no reason to, or two of this writer's callbacks have finished for
    /// each that it has added, or none has for too long.
    #[cold]
    fn wait(self, reason: Reason, load: Load) {
        let (mut began, mut pause) = (None, FIRST_SLEEP);
        let mut lists = self.data.lock();
        let first = self.data.position();
        let (mut invoked, mut idle_since) = (first.invoked, None);
        let since = lists.writer.settled.1;
        let goal = (since.invoked + 2 * (first.queued - since.queued)).min(first.queued);
        loop {
            lists.seal();
            lists.accelerate(self.driver.grace);
            lists[Cost::Lazy].free_all(|block, list| self.reclaimer.take_held(block, list));
            // Never destructors: this may be a guard's drop, where nobody expects them.
            let jobs = Cost::ALL.map(|cost| lists[cost].offload(false));
            let needed = lists.needed();
            drop(lists);
            self.pool.submit(jobs);

            let (current, verdict);
            (lists, current, verdict) = self.judge(self.data.lock());
            let (at, now) = (self.data.position(), sync::now());
            if at.invoked != invoked {
                (invoked, idle_since) = (at.invoked, None);
                lists.writer.has_timed_out = false;
            }
            let is_running = self.data.nocb(Cost::Callback).seems_busy();
            let awaits_callbacks = is_running && !lists.writer.has_timed_out;
            let waiters = self.pressure.waiters.get().max(1);
            let timeout = decision::timeout(current, reason, waiters, awaits_callbacks);
            let left = timeout.saturating_sub(now - *idle_since.get_or_insert(now));
            lists.writer.has_timed_out |= is_running && left.is_zero();
            if verdict.is_none() || at.invoked >= goal || left.is_zero() {
                self.settle(&mut lists, current.added_bytes);
                // The wait is no part of the time between checks.
                lists.writer.last_check = Some(now);
                break;
            }
            drop(lists);
            began.get_or_insert_with(|| {
                self.begin_wait(reason, load);
                // While callback threads have work, a quicker grace period would only add to it.
                if let Some(needed) = needed.filter(|_| !is_running) {
                    self.requests.hurry(needed);
                }
                now
            });
            sync::sleep(pause.min(left));
            pause = (pause * 2).min(LONGEST_SLEEP);
            lists = self.data.lock();
        }
        drop(lists);
        if let Some(began) = began {
            self.pressure.waiters.subtract(1);
            let waited = sync::now() - began;
            self.pressure.waited_nanos.add(waited.as_nanos() as u64);
        }
    }

    fn begin_wait(self, reason: Reason, load: Load) {
        context::as_callback(|| {
            trace!(
                self.driver.reporter,
                DEBUG,
                "rcu_throttle",
                reason = reason.name(),
                backlog = load.len,
                bytes = load.bytes,
            );
        });
        self.pressure.waiters.add(1);
        self.driver.go_dormant();
    }
}
