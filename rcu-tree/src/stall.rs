//! What a stall warning says.

use std::fmt;
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

/// A warning that a grace period is overdue. `Display` gives the text that goes to stderr.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stall {
    /// The domain's name.
    pub domain: &'static str,
    /// What is wrong.
    pub cause: StallCause,
    /// How long it has been so.
    pub waited: Duration,
    /// The readers that the grace period waits for.
    pub holdouts: Vec<Holdout>,
    /// The callbacks and frees that are waiting.
    pub callbacks_pending: u64,
}

/// Why a grace period is overdue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StallCause {
    /// It waits for [`Stall::holdouts`].
    Readers,
    /// It was requested, but the grace-period thread has not responded. That thread is starved, or
    /// is blocked in a waker or a stall handler.
    NeverStarted,
}

/// A reader that a stalled grace period waits for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Holdout {
    /// Who it is.
    pub reader: Reader,
    /// True if it may be idle, but must read once more to show that it has moved to real fences.
    /// This happens only if a sandbox refuses both `membarrier` and `sched_setaffinity` after the
    /// first use.
    pub awaits_fence_switch: bool,
    /// Where it was taken, if it is an owned guard.
    pub taken_at: Option<&'static Location<'static>>,
    /// True if the guards that its thread had at the start are gone, but explicit ones that overlapped
    /// them have kept the section open. Tasks on one thread do that if they keep guards across awaits.
    pub guards_overlap: bool,
}

/// The owner of a read section.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reader {
    /// A thread.
    #[non_exhaustive]
    Thread {
        /// Its name, if it has one.
        name: Option<String>,
        /// Its id, as `top` and `gdb` show it. Known on Linux.
        os_id: Option<u64>,
        /// True if it has exited and left a guard behind.
        exited: bool,
    },
    /// An `OwnedGuard`, which belongs to no thread.
    OwnedGuard,
    /// One or more `SignalSafeGuard`s. They are only counted, so nothing says whose they are.
    SignalSafeGuard,
}

impl fmt::Display for Stall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            domain,
            waited,
            callbacks_pending,
            ..
        } = self;
        let what = match self.cause {
            StallCause::Readers => "a grace period has waited",
            StallCause::NeverStarted => "a requested grace period never started; it has waited",
        };
        write!(f, "RCU stall in domain {domain}: {what} {waited:.1?}, ")?;
        write!(f, "with {callbacks_pending} callbacks pending")?;
        // Owned guards from one place look alike, and there may be very many.
        for run in self
            .holdouts
            .chunk_by(|a, b| a == b && a.reader == Reader::OwnedGuard)
        {
            write!(f, "\n  held up by {}", run[0])?;
            if run.len() > 1 {
                write!(f, " (and {} more)", run.len() - 1)?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Holdout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.reader {
            Reader::OwnedGuard => f.write_str("an owned guard")?,
            Reader::SignalSafeGuard => f.write_str(
                "a signal-safe guard (one that was leaked, kept across a wait, or lost in a fork?)",
            )?,
            Reader::Thread {
                name,
                os_id,
                exited,
            } => {
                write!(f, "thread '{}'", name.as_deref().unwrap_or("<unnamed>"))?;
                if let Some(os_id) = os_id {
                    write!(f, " (OS id {os_id})")?;
                }
                if *exited {
                    f.write_str(", which has exited without dropping its guard")?;
                }
            }
        }
        if let Some(place) = self.taken_at {
            write!(f, " taken at {place}")?;
        }
        if self.guards_overlap {
            f.write_str(
                ", whose overlapping guards form one long section (across an await, use `hold`, \
                 `load`, `pin` or an owned guard instead)",
            )?;
        }
        if self.awaits_fence_switch {
            f.write_str(", which has not acknowledged the move to real fences")?;
        }
        Ok(())
    }
}

/// A function that takes stall warnings.
///
/// It runs on a thread that noticed the stall: the grace-period thread, or one that is waiting,
/// polling or retiring. It counts as a callback, so it may read and queue callbacks but not call a
/// barrier. It should return soon.
#[derive(Clone)]
pub struct StallHandler(Arc<dyn Fn(&Stall) + Send + Sync>);

impl StallHandler {
    /// Wraps `handler`.
    pub fn new(handler: impl Fn(&Stall) + Send + Sync + 'static) -> Self {
        Self(Arc::new(handler))
    }

    pub(crate) fn call(&self, stall: &Stall) {
        (self.0)(stall);
    }
}

impl fmt::Debug for StallHandler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("StallHandler(..)")
    }
}
