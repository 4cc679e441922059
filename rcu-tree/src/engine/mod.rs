//! One domain, put together: the calls that users make, and the threads that serve them.
//!
//! # Lock order
//! - Settings, the queue registry, a queue, the inbox or the pool, the spawner.
//! - The slot pool, the tree's growth, nodes from leaf to root.
//! - The role's bed, the clock.
//!
//! No lock that a reader or a writer can need is held while readers are waited for, or while user
//! code runs.

mod barrier;
mod future;
mod gp_thread;
mod inbox;
mod lifecycle;
mod local;
mod queueing;
mod read;
mod settings;
mod spawner;
mod throttle;
mod trace;
mod wait;
mod workers;

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub use barrier::BarrierFuture;
pub use future::GraceFuture;
use inbox::Inbox;
use lifecycle::Lifecycle;
pub use lifecycle::shutdown_all;
#[cfg(rcu_loom)]
pub use local::exit_thread;
pub use local::{HoldCallbacks, Local};
pub use read::{OwnedSection, Section};
use settings::Settings;
use spawner::Spawner;

use crate::callbacks::{Pool, Queues};
use crate::grace::GracePeriods;
use crate::reader::Readers;
use crate::report::Reporter;
use crate::stats::Stats;
use crate::sync::{AtomicU64, LocalKey, const_fn};

/// All the shared state of one domain. It allocates nothing until it is used.
#[derive(Debug)]
pub struct Engine {
    readers: Readers,
    grace: GracePeriods,
    queues: Queues,
    pool: Pool,
    inbox: Inbox,
    spawner: Spawner,
    settings: Settings,
    lifecycle: Lifecycle,
    reporter: Reporter,
    throttled_nanos: AtomicU64,
    stalls: AtomicU64,
}

impl Engine {
    const_fn! {
        /// An engine whose callbacks gather for `batch_delay` unless it is configured otherwise.
        pub const fn new(name: &'static str, batch_delay: Duration) -> Self {
            #[cfg(not(rcu_loom))]
            let first = rcu_segcblist::GpSeq::INITIAL;
            #[cfg(rcu_loom)]
            let first = crate::sync::model::first_seq();
            Self {
                readers: Readers::new(first),
                grace: GracePeriods::new(first),
                queues: Queues::new(),
                pool: Pool::new(),
                inbox: Inbox::new(first),
                spawner: Spawner::new(),
                settings: Settings::new(batch_delay),
                lifecycle: Lifecycle::new(),
                reporter: Reporter::new(name),
                throttled_nanos: AtomicU64::new(0),
                stalls: AtomicU64::new(0),
            }
        }
    }
}

/// An engine together with its thread-local. Made by [`engine!`](crate::engine!).
///
/// It is two constants, so that a call through it compiles to direct addresses.
#[derive(Clone, Copy, Debug)]
pub struct Handle {
    engine: &'static Engine,
    local: &'static LocalKey<Local>,
}

impl Handle {
    /// # Safety
    /// `engine` and `local` are used with each other and with nothing else.
    #[doc(hidden)]
    #[inline(always)]
    pub const unsafe fn new(engine: &'static Engine, local: &'static LocalKey<Local>) -> Self {
        Self { engine, local }
    }

    /// Reads the counters. It does not count as a use of the engine.
    pub fn stats(self) -> Stats {
        let engine = self.engine;
        let mut stats = Stats::default();
        if engine.readers.has_started() {
            engine.readers.fill(&mut stats);
            engine.grace.fill(&mut stats);
            engine.queues.fill(&mut stats);
            stats.callbacks_panicked = engine.reporter.panics();
            stats.throttled_time = Duration::from_nanos(engine.throttled_nanos.load(Relaxed));
            stats.stalls = engine.stalls.load(Relaxed);
        }
        stats
    }
}

/// Declares a static engine with this name and default batching delay, and gives its [`Handle`].
#[cfg(not(rcu_loom))]
#[macro_export]
macro_rules! engine {
    ($name:expr, $batch_delay:expr $(,)?) => {{
        static ENGINE: $crate::__private::Engine =
            $crate::__private::Engine::new($name, $batch_delay);
        ::std::thread_local! {
            static LOCAL: $crate::__private::Local = const { $crate::__private::Local::new() };
        }
        // SAFETY: both are private to this block.
        unsafe { $crate::Handle::new(&ENGINE, &LOCAL) }
    }};
}

/// Declares an engine that is new in each execution. Time stands still, so it has no delay.
#[cfg(rcu_loom)]
#[macro_export]
macro_rules! engine {
    ($name:expr, $batch_delay:expr $(,)?) => {{
        let _: ::std::time::Duration = $batch_delay;
        $crate::__private::loom::lazy_static! {
            static ref ENGINE: &'static $crate::__private::Engine = $crate::model::leak(
                $crate::__private::Engine::new($name, ::std::time::Duration::ZERO),
            );
        }
        $crate::__private::loom::thread_local! {
            static LOCAL: $crate::__private::Local = $crate::__private::Local::new();
        }
        // SAFETY: both are private to this block.
        unsafe { $crate::Handle::new(*ENGINE, &LOCAL) }
    }};
}
