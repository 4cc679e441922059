//! Grace periods: `gp_seq`, and the steps that move it.
//!
//! # Protocol
//! An updater unlinks, then takes a [`snapshot`](GracePeriods::snapshot): the value that `gp_seq`
//! will have after a whole grace period that has not begun yet. Any thread that needs progress may
//! take the driver's [`role`] and [`step`](GracePeriods::step): start a grace period, watch and
//! force the readers ([`scan`]), and end it if that cleared the tree. Otherwise the remaining
//! readers report as they exit, the last one frees the role, and its next holder ends the grace
//! period. Signal-safe guards are outside the tree, and the last of those must have left too.

mod clock;
mod driver;
mod role;
mod scan;
mod wakers;

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::time::Duration;

use clock::Clock;
pub(crate) use clock::Overdue;
use crossbeam_utils::CachePadded;
pub(crate) use driver::Driver;
use rcu_segcblist::GpSeq;
use role::Role;
use scan::Scan;
pub(crate) use wakers::WakerKey;
use wakers::Wakers;

use crate::reader::{Readers, Slot};
use crate::stats::Stats;
use crate::sync::{self, AtomicSeq, Instant, Mutex, const_fn, fence};
use crate::tally::{self, Event};
use crate::tree::Progress;

/// Nothing is owed by the signal-safe guards, nor by the tree.
const ALL_CLEARED: [Progress; 2] = [Progress::Cleared; 2];

/// How much CPU a wait may spend to end sooner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Haste {
    /// Give readers a few microseconds to pass by themselves, and sleep soon.
    Normal,
    /// Watch readers with no pause, and so interrupt them sooner. Spin for longer before sleeping.
    Expedited,
}

impl Haste {
    /// How many times to look for the end of the grace period before sleeping.
    pub(crate) fn spin_rounds(self) -> usize {
        sync::spin_limit(match self {
            Self::Normal => 32,
            Self::Expedited => 1024,
        })
    }
}

/// What one turn in the driver's role did.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    /// The grace period's number while it runs.
    pub(crate) gp_seq: GpSeq,
    pub(crate) started: bool,
    pub(crate) ended_after: Option<Duration>,
}

#[derive(Debug)]
pub(crate) struct GracePeriods {
    /// Written only in the driver's role.
    gp_seq: CachePadded<AtomicSeq>,
    role: Role,
    clock: Mutex<Clock>,
    pub(crate) wakers: Wakers,
}

impl GracePeriods {
    const_fn! {
        pub(crate) const fn new(first: GpSeq) -> Self {
            Self {
                gp_seq: CachePadded::new(AtomicSeq::new(first)),
                role: Role::new(),
                clock: Mutex::new(Clock::NEW),
                wakers: Wakers::new(),
            }
        }
    }

    #[inline]
    pub(crate) fn current(&self) -> GpSeq {
        // ORDERING: pairs with the store in `end`: whoever sees a grace period over comes after
        // the sections that it waited for. Model: `snapshot_covers_earlier_readers`.
        self.gp_seq.load(Acquire)
    }

    #[inline]
    pub(crate) fn is_done(&self, target: GpSeq) -> bool {
        self.current().has_reached(target)
    }

    /// The `gp_seq` at which every section that could see the caller's earlier unlinks is over.
    pub(crate) fn snapshot(&self) -> GpSeq {
        // ORDERING: pairs with the fence in `start`. If we do not see a grace period's start, its
        // readers see our unlinks. Without it an unlink can still be buffered while a reader
        // passes on the new stamp. Model: `snapshot_covers_earlier_readers`.
        fence(SeqCst);
        self.gp_seq.load(Relaxed).snap()
    }

    /// Moves `gp_seq` toward `target`, if that can be done now. Never waits for a reader.
    pub(crate) fn step(
        &self,
        target: GpSeq,
        readers: &Readers,
        own: Option<&Slot>,
        haste: Haste,
    ) -> Option<Step> {
        if !self.role.try_take() {
            return None;
        }
        let current = self.gp_seq.load(Relaxed);
        let mut progress = ALL_CLEARED;
        let step = if current.is_running() {
            Some(Step {
                gp_seq: current,
                started: false,
                ended_after: Some(self.end(current)),
            })
        } else if current.has_reached(target) {
            None
        } else {
            let gp_seq = self.start(current);
            let scan = Scan {
                readers,
                stamp: readers.stamp.publish(gp_seq),
                own,
            };
            // Only now, so that reading the clock overlaps the stamp's journey to the readers.
            self.clock.lock().running = Some(Overdue::since(sync::now()));
            progress = [readers.signal_safe.begin(), scan.run(haste)];
            Some(Step {
                gp_seq,
                started: true,
                ended_after: (progress == ALL_CLEARED).then(|| self.end(gp_seq)),
            })
        };
        self.role.put_down(progress);
        step
    }

    fn start(&self, idle: GpSeq) -> GpSeq {
        let running = idle.start();
        // ORDERING: `Release` for the same partner as the store in `end`, since this value too
        // shows the last grace period over. Model: `poller_sees_next_grace_period_begin`.
        self.gp_seq.store(running, Release);
        // ORDERING: pairs with the fences in `snapshot`, `Node::join` and
        // `SignalSafeReaders::enter`. Models: `snapshot_covers_earlier_readers`,
        // `reader_joins_during_grace_period`, `signal_safe_guard_is_awaited`.
        fence(SeqCst);
        running
    }

    fn end(&self, running: GpSeq) -> Duration {
        let took = self.clock.lock().stop(sync::now());
        // ORDERING: pairs with the load in `current`. Model: `snapshot_covers_earlier_readers`.
        self.gp_seq.store(running.end(), Release);
        took
    }

    /// Passes on the result of a reader's own report.
    pub(crate) fn note(&self, progress: Progress) {
        if progress == Progress::Cleared {
            // The role, and its count of wake-ups.
            (0..2).for_each(|_| tally::count(Event::SharedWrite));
            self.note_cleared();
        }
    }

    /// Called by the last reader in the tree, and by the last signal-safe one. It is signal-safe.
    #[cold]
    pub(crate) fn note_cleared(&self) {
        self.role.note_cleared();
    }

    /// Sleeps until another step may be possible, or for `limit()`.
    pub(crate) fn sleep(&self, target: GpSeq, limit: impl FnOnce() -> Duration) {
        self.role.sleep(|| self.is_done(target), limit);
    }

    pub(crate) fn stall_timeout(&self) -> Duration {
        self.clock.lock().stall_timeout
    }

    /// Also makes sleepers work out their limits again.
    pub(crate) fn set_stall_timeout(&self, timeout: Duration) {
        self.clock.lock().stall_timeout = timeout;
        self.role.wake();
    }

    /// How long until the next look for a stall.
    pub(crate) fn until_stall(&self) -> Duration {
        let clock = self.clock.lock();
        clock.running.map_or(clock.stall_timeout, |running| {
            running.until_look(sync::now(), clock.stall_timeout)
        })
    }

    /// The running grace period's age, if a warning is due. The caller must issue it.
    pub(crate) fn claim_stall(&self) -> Option<Duration> {
        let mut clock = self.clock.lock();
        let timeout = clock.stall_timeout;
        clock.running.as_mut()?.claim_warning(sync::now(), timeout)
    }

    pub(crate) fn last_end(&self) -> Option<Instant> {
        self.clock.lock().last_end
    }

    pub(crate) fn fill(&self, stats: &mut Stats) {
        self.clock.lock().fill(stats);
    }

    /// Forgets all waiters, and asks the surviving readers again if a grace period was running.
    ///
    /// # Safety
    /// No other thread exists, this one is in no other call on these grace periods, and `readers`
    /// have just been reset.
    pub(crate) unsafe fn reset_after_fork(&self, readers: &Readers) {
        // SAFETY: the caller's contract.
        unsafe {
            self.role.reset_after_fork();
            self.wakers.reset_after_fork();
            self.clock.reset(Clock::NEW);
        }
        let current = self.gp_seq.load(Relaxed);
        if current.is_running() && self.role.try_take() {
            self.clock.lock().running = Some(Overdue::since(sync::now()));
            let stamp = readers.stamp.publish(current);
            let progress = Scan {
                readers,
                stamp,
                own: None,
            }
            .resume_alone();
            self.role.put_down([readers.signal_safe.begin(), progress]);
        }
    }
}
