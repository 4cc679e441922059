//! A way to sleep until something changes, whose waker never waits.
//!
//! # Protocol
//! A sleeper takes a [`Ticket`], checks its condition, and then waits with the ticket. A waker makes
//! the condition true, and then notifies. Both exchange `tickets`, so either the ticket came later and
//! the check sees the change, or the notification ends the wait.
//!
//! A waker leaves out its system call only if another has *finished* one for the same tickets. So
//! one that loses its CPU half-way holds up no later notification.

use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::time::Duration;

use super::{AtomicU32, AtomicU64, Counter, WaitQueue, const_fn};

/// It needs no reset after a fork.
#[derive(Debug)]
pub(crate) struct EventCount {
    /// How many have been taken, and how many of those are known to have been woken.
    tickets: AtomicU64,
    woken: Counter,
    /// The word on which sleepers wait.
    wake_ups: AtomicU32,
    sleepers: WaitQueue,
}

/// What a sleeper knew before it checked its condition. One that is dropped costs the next
/// notification a system call.
#[derive(Debug)]
#[must_use]
pub(crate) struct Ticket(u32);

impl EventCount {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                tickets: AtomicU64::new(0),
                woken: Counter::new(),
                wake_ups: AtomicU32::new(0),
                sleepers: WaitQueue::new(),
            }
        }
    }

    pub(crate) fn ticket(&self) -> Ticket {
        let ticket = Ticket(self.wake_ups.load(Relaxed));
        // ORDERING: pairs with the exchange in `notify_all`. The caller's check sees what was done
        // before an earlier one, and a later one changes `wake_ups` after the load above. Loom
        // shows only the first, since its loads never see later stores.
        // Model: `no_notification_is_lost`.
        self.tickets.fetch_add(1, AcqRel);
        ticket
    }

    /// Sleeps until there has been a notification since `ticket`, until `limit` has passed, or for
    /// no reason.
    pub(crate) fn wait(&self, ticket: Ticket, limit: Option<Duration>) {
        super::assert_may_sleep();
        self.sleepers.wait(&self.wake_ups, ticket.0, limit);
    }

    /// Wakes every sleeper. It takes no lock and allocates nothing, so a reader or a signal handler
    /// may call it.
    pub(crate) fn notify_all(&self) {
        // ORDERING: pairs with `ticket`. Model: `no_notification_is_lost`.
        let tickets = self.tickets.fetch_add(0, AcqRel);
        if tickets != self.woken.get() {
            self.wake_ups.fetch_add(1, Relaxed);
            #[cfg(all(test, not(rcu_loom)))]
            tests::BEFORE_WAKING.take().into_iter().for_each(|it| it());
            self.sleepers.wake_all(&self.wake_ups);
            // A late store of an older count only costs one more system call.
            self.woken.set(tickets);
        }
    }
}

#[cfg(all(test, not(rcu_loom)))]
mod tests {
    use std::cell::Cell;
    use std::sync::mpsc;
    use std::thread;

    use super::*;

    thread_local!(pub(super) static BEFORE_WAKING: Cell<Option<fn()>> = const { Cell::new(None) });

    #[test]
    fn only_a_finished_wake_up_spares_the_next_notification_its_own() {
        static CHANGED: EventCount = EventCount::new();
        fn wakes() -> bool {
            BEFORE_WAKING.set(Some(|| ()));
            CHANGED.notify_all();
            BEFORE_WAKING.take().is_none()
        }
        assert!(!wakes());
        let _sleeper = CHANGED.ticket();
        BEFORE_WAKING.set(Some(|| assert!(wakes())));
        CHANGED.notify_all();
        assert!(BEFORE_WAKING.take().is_none());
        assert!(!wakes());
    }

    #[test]
    fn threads_that_take_turns_lose_no_wake_up() {
        const THREADS: u32 = 3;
        const TURNS: u32 = if cfg!(miri) { 30 } else { 3_000 };
        static CHANGED: EventCount = EventCount::new();
        static TURN: AtomicU32 = AtomicU32::new(0);
        let (done, finished) = mpsc::channel();
        for (first, done) in (0..THREADS).zip(std::iter::repeat(done)) {
            thread::spawn(move || {
                for turn in (first..TURNS).step_by(THREADS as usize) {
                    let mut ticket = CHANGED.ticket();
                    while TURN.load(Relaxed) != turn {
                        CHANGED.wait(ticket, None);
                        ticket = CHANGED.ticket();
                    }
                    TURN.store(turn + 1, Relaxed);
                    CHANGED.notify_all();
                }
                done.send(()).unwrap();
            });
        }
        for _ in 0..THREADS {
            finished.recv_timeout(Duration::from_secs(120)).unwrap();
        }
    }

    #[test]
    fn a_wait_ends_at_its_limit_or_for_an_earlier_notification() {
        let (done, finished) = mpsc::channel();
        thread::spawn(move || {
            let changed = EventCount::new();
            changed.wait(changed.ticket(), Some(Duration::from_millis(1)));
            let ticket = changed.ticket();
            changed.notify_all();
            changed.wait(ticket, Some(Duration::MAX));
            done.send(()).unwrap();
        });
        finished.recv_timeout(Duration::from_secs(120)).unwrap();
    }
}
