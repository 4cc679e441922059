//! Making a writer wait for its backlog. [`crate::callbacks`]' pace module decides when.
//!
//! Every wait is bounded unless callbacks keep finishing: a reader may be waiting for this writer,
//! and a callback may need a lock that it holds.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{Handle, local};
use crate::callbacks::{Cost, Job, Obstacle};
use crate::reader::Flags;
use crate::sync;

const FIRST_NAP: Duration = Duration::from_micros(50);
const LONGEST_NAP: Duration = Duration::from_millis(2);

/// Slows this thread if the lane that it has just added to is swamped.
pub(super) fn check(Job { queue, cost }: Job) {
    // A callback that waited for callbacks would wait for itself.
    if local::context(|context| context.in_callback.get()) {
        return;
    }
    let mut state = queue.lock();
    let (backlog, tuning) = (queue.backlog(&mut state, cost), state.tuning);
    let pace = &mut state.lane(cost).pace;
    pace.note_length(backlog.len(), &tuning);
    let owes = pace.incur_wait(backlog, &tuning);
    drop(state);
    if owes {
        settle_debts();
    }
}

/// Does the waiting that this thread owes, or puts it off to the end of its section or hold.
///
/// It runs no user code, since a reader's exit may call it.
#[cold]
pub(super) fn settle_debts() {
    let is_held = local::context(|context| {
        let is_held = context.holds.get() > 0;
        context.owes_wait.set(is_held);
        is_held || context.in_callback.get()
    });
    if is_held {
        return;
    }
    if let Some(slot) = local::any_open_section() {
        return slot.set_flags(Flags::THROTTLE);
    }
    for handle in local::attached_domains() {
        if let Some(queue) = handle.local.with(|local| local.queue.get()) {
            Cost::ALL
                .into_iter()
                .for_each(|cost| handle.wait_for_backlog(Job { queue, cost }));
        }
    }
}

impl Handle {
    /// Waits until two callbacks have finished for each retirement owed.
    fn wait_for_backlog(self, job: Job) {
        let Job { queue, cost } = job;
        let grace = &self.engine.grace;
        let mut state = queue.lock();
        let first = queue.backlog(&mut state, cost);
        let Some(debt) = state.lane(cost).pace.take_debt(first.queued) else {
            return;
        };
        let goal = first.queued.min(first.invoked + 2 * debt);
        let began = sync::now();
        let mut last_progress = (first.invoked, began);
        let mut has_hurried = false;
        let mut nap = FIRST_NAP;
        loop {
            state.lane(cost).advance(grace);
            let (backlog, now) = (queue.backlog(&mut state, cost), sync::now());
            if backlog.invoked != last_progress.0 {
                last_progress = (backlog.invoked, now);
            }
            let lane = state.lane(cost);
            let is_due = lane.dispatch();
            let is_paid = backlog.invoked >= goal || lane.awaits_writer();
            let is_over = is_paid || now - last_progress.1 >= backlog.obstacle.patience(debt);
            let must_hurry = !is_over && !has_hurried && backlog.obstacle == Obstacle::Readers;
            if is_over {
                lane.pace.end_wait(now, backlog, !is_paid);
                self.engine
                    .throttled_nanos
                    .fetch_add((now - began).as_nanos() as u64, Relaxed);
            } else if must_hurry {
                lane.seal();
                lane.accelerate(grace);
            }
            drop(state);
            if is_due {
                self.submit(job);
            }
            if is_over {
                return;
            }
            if must_hurry {
                has_hurried = true;
                self.hurry(grace.snapshot());
                self.rest();
            }
            sync::sleep(nap);
            nap = (nap * 2).min(LONGEST_NAP);
            state = queue.lock();
        }
    }
}
