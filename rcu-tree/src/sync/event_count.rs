//! A way to sleep until something changes, whose waker never waits.
//!
//! # Protocol
//! A sleeper takes a [`Ticket`], checks its condition, and then waits with the ticket. A waker makes
//! the condition true, and then notifies. Both change one word, so either the ticket came later and
//! the check sees the change, or the notification ends the wait.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use super::{AtomicU32, WaitQueue, const_fn};

/// A ticket has been taken since the sleepers were last woken.
const SLEEPERS: u32 = 1;
/// The other bits count notifications.
const NOTIFICATION: u32 = 1 << 1;

/// It needs no reset after a fork.
#[derive(Debug)]
pub(crate) struct EventCount {
    state: AtomicU32,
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
            Self { state: AtomicU32::new(0), sleepers: WaitQueue::new() }
        }
    }

    pub(crate) fn ticket(&self) -> Ticket {
        // ORDERING: pairs with the addition in `notify_all`: the caller's check sees what was done
        // before any notification that the ticket counts. Model: `no_notification_is_lost`.
        Ticket(self.state.fetch_or(SLEEPERS, Acquire) | SLEEPERS)
    }

    /// Sleeps until there has been a notification since `ticket`, until `limit` has passed, or for
    /// no reason.
    pub(crate) fn wait(&self, ticket: Ticket, limit: Option<Duration>) {
        super::assert_may_sleep();
        self.sleepers.wait(&self.state, ticket.0, limit);
    }

    /// Wakes every sleeper. It takes no lock and allocates nothing, so a reader or a signal handler
    /// may call it.
    pub(crate) fn notify_all(&self) {
        // ORDERING: pairs with `ticket`. Model: `no_notification_is_lost`.
        if self.state.fetch_add(NOTIFICATION, Release) & SLEEPERS != 0 {
            // A ticket taken between these two steps no longer matches, or is woken below.
            self.state.fetch_and(!SLEEPERS, Relaxed);
            self.sleepers.wake_all(&self.state);
        }
    }
}

#[cfg(all(test, not(rcu_loom)))]
mod tests {
    use std::sync::mpsc;
    use std::thread;

    use super::*;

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
