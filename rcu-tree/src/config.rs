//! A domain's settings, and their limits.

use std::error::Error;
use std::fmt;
use std::time::Duration;

use crate::hooks::{CallbackHook, ThreadHook};
use crate::memory_meter::MemoryMeter;
use crate::stall::StallHandler;
use crate::sync::Instant;
use crate::tree::FANOUTS;
use crate::weight::Weighers;

/// The library's own frames, and a report of a panic, must fit.
const MIN_STACK_SIZE: usize = 64 << 10;

/// Where closures and destructors run once their grace period has passed.
///
/// Frees that run no destructor are always left to the writer while it keeps writing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RunCallbacks {
    /// On the domain's callback threads. Retiring a value is then safe under any lock, and a large
    /// drop stays off the request path.
    #[doc(alias = "nocb")]
    Offloaded,
    /// On the thread that queued them, [`batch_limit`](Config::batch_limit) at a time, during its
    /// later retirements. This is faster, but a writer must not retire anything while it holds a
    /// lock that one of its callbacks takes.
    ///
    /// They still go to a callback thread if the writer goes quiet, if a barrier waits for them,
    /// or if the writer is inside a read section, a container's lock or another callback. Every
    /// write to an `RcuHashMap` or `RcuHashSet` is inside a section, so it runs no destructor.
    OnWriter,
}

/// How readers and grace periods order their memory accesses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fences {
    /// Readers run no fence. When it must, a grace period calls `membarrier` (Linux, Android and
    /// FreeBSD) or `FlushProcessWriteBuffers` (Windows). As a setting, it falls back to `Real`
    /// wherever that call is missing or refused.
    ///
    /// If it is refused only after the first use, or the kernel lacks the memory for it, a thread
    /// moves itself to each CPU in turn as a substitute. That relies on the kernel really moving
    /// it, which gVisor appears not to do. There, choose `Real` if a filter will come later.
    Membarrier,
    /// Readers run a fence on entry and on exit, and `membarrier` is never called.
    Real,
}

/// The settings of one domain.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// How many callbacks a writer runs at a time, and how many queue entries (each a block of up
    /// to 256 callbacks) a callback thread runs before it turns to another queue. At least 1.
    /// Default: 7, which is as many frees of one size as glibc's per-thread cache takes.
    #[doc(alias = "blimit")]
    pub batch_limit: usize,
    /// One thread's backlog at which it calls for a grace period with no `batch_delay`, and lifts
    /// its batch limit if the last such has not ended. It is also how far a writer may get ahead of
    /// a callback thread. Above `low_mark`. Default: 10,000.
    #[doc(alias = "qhimark")]
    pub high_mark: usize,
    /// The backlog at which a lifted batch limit returns. Default: 100.
    #[doc(alias = "qlowmark")]
    pub low_mark: usize,
    /// How many bytes the domain's backlog may hold before bounded waits slow those of its writers
    /// that have more than an equal share of it. It is a brake, not a cap. Above zero.
    /// Default: 32 MiB.
    pub memory_budget: usize,
    /// Shows how much memory closures hold, and values that have a destructor and no
    /// [weigher](Self::weigh). With `None`, or where it cannot be read, each counts as 1 KiB of the
    /// budget. Default: the process's resident memory, where the system gives it.
    pub memory_meter: Option<MemoryMeter>,
    /// How many callbacks and frees the domain's backlog may hold, whatever their size, before its
    /// writers are slowed. At least 1. Default: 1,048,576.
    ///
    /// That many may be waiting to be dropped, so [weigh](Self::weigh) values that hold something
    /// scarce, such as a file descriptor, or give them a domain in which the marks are low.
    pub throttle_mark: usize,
    /// How much longer than `batch_delay` a backlog may wait before it is overdue. Only then is
    /// the memory that it holds measured. Above zero. `Duration::MAX` turns off every reason to
    /// slow a writer but `throttle_mark`. Default: 5 ms.
    pub throttle_age: Duration,
    /// How long callbacks gather before their grace period starts, unless someone waits for it or
    /// a queue is overloaded. Default: 1 ms, and zero in the `Bh` domain.
    pub batch_delay: Duration,
    /// How long a grace period may last before a warning. Each further warning comes when the wait
    /// has tripled. Above zero; `Duration::MAX` turns warnings off. Default: 21 s.
    pub stall_timeout: Duration,
    /// Takes stall warnings in place of stderr. Default: none.
    pub stall_handler: Option<StallHandler>,
    /// The most callback threads to run. They start as load calls for them. From 1 to 1,024.
    /// Default: 4.
    pub max_callback_threads: usize,
    /// The stack size in bytes of the threads that start from now on. At least 64 KiB. Default:
    /// `None`, which is 8 MiB or the environment's `RUST_MIN_STACK`, whichever is more.
    pub thread_stack_size: Option<usize>,
    /// Runs on each of the threads that start from now on. Default: none.
    pub thread_hook: Option<ThreadHook>,
    /// Surrounds each batch of closures and destructors. Default: none.
    pub callback_hook: Option<CallbackHook>,
    /// Where closures and destructors run. Default: [`RunCallbacks::Offloaded`].
    pub run_callbacks: RunCallbacks,
    /// Readers for each leaf of the tree. From 2 to 64, and fixed at first use. Default: 16.
    pub leaf_fanout: usize,
    /// Children for each inner node. From 2 to 64, and fixed at first use. Default: 64.
    pub inner_fanout: usize,
    /// The fences to use, fixed at first use. Choose [`Fences::Real`], in every domain, under a
    /// system-call filter that kills on `membarrier`. Default: [`Fences::Membarrier`].
    pub fences: Fences,
    pub(crate) weighers: Weighers,
}

impl Config {
    /// Says how many bytes a `T` owns beyond its own size, wherever this domain retires one: as a
    /// value, a key or an entry. They count toward [`memory_budget`](Self::memory_budget) from the
    /// write on, and nothing is estimated for a `T`. So they may be bytes that no meter can see, or
    /// stand for something scarce, such as an open file.
    ///
    /// `T` is the very type that the container is declared with: a weigher for `Vec<u8>` does not
    /// apply to an `Arc<Vec<u8>>`. A value counts each time that it is retired, even if it has
    /// other owners. A later weigher for `T` replaces this one.
    ///
    /// `bytes` runs on the writer, during the write, and perhaps under a list's lock. It should be
    /// quick, and take no lock that a writer may hold. If it panics, that is reported, the write
    /// goes on, and the value counts as one with no weigher.
    pub fn weigh<T: ?Sized + 'static>(&mut self, bytes: fn(&T) -> usize) {
        self.weighers.set(bytes);
    }

    pub(crate) fn with_batch_delay(batch_delay: Duration) -> Self {
        Self {
            batch_limit: 7,
            high_mark: 10_000,
            low_mark: 100,
            memory_budget: 32 << 20,
            memory_meter: Some(MemoryMeter::RESIDENT),
            throttle_mark: 1 << 20,
            throttle_age: Duration::from_millis(5),
            batch_delay,
            stall_timeout: Duration::from_secs(21),
            stall_handler: None,
            max_callback_threads: 4,
            thread_stack_size: None,
            thread_hook: None,
            callback_hook: None,
            run_callbacks: RunCallbacks::Offloaded,
            leaf_fanout: 16,
            inner_fanout: 64,
            fences: Fences::Membarrier,
            weighers: Weighers::default(),
        }
    }

    /// Checks each value against its limits.
    pub(crate) fn check_values(&self, before: &Self) -> Result<(), ConfigError> {
        const POSITIVE: &str = "must be above zero";
        const FANOUT: &str = "must be from 2 to 64";
        let marks_are_ordered = self.low_mark < self.high_mark;
        let high_mark_is_unchanged = self.high_mark == before.high_mark;
        first_error([
            (self.batch_limit > 0, "batch_limit", POSITIVE),
            (
                marks_are_ordered || high_mark_is_unchanged,
                "high_mark",
                "must be above `low_mark`",
            ),
            (marks_are_ordered, "low_mark", "must be below `high_mark`"),
            (self.memory_budget > 0, "memory_budget", POSITIVE),
            (self.throttle_mark > 0, "throttle_mark", POSITIVE),
            (!self.throttle_age.is_zero(), "throttle_age", POSITIVE),
            (!self.stall_timeout.is_zero(), "stall_timeout", POSITIVE),
            (
                (1..=1024).contains(&self.max_callback_threads),
                "max_callback_threads",
                "must be from 1 to 1024",
            ),
            (
                self.thread_stack_size.is_none_or(|it| it >= MIN_STACK_SIZE),
                "thread_stack_size",
                "must be at least 64 KiB",
            ),
            (FANOUTS.contains(&self.leaf_fanout), "leaf_fanout", FANOUT),
            (FANOUTS.contains(&self.inner_fanout), "inner_fanout", FANOUT),
        ])
    }

    /// Checks that nothing has changed that is fixed at first use.
    pub(crate) fn check_fixed(&self, in_use: &Self) -> Result<(), ConfigError> {
        const LATE: &str = "cannot change after the domain's first use";
        first_error([
            (self.leaf_fanout == in_use.leaf_fanout, "leaf_fanout", LATE),
            (
                self.inner_fanout == in_use.inner_fanout,
                "inner_fanout",
                LATE,
            ),
            (self.fences == in_use.fences, "fences", LATE),
        ])
    }
}

/// The settings that a writer needs, kept under its queue's lock.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    pub(crate) batch_limit: usize,
    pub(crate) runs_on_writer: bool,
    pub(crate) high_mark: u64,
    pub(crate) low_mark: u64,
    pub(crate) memory_budget: u64,
    pub(crate) throttle_mark: u64,
    pub(crate) overdue_after: Duration,
    pub(crate) stall_timeout: Duration,
    /// A moment that is the same for the whole domain, to count time from.
    pub(crate) epoch: Instant,
}

impl Tuning {
    pub(crate) fn new(config: &Config, epoch: Instant) -> Self {
        Self {
            batch_limit: config.batch_limit,
            runs_on_writer: config.run_callbacks == RunCallbacks::OnWriter,
            high_mark: config.high_mark as u64,
            low_mark: config.low_mark as u64,
            memory_budget: config.memory_budget as u64,
            throttle_mark: config.throttle_mark as u64,
            overdue_after: config.throttle_age.saturating_add(config.batch_delay),
            stall_timeout: config.stall_timeout,
            epoch,
        }
    }
}

fn first_error<const N: usize>(
    rules: [(bool, &'static str, &'static str); N],
) -> Result<(), ConfigError> {
    let broken = rules.into_iter().find(|&(holds, ..)| !holds);
    broken.map_or(Ok(()), |(_, field, rule)| Err(ConfigError { field, rule }))
}

/// A setting was out of range or came too late. No setting was changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    field: &'static str,
    rule: &'static str,
}

impl ConfigError {
    /// The name of the [`Config`] field at fault.
    pub fn field(&self) -> &'static str {
        self.field
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the RCU setting `{}` {}", self.field, self.rule)
    }
}

impl Error for ConfigError {}
