//! One domain, put together: its parts, each thread's state, and [`Handle`], their public front.
//!
//! # Lock order
//! - Settings, the queue registry, the slot pool, the tree's growth, nodes from leaf to root.
//! - A queue, the frees that holds keep back, an offloaded list.
//! - A queue, then any lock of the holds, the requests or the pool.
//! - The requests or the pool, then the spawner.
//!
//! No lock that a reader or a writer can need is held while readers are waited for, or while user
//! code runs.

mod barrier;
mod call;
mod configure;
mod future;
mod hold;
mod lifecycle;
mod local;
mod read;
mod signal_safe;
mod wait;

use std::time::Duration;

pub use barrier::BarrierFuture;
pub use future::GraceFuture;
use lifecycle::Lifecycle;
pub use lifecycle::shutdown_all;
#[cfg(rcu_loom)]
pub use local::exit_thread;
pub use local::{HoldCallbacks, Local, UnderLock};
pub use read::{OwnedSection, Section};
pub use signal_safe::SignalSafeSection;

use crate::gp_thread::GpThread;
use crate::grace::{Driver, GracePeriods};
use crate::hold::{Holds, Reclaimer};
use crate::invoke::{Invoker, Pool};
use crate::queue::{Nocb, RcuData, Registry, TakeHeld};
use crate::reader::Readers;
use crate::report::Reporter;
use crate::request::Requests;
use crate::settings::Settings;
use crate::stats::Stats;
use crate::sync::{LocalKey, const_fn};
use crate::threads::{Spawner, Threads};
use crate::throttle::{Pressure, Throttle};

/// All the shared state of one domain. It allocates nothing until it is used.
#[derive(Debug)]
#[doc(alias = "rcu_state")]
pub struct Engine {
    readers: Readers,
    queues: Registry,
    requests: Requests,
    grace: GracePeriods,
    pool: Pool,
    holds: Holds,
    pressure: Pressure,
    spawner: Spawner,
    settings: Settings,
    lifecycle: Lifecycle,
    reporter: Reporter,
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
                queues: Registry::new(),
                requests: Requests::new(first),
                grace: GracePeriods::new(first),
                pool: Pool::new(),
                holds: Holds::new(),
                pressure: Pressure::new(),
                spawner: Spawner::new(),
                settings: Settings::new(batch_delay),
                lifecycle: Lifecycle::new(),
                reporter: Reporter::new(name),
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
            engine.pressure.fill(&engine.queues, &mut stats);
            engine.reporter.fill(&mut stats);
        }
        stats
    }

    // Each lower layer is given the parts that it uses, and no others.

    fn threads(self) -> Threads {
        Threads {
            spawner: &self.engine.spawner,
            settings: &self.engine.settings,
            reporter: &self.engine.reporter,
        }
    }

    fn with_driver<R>(self, drive: impl FnOnce(Driver<'_>) -> R) -> R {
        self.local.with(|local| {
            drive(Driver {
                grace: &self.engine.grace,
                readers: &self.engine.readers,
                settings: &self.engine.settings,
                reporter: &self.engine.reporter,
                own: &local.slots,
                callbacks_pending: &|| self.stats().callbacks_pending,
            })
        })
    }

    fn with_gp_thread(self, work: impl FnOnce(GpThread<'_>)) {
        self.with_driver(|driver| {
            work(GpThread {
                requests: &self.engine.requests,
                grace: &self.engine.grace,
                driver,
                pool: &self.engine.pool,
                reclaimer: self.reclaimer(),
                reporter: &self.engine.reporter,
            });
        });
    }

    #[inline(always)]
    fn take_held(self) -> impl TakeHeld {
        move |block, list| self.reclaimer().take_held(block, list)
    }

    pub(crate) fn reclaimer(self) -> Reclaimer {
        Reclaimer {
            holds: &self.engine.holds,
            grace: &self.engine.grace,
            requests: &self.engine.requests,
            pool: &self.engine.pool,
        }
    }

    fn invoker(self) -> Invoker {
        Invoker {
            reporter: &self.engine.reporter,
            settings: &self.engine.settings,
        }
    }

    /// Runs a `batch` of the callbacks of `list`.
    fn do_batch(self, list: &'static Nocb, batch: impl FnOnce()) {
        let outer = self.local.with(|local| local.running.replace(Some(list)));
        self.invoker().do_batch(&list.counts, batch);
        self.local.with(|local| local.running.set(outer));
    }

    /// Takes a scheduled list up to so many `items` further. True if it stays scheduled.
    fn run_list(self, list: &'static Nocb, items: usize) -> bool {
        let invoke = |call| self.invoker().invoke(call);
        self.do_batch(list, || list.run(items, self.take_held(), invoke));
        list.end_batch()
    }

    fn stand_in_for_pool(self) {
        self.engine
            .pool
            .stand_in(|list, items| self.run_list(list, items));
    }

    fn with_throttle(self, data: &'static RcuData, work: impl FnOnce(Throttle<'_>)) {
        self.with_driver(|driver| {
            work(Throttle {
                data,
                pressure: &self.engine.pressure,
                queues: &self.engine.queues,
                requests: &self.engine.requests,
                driver,
                reclaimer: self.reclaimer(),
                pool: &self.engine.pool,
            });
        });
    }
}

/// Declares a static engine with this name and default batching delay, and gives its [`Handle`].
#[cfg(not(rcu_loom))]
#[macro_export]
macro_rules! engine {
    ($name:expr, $batch_delay:expr $(,)?) => {{
        static ENGINE: $crate::__private::Engine =
            $crate::__private::Engine::new($name, $batch_delay);
        $crate::__lasting_local! {
            static LOCAL: $crate::__private::Local = $crate::__private::Local::new();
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
