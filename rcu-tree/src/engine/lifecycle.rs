//! What concerns every domain of the process at once: `fork` and shutdown.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use super::Handle;
use crate::grace::Haste;
use crate::os;
use crate::request::Demand;
use crate::sync::{self, AtomicU32, Counter, Mutex, const_fn};

/// How long a shutdown goes on draining callbacks that were queued after it began.
const DRAIN_LIMIT: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(super) struct Lifecycle {
    is_enlisted: std::sync::atomic::AtomicBool,
    /// How many forks lie between this process and the one that started the engine.
    pub(super) forks: AtomicU32,
    /// How many shutdowns are draining the callbacks.
    draining: Counter,
    stopping: Mutex<()>,
}

impl Lifecycle {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self {
                is_enlisted: std::sync::atomic::AtomicBool::new(false),
                forks: AtomicU32::new(0),
                draining: Counter::new(),
                stopping: Mutex::new(()),
            }
        }
    }
}

/// The process's engines. The list takes no lock, which a fork could catch held, and so an engine
/// may be on it twice. It outlives any one model, so it is not made of the shim's atomics.
static ENGINES: std::sync::atomic::AtomicPtr<Enlisted> =
    std::sync::atomic::AtomicPtr::new(std::ptr::null_mut());

struct Enlisted {
    handle: Handle,
    next: *const Enlisted,
}

fn engines() -> impl Iterator<Item = Handle> {
    // SAFETY: entries are leaked, and do not change once they are on the list.
    let entry = |pointer: *const Enlisted| unsafe { pointer.as_ref::<'static>() };
    // ORDERING: pairs with the exchange in `enlist`.
    let first = entry(ENGINES.load(Acquire));
    std::iter::successors(first, move |this| entry(this.next)).map(|this| this.handle)
}

impl Handle {
    /// Called before any of the engine's locks is first taken.
    pub(super) fn enlist(self) {
        let is_enlisted = &self.engine.lifecycle.is_enlisted;
        // ORDERING: pairs with the store below, so a fork after this finds the engine listed.
        if cfg!(rcu_loom) || is_enlisted.load(Acquire) {
            return;
        }
        if engines().next().is_none() {
            os::on_fork(reset_after_fork);
        }
        let entry = Box::into_raw(Box::new(Enlisted {
            handle: self,
            next: std::ptr::null(),
        }));
        // ORDERING: pairs with the load in `engines`.
        let _always_ok = ENGINES.fetch_update(Release, Relaxed, |next| {
            // SAFETY: the entry is not shared until the exchange succeeds.
            unsafe { (*entry).next = next };
            Some(entry)
        });
        is_enlisted.store(true, Release);
    }

    /// Rebuilds the engine around the one thread that a fork leaves. Whatever the others were
    /// changing is abandoned, not repaired. Doing it twice is harmless. It allocates nothing, since
    /// a lost thread may hold the allocator's lock.
    ///
    /// # Safety
    /// No other thread exists, and this one holds none of the engine's locks.
    unsafe fn reset_after_fork(self) {
        let engine = self.engine;
        let own_slot = self.with_local_after_fork(|local| {
            local.slots.spare.set(None);
            local.data.set(None);
            local.running.set(None);
            local.slots.leased()
        });
        engine.lifecycle.forks.fetch_add(1, Relaxed);
        engine.lifecycle.draining.set(0);
        // SAFETY: the caller's contract, and the readers are reset before the grace periods.
        unsafe {
            engine.lifecycle.stopping.reset(());
            engine.spawner.reset_after_fork();
            engine.requests.reset_after_fork(engine.grace.current());
            engine.pressure.reset_after_fork();
            engine.pool.reset_after_fork();
            engine.queues.reset_after_fork();
            engine.holds.reset_after_fork();
            engine.readers.reset_after_fork(own_slot.flatten());
            engine.grace.reset_after_fork(&engine.readers);
            engine
                .settings
                .reset_after_fork(|config| self.apply(config));
        }
    }

    /// Runs this domain's callbacks and joins its threads. A later use starts them again.
    ///
    /// # Panics
    /// Panics inside a section or a callback.
    #[track_caller]
    pub fn shutdown(self) {
        shut_down(|| std::iter::once(self));
    }

    /// Whether a shutdown is waiting for the callbacks. Work that `rcu-core` spreads over a chain of
    /// them must then be done at once.
    #[doc(hidden)]
    pub fn is_shutting_down(self) -> bool {
        self.engine.lifecycle.draining.get() > 0
    }

    fn stop_threads(self) {
        let _one_at_a_time = self.engine.lifecycle.stopping.lock();
        let (requests, pool) = (&self.engine.requests, &self.engine.pool);
        let spawner = &self.engine.spawner;
        // One that has not begun cannot be joined, so all are left running.
        let Some(is_work_left) = requests.stop(spawner) else {
            return;
        };
        // What comes in meanwhile is a later use. It cannot wait for the callback threads to end,
        // since one of them may be awaiting a grace period.
        if is_work_left {
            requests.post(Demand::Revisit);
        }
        if pool.stop(spawner) {
            if !pool.start_threads(false) {
                requests.post(Demand::Revisit);
            }
            // Until a thread has begun, it does not keep a shared library loaded.
            spawner.await_new_threads_afresh();
        }
    }
}

/// # Safety
/// Only for the child of a fork.
unsafe extern "C" fn reset_after_fork() {
    for handle in engines() {
        // SAFETY: a child has one thread, which was in `fork`. No engine lock is held while user
        // code runs, but for a `configure` closure's, whose guard then unlocks an unlocked futex.
        unsafe { handle.reset_after_fork() };
    }
}

/// [`Handle::shutdown`] for every engine that has been used.
///
/// # Panics
/// Panics inside a section of any of them, or inside a callback.
#[track_caller]
pub fn shutdown_all() {
    shut_down(engines);
}

#[track_caller]
fn shut_down<I: Iterator<Item = Handle>>(handles: impl Fn() -> I) {
    for handle in handles() {
        handle.assert_may_block_on_callbacks("`shutdown`");
    }
    let started = || handles().filter(|handle| handle.engine.readers.has_started());
    let work = || {
        let totals = started().map(|handle| {
            handle.reclaimer().collect_all();
            handle.engine.queues.totals()
        });
        totals.fold((0, 0), |sum, it| (sum.0 + it.queued, sum.1 + it.returned))
    };
    let draining = Vec::from_iter(handles().map(|handle| &handle.engine.lifecycle.draining));
    draining.iter().for_each(|count| count.add(1));
    let mut first_drained = None;
    loop {
        let (queued, returned) = work();
        for handle in started() {
            handle.barrier();
            let needed = handle.engine.requests.needed();
            handle.with_driver(|it| it.wait_until(needed, Haste::Normal, None));
        }
        // Callbacks may queue more, and some never stop. They may release holds too, but that ends.
        let has_run_out = sync::now() - *first_drained.get_or_insert_with(sync::now) >= DRAIN_LIMIT;
        let after = work();
        if after == (queued, returned) || (has_run_out && after.0 != queued) {
            break;
        }
    }
    draining.iter().for_each(|count| count.subtract(1));
    started().for_each(Handle::stop_threads);
}
