//! Retiring an object that both RCU readers and crossbeam readers may hold.
//!
//! # Protocol
//! 1. The writer queues an ordinary callback in the object's domain.
//! 2. After the grace period, that callback takes a [`Ticket`] and queues the drop in a private
//!    domain, [`CrossbeamEpoch`]. It does not block.
//! 3. There the drop waits until its ticket has passed. If it has not, it gives crossbeam a marker
//!    that covers every ticket issued so far, and flushes until the marker has run.
//!
//! Crossbeam has no thread and no way to wait: its epoch moves only while someone calls it. The
//! private domain lends step 3 a thread that may block without delaying anyone else's callbacks,
//! sleeps when it has no work, and is drained by `shutdown`.
//!
//! The grace period comes first so that no writer is ever throttled by a backlog that waits for
//! the epoch. Writers are usually pinned, and would be waiting for themselves.

use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_epoch::Shared;

use crate::Domain;
use crate::reclaim::Unlinked;

const FIRST_NAP: Duration = Duration::from_micros(100);
const LONGEST_NAP: Duration = Duration::from_millis(20);
const FIRST_WARNING: Duration = Duration::from_secs(21);

/// A flush moves the epoch by one step at most, and collects only a few of the bags that are
/// ahead of the marker.
const FLUSHES_BETWEEN_NAPS: usize = 64;

crate::domain!(
    /// It has no readers, only callbacks.
    CrossbeamEpoch
);

/// Drops an object once both a grace period of `domain` and a crossbeam epoch have passed.
///
/// Call it in place of crossbeam's `Guard::defer_destroy`. Each reader of the structure may then
/// hold either kind of guard, so they can move to RCU one at a time. A null pointer is ignored, and
/// so is a tag. It needs the `crossbeam-epoch` feature.
///
/// The caller may be pinned, or in a read section. No further call is needed: a background thread
/// moves the epoch along and runs the destructor, and may run other garbage of crossbeam's too.
/// While a pinned thread holds it up, it looks again every 20 ms, delays no other RCU callback,
/// slows no writer, and after 21 s warns on stderr.
///
/// [`rcu_barrier`](crate::rcu_barrier), [`Domain::shutdown`] and [`stats`](crate::stats) cover only
/// the grace period, not the epoch or the drop. [`shutdown`](crate::shutdown) covers all three, so
/// it waits for pinned threads and must not be called by one.
///
/// # Safety
/// - `object` is null or came from an `Owned` or a `Box`, and nothing else frees it.
/// - No new reader can reach it.
/// - Each reader that may still use it has held one guard since it loaded the pointer: a guard of
///   `domain`, or of crossbeam's **default** collector (`crossbeam_epoch::pin`).
///
/// # Examples
/// ```
/// use std::sync::Arc;
/// use std::sync::atomic::Ordering::AcqRel;
/// use crossbeam_epoch::{Atomic, Shared};
/// use rcu_core::{Global, retire_shared};
///
/// let value = Arc::new(());
/// let slot = Atomic::new(value.clone());
///
/// let pinned = crossbeam_epoch::pin();
/// let old = slot.swap(Shared::null(), AcqRel, &pinned);
/// // SAFETY: the swap unlinked it, and gave it to this thread alone.
/// unsafe { retire_shared(old, Global) };
/// rcu_core::rcu_barrier();
/// assert_eq!(Arc::strong_count(&value), 2); // This thread is still pinned.
///
/// drop(pinned);
/// rcu_core::shutdown();
/// assert_eq!(Arc::strong_count(&value), 1);
/// ```
#[doc(alias = "defer_destroy")]
pub unsafe fn retire_shared<T: Send + 'static, D: Domain>(object: Shared<'_, T>, _domain: D) {
    let Some(pointer) = NonNull::new(object.as_raw().cast_mut()) else {
        return;
    };
    // SAFETY: the caller's contract; an `Owned` of a sized type is a `Box`.
    let unlinked = unsafe { Unlinked::new(pointer) };
    D::call(move || {
        let ticket = Ticket::issue();
        CrossbeamEpoch::call(move || {
            ticket.wait();
            // SAFETY: the readers of both kinds that could see the object have finished.
            drop(unsafe { unlinked.into_box() });
        });
    });
}

/// A moment. It has passed once every thread that was pinned then has been unpinned.
#[derive(Clone, Copy)]
struct Ticket(u64);

static LAST_ISSUED: AtomicU64 = AtomicU64::new(0);
static LAST_PASSED: AtomicU64 = AtomicU64::new(0);

impl Ticket {
    fn issue() -> Self {
        // ORDERING: pairs with the load in `marker`, so the unlinking of every object that a marker
        // covers happens before the marker is deferred. No model: crossbeam's atomics are not loom's.
        Self(LAST_ISSUED.fetch_add(1, Release) + 1)
    }

    /// A closure for crossbeam to run, which passes every ticket issued so far.
    fn marker() -> impl FnOnce() + Send + 'static {
        // ORDERING: pairs with `issue`.
        let covered = LAST_ISSUED.load(Acquire);
        move || {
            // ORDERING: pairs with `has_passed`, and carries the readers' unpinning on to the drop.
            LAST_PASSED.fetch_max(covered, Release);
        }
    }

    fn has_passed(self) -> bool {
        // ORDERING: pairs with the closure of `marker`.
        LAST_PASSED.load(Acquire) >= self.0
    }

    fn wait(self) {
        if self.has_passed() {
            return;
        }
        let mut marker = Some(Self::marker());
        let began = Instant::now();
        let (mut nap, mut next_warning) = (FIRST_NAP, FIRST_WARNING);
        loop {
            for _ in 0..FLUSHES_BETWEEN_NAPS {
                // This runs other people's destructors, whose panics must not lose our object. The
                // panic hook has reported them.
                if catch_unwind(AssertUnwindSafe(|| flush(&mut marker))).is_err() {
                    marker = Some(Self::marker());
                }
                if self.has_passed() {
                    return;
                }
            }
            if began.elapsed() >= next_warning {
                warn_of_stall(next_warning);
                next_warning *= 3;
            }
            thread::sleep(nap);
            nap = (nap * 2).min(LONGEST_NAP);
        }
    }
}

/// Tries to move the epoch, after deferring `marker` if that is still to do.
fn flush(marker: &mut Option<impl FnOnce() + Send + 'static>) {
    let pinned = crossbeam_epoch::pin();
    if let Some(marker) = marker.take() {
        // A panic loses the rest of its bag, so the marker gets a bag of its own.
        pinned.flush();
        pinned.defer(marker);
    }
    pinned.flush();
}

fn warn_of_stall(waited: Duration) {
    // Not `eprintln!`, which panics if stderr is closed.
    let _ = writeln!(
        io::stderr(),
        "RCU: `retire_shared` has waited {waited:?} for a crossbeam epoch; a thread is still pinned"
    );
}
