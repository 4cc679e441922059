//! One domain's turn: its threads, its clock, and the watch for a hang.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use rcu_core::{Config, Domain};

use super::options::Options;
use super::readers::Tally;
use super::report::Report;
use super::waits::Wait;
use super::{holds, litmus, load, pipeline, readers};

/// A turn that overruns by this much has lost a grace period, a callback or a wake-up.
const HANG: Duration = Duration::from_secs(90);
const IDLE_WAITERS: usize = 2;

/// Runs out at a deadline, or at the first error.
pub struct Clock {
    deadline: Instant,
    is_stopped: AtomicBool,
}

impl Clock {
    fn start(duration: Duration) -> Self {
        Self {
            deadline: Instant::now() + duration,
            is_stopped: AtomicBool::new(false),
        }
    }

    pub fn is_running(&self) -> bool {
        !self.is_stopped.load(Relaxed) && Instant::now() < self.deadline
    }

    pub fn stop(&self) {
        self.is_stopped.store(true, Relaxed);
    }

    /// Wakes early if the clock runs out.
    pub fn sleep(&self, duration: Duration) {
        let began = Instant::now();
        while began.elapsed() < duration && self.is_running() {
            thread::sleep(Duration::from_millis(5));
        }
    }
}

pub fn join<R>(thread: ScopedJoinHandle<'_, R>) -> R {
    thread.join().unwrap_or_else(|panic| resume_unwind(panic))
}

/// Fails if there is no report to give.
pub fn torture<D: Domain>(options: Options, settings: fn(&mut Config)) -> Result<Report, String> {
    D::configure(settings).map_err(|error| error.to_string())?;
    let (sender, report) = mpsc::channel();
    let turn = thread::spawn(move || _ = sender.send(run_threads::<D>(options)));
    match report.recv_timeout(options.duration + HANG) {
        Err(RecvTimeoutError::Timeout) => Err(format!("it hung, with {:?}", D::stats())),
        report => turn
            .join()
            .ok()
            .and(report.ok())
            .ok_or("a thread panicked".to_owned()),
    }
}

fn run_threads<D: Domain>(options: Options) -> Report {
    let before = D::stats();
    let waits = Wait::choices(options.is_broken);
    let litmus_time = options.duration / 5;
    let (cell, clock) = (
        &Arc::new(pipeline::new_cell::<D>()),
        &Clock::start(options.duration - litmus_time),
    );
    let (uses, tally, floods, holds) = thread::scope(|scope| {
        let seat = |seat| scope.spawn(move || readers::take_turns(seat, cell, clock));
        let seats = Vec::from_iter((0..options.readers).map(seat));
        #[cfg(target_os = "linux")]
        let seats = {
            let interrupt = || super::signals::interrupt_everyone(Arc::clone(cell), clock);
            seats.into_iter().chain([scope.spawn(interrupt)])
        };
        for _ in 0..IDLE_WAITERS {
            scope.spawn(|| load::wait_idly::<D>(waits, clock));
        }
        let floods = scope.spawn(|| load::flood::<D>(clock));
        let holds = scope.spawn(|| holds::run::<D>(options.is_broken, clock));
        let uses = pipeline::write(cell, waits, clock);
        let tally = seats
            .into_iter()
            .map(join)
            .fold(Tally::default(), Tally::merge);
        (uses, tally, join(floods), join(holds))
    });
    // Its two threads need the cores to themselves. After an error, one pass is enough.
    let has_failed = clock.is_stopped.load(Relaxed);
    let litmus_time = if has_failed {
        Duration::ZERO
    } else {
        litmus_time
    };
    let litmus = litmus::run::<D>(waits, &Clock::start(litmus_time));
    D::barrier();
    let after = D::stats();
    Report {
        tally,
        uses,
        floods,
        holds,
        litmus,
        grace_periods: after.grace_periods - before.grace_periods,
        callbacks_left: after.callbacks_pending,
        panics: after.callbacks_panicked - before.callbacks_panicked,
    }
}
