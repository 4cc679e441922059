//! Where a callback sets out. [`Handle::after_enqueue`] takes it through the five steps in order.

use std::num::NonZeroUsize;
use std::ptr::NonNull;

use rcu_segcblist::{Callback, RcuHead};

use super::Handle;
use super::local::{self, Life};
use crate::config::Tuning;
use crate::queue::{Cost, Deferred, Item, Locked, RcuData};
use crate::request::Demand;
use crate::runtime::{self, Runtime};
use crate::trace::trace;
use crate::weight::Weight;
use crate::{context, os, sync};

/// The most that a writer runs at a time while its batch limit is lifted.
const LIFTED_LIMIT: usize = 4096;
/// The backlog is checked after each value that is known to be this large.
const LARGE_VALUE: usize = 16 << 10;

#[inline(never)]
fn coarse_millis(tuning: &Tuning) -> u64 {
    os::coarse_millis().unwrap_or_else(|| (sync::now() - tuning.epoch).as_millis() as u64)
}

impl Handle {
    /// Runs `callback` after a grace period.
    ///
    /// Nothing checks that a closure lives up to [`Cost::Lazy`], so every one is run as a
    /// [`Cost::Callback`].
    #[inline]
    pub fn defer(self, cost: Cost, callback: impl FnOnce() + Send + 'static) {
        let _ = cost;
        // SAFETY: a callback may do anything.
        unsafe { self.defer_unchecked(Cost::Callback, 0, callback) }
    }

    /// Like [`defer`](Self::defer), but believes `cost`, and counts `bytes` toward the memory
    /// budget until `callback` has run.
    ///
    /// # Safety
    /// With [`Cost::Lazy`], `callback` only frees memory. It neither unwinds nor uses RCU.
    #[doc(alias = "__call_rcu")]
    #[inline]
    pub unsafe fn defer_unchecked(
        self,
        cost: Cost,
        bytes: usize,
        callback: impl FnOnce() + Send + 'static,
    ) {
        self.enqueue(cost, cost.weight(bytes), Deferred::bare(callback));
    }

    /// Like [`defer_unchecked`](Self::defer_unchecked), for the free of a value that may be
    /// [held](Self::hold). If it is, `free` runs after the last release, on a callback thread.
    ///
    /// # Safety
    /// As for `defer_unchecked`. Also, if two frees with one `address` are pending at once, either
    /// keeps both values alive, as two counts of one `Arc` do.
    #[inline]
    pub unsafe fn defer_value(
        self,
        cost: Cost,
        bytes: usize,
        address: NonZeroUsize,
        free: impl FnOnce() + Send + 'static,
    ) {
        self.enqueue(cost, cost.weight(bytes), Deferred::freeing(address, free));
    }

    /// [`defer_unchecked`](Self::defer_unchecked) with a weight, which may be exact at any cost.
    ///
    /// # Safety
    /// As for `defer_unchecked`.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn defer_weighed(
        self,
        cost: Cost,
        weight: Weight,
        callback: impl FnOnce() + Send + 'static,
    ) {
        self.enqueue(cost, weight, Deferred::bare(callback));
    }

    /// [`defer_value`](Self::defer_value) with a weight.
    ///
    /// # Safety
    /// As for `defer_value`.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn defer_weighed_value(
        self,
        cost: Cost,
        weight: Weight,
        address: NonZeroUsize,
        free: impl FnOnce() + Send + 'static,
    ) {
        self.enqueue(cost, weight, Deferred::freeing(address, free));
    }

    /// Whether any type has a [weigher](crate::Config::weigh).
    #[doc(hidden)]
    #[inline]
    pub fn has_weighers(self) -> bool {
        self.engine.settings.has_weighers()
    }

    /// What `values` own beyond their own size. `None` if `T` has no weigher, and then they are not
    /// visited, or if it panics.
    #[doc(hidden)]
    #[inline(never)]
    pub fn weigh<'a, T: ?Sized + 'static>(
        self,
        values: impl IntoIterator<Item = &'a T>,
    ) -> Option<usize> {
        let (weigher, mut total) = (self.engine.settings.weigher::<T>()?, None);
        let weights = values.into_iter().map(weigher);
        let add_up = || total = Some(weights.fold(0, usize::saturating_add));
        context::as_callback(|| self.engine.reporter.contain("a weigher", add_up));
        total
    }

    #[inline(always)]
    fn enqueue(self, cost: Cost, weight: Weight, call: Deferred) {
        let runtime = match cost {
            Cost::Lazy => Runtime::NONE,
            Cost::Callback => Runtime::current(),
        };
        let data = self.own_data();
        let mut lists = data.lock();
        if weight.bytes >= LARGE_VALUE {
            lists[cost].enqueue_alone(call, weight, &runtime);
            lists.writer.check_next();
        } else {
            lists[cost].enqueue(call, weight, &runtime);
        }
        self.enqueued(cost, data, lists);
    }

    /// Calls `callback(head)` after a grace period, and allocates nothing for it, unless it has a
    /// runtime to remember. A head that is queued already is reported and ignored.
    ///
    /// # Safety
    /// `head` stays valid and in place until the callback begins, and the callback is safe to call
    /// with it, once, on any thread.
    pub unsafe fn call_head(self, head: NonNull<RcuHead>, callback: Callback) {
        // SAFETY: the caller's contract.
        let Some(item) = (unsafe { Item::from_head(head, callback) }) else {
            return self.engine.reporter.warn(format_args!(
                "the `RcuHead` at {head:p} was queued twice; the second call is ignored"
            ));
        };
        if !Runtime::current().is_none() {
            // SAFETY: a queued call runs after a grace period.
            return self.enqueue(Cost::Callback, Weight::UNKNOWN, unsafe { item.into_call() });
        }
        let data = self.own_data();
        let mut lists = data.lock();
        lists[Cost::Callback].enqueue_head(item);
        self.enqueued(Cost::Callback, data, lists);
    }

    #[inline]
    pub(super) fn own_data(self) -> &'static RcuData {
        let data = self.local.with(|local| local.data.get());
        data.unwrap_or_else(|| self.lease_data())
    }

    #[cold]
    fn lease_data(self) -> &'static RcuData {
        let engine = self.engine;
        let lease = || engine.queues.lease(&engine.readers);
        let (life, data) = self.leasing(|| (self.attach(), lease()));
        if life == Life::Exiting {
            engine.queues.give_back(data);
        }
        self.local.with(|local| local.data.set(Some(data)));
        data
    }

    #[inline(always)]
    fn enqueued(self, cost: Cost, data: &'static RcuData, mut locked: Locked) {
        let lists = &mut *locked;
        if cost == Cost::Lazy {
            // One free for each allocation keeps the allocator on its fastest path.
            lists[cost].free_one(self.take_held());
        }
        let millis = || coarse_millis(&lists.tuning);
        if lists.writer.tick(cost == Cost::Callback, millis) {
            self.after_enqueue(cost, data, locked);
        } else if cost == Cost::Callback && lists.is_batch_due() {
            lists[cost].gather_batch();
            drop(self.invoke_callbacks(data, locked));
        }
    }

    /// Runs every hundred retirements or so, and whenever `rcu_gp` may not know of them.
    #[cold]
    #[doc(alias = "__call_rcu_core")]
    fn after_enqueue(self, cost: Cost, data: &'static RcuData, mut lists: Locked) {
        let engine = self.engine;
        let (grace, requests) = (&engine.grace, &engine.requests);
        let (now, tuning, at) = (sync::now(), lists.tuning, data.position());

        // 1. Queue: count what was added, and label what is sealed.
        let callbacks = data.nocb(Cost::Callback).counts.position();
        let stride = lists.writer.begin_check(now);
        lists.writer.is_lifted &= callbacks.backlog() > tuning.low_mark;
        let is_first = !std::mem::replace(&mut lists.is_watched, true) && requests.announce(data);
        let (mut target, gp_seq) = (lists.accelerate(grace), grace.current());
        let is_overloaded = lists.writer.claim_overload(at, target, gp_seq, &tuning);
        if is_overloaded {
            // `rcu_gp` passes over a locked queue, and would force the grace period without the rest.
            lists.seal();
            target = lists.accelerate(grace);
        }
        let waited = lists.writer.note_request(target, gp_seq, now);
        // Once the queue is unlocked this call's own callback may get ready, and it is for a later one.
        lists[Cost::Callback].gather_batch();
        drop(lists);

        // 2. Request.
        if !requests.request(Some(data.leaf), target) && is_first {
            // The request that stopped ours may have lost its CPU before it could post (Q2).
            requests.post(Demand::Batched);
        }
        if is_overloaded {
            requests.post(Demand::Soon);
            trace!(
                engine.reporter,
                DEBUG,
                "rcu_overload",
                backlog = at.backlog()
            );
        }

        // 3. The grace period is the business of `rcu_gp`, unless that is missing or stuck.
        if os::HAS_THREADS && requests.lacks_thread() {
            self.with_gp_thread(|it| it.stand_in(&[data], false));
        }
        if waited >= tuning.stall_timeout && !context::is_under_lock() {
            self.with_gp_thread(|it| it.warn_if_overdue());
        }

        // 4. Invoke what is the writer's: a few more frees than were queued, so that it catches up.
        let mut lists = data.lock();
        lists[Cost::Lazy].free(stride as usize / 32 + 1, self.take_held());
        if cost == Cost::Callback && tuning.runs_on_writer {
            lists = self.invoke_callbacks(data, lists);
        }

        // 5. Back-pressure.
        self.check_backlog(data, lists);
    }

    /// Slows this thread if its backlog calls for that. Where there are no threads to wait for, it
    /// does their work instead, after every retirement, as soon as it may run callbacks.
    pub(super) fn check_backlog(self, data: &'static RcuData, mut lists: Locked) {
        if os::HAS_THREADS {
            self.with_throttle(data, |it| it.check(lists, local::put_off_until_exit));
            // Under a container's lock, this check is made again at the unlock.
            if !context::is_under_lock() {
                context::as_callback(runtime::release_ended);
            }
            return;
        }
        lists.writer.check_next();
        drop(lists);
        if context::is_in_callback()
            || context::put_off_until_unlock()
            || local::put_off_until_exit()
        {
            return;
        }
        self.with_gp_thread(|it| it.stand_in(&[data], false));
        let jobs = {
            let mut lists = data.lock();
            Cost::ALL.map(|cost| lists[cost].offload(false))
        };
        self.engine.pool.submit(jobs);
        self.stand_in_for_pool();
    }

    /// For `OnWriter`: runs the gathered callbacks, or offloads them if this thread may not.
    #[inline(never)]
    fn invoke_callbacks(self, data: &'static RcuData, mut lists: Locked) -> Locked {
        let may_run = local::may_run_callbacks() && Runtime::can_be_entered();
        let batch = may_run.then(|| lists[Cost::Callback].begin_batch());
        if let Some(mut done) = batch.flatten() {
            let lifted = LIFTED_LIMIT * usize::from(lists.writer.is_lifted);
            let limit = lists.tuning.batch_limit.max(lifted);
            drop(lists);
            let (list, invoker) = (data.nocb(Cost::Callback), self.invoker());
            let invoke = |call| invoker.invoke(call);
            self.do_batch(list, || done.run(limit, list, self.take_held(), invoke));
            lists = data.lock();
            lists[Cost::Callback].end_batch(done);
        }
        let Some(job) = lists[Cost::Callback].offload(may_run) else {
            return lists;
        };
        drop(lists);
        self.engine.pool.submit([Some(job), None]);
        data.lock()
    }
}

#[cfg(all(test, not(rcu_loom)))]
mod tests {
    use std::sync::Mutex;
    use std::time::Duration;

    use crate::{Cost, Haste, RunCallbacks, ThreadHook};

    #[test]
    fn a_writer_runs_a_callback_only_in_a_later_call_than_the_one_that_queued_it() {
        static GATE: Mutex<()> = Mutex::new(());
        let _closed = GATE.lock().unwrap();
        let engine = crate::engine!("Later", Duration::ZERO);
        let configured = engine.configure(|config| {
            config.run_callbacks = RunCallbacks::OnWriter;
            config.thread_hook = Some(ThreadHook::new(|_| drop(GATE.lock())));
        });
        configured.unwrap();
        let (data, grace) = (engine.own_data(), &engine.engine.grace);
        engine.defer(Cost::Callback, || ());

        // What `rcu_gp` does if the writer loses its CPU in mid call, and then the rest of the call.
        data.lock().seal();
        data.lock().accelerate(grace);
        engine.synchronize(Haste::Normal);
        data.lock().advance(grace);
        drop(engine.invoke_callbacks(data, data.lock()));
        assert_eq!(data.position().invoked, 0);

        data.lock().writer.check_next();
        engine.defer(Cost::Callback, || ());
        assert_eq!(data.position().invoked, 1);
    }

    #[test]
    fn a_forced_grace_period_covers_the_backlog_though_rcu_gp_never_gets_the_queue() {
        const HIGH_MARK: usize = 300;
        static GATE: Mutex<()> = Mutex::new(());
        let _closed = GATE.lock().unwrap();
        let engine = crate::engine!("Forced", Duration::ZERO);
        let configured = engine.configure(|config| {
            config.high_mark = HIGH_MARK;
            config.thread_hook = Some(ThreadHook::new(|_| drop(GATE.lock())));
        });
        configured.unwrap();
        let data = engine.own_data();
        for queued in 1..=HIGH_MARK {
            data.lock().writer.check_next();
            engine.defer(Cost::Callback, || ());
            engine.synchronize(Haste::Normal);
            let mut lists = data.lock();
            lists.advance(&engine.engine.grace);
            assert_eq!(lists.needed().is_some(), queued < HIGH_MARK);
        }
    }
}
