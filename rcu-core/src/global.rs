//! The kernel-named functions, which act on [`Global`] and [`Bh`].

use std::ptr::NonNull;

pub use rcu_tree::{CallbackHook, ThreadHook};

use crate::{
    Bh, Config, ConfigError, Domain, Global, GpState, OwnedGuard, RcuHead, ReadGuard, Retired,
    SignalSafeGuard, Stats,
};

/// Enters a read section, which lasts until the guard is dropped.
///
/// Any thread may call this at any time, with no set-up, also from a thread-local's destructor. A
/// signal handler or a global allocator must use [`rcu_read_lock_signal_safe`] instead.
///
/// A thread's first read takes a lock and allocates. After that, entering and leaving are wait-free:
/// a bounded number of steps with no lock, no allocation and no callback, whatever other threads do.
/// Only a thread that wrote inside the section may wait as it leaves. Usually they run no fence and no
/// atomic read-modify-write either. It takes a few of those to report to a grace period that has been
/// waiting for this thread, and to rejoin the domain after three grace periods with no read.
///
/// # Panics
/// Panics if this thread would hold more than 1,048,574 guards of the domain besides its first.
///
/// # Examples
/// ```
/// use rcu_core::{RcuPtr, rcu_read_lock};
///
/// let name = RcuPtr::new(Box::new("old"));
/// let guard = rcu_read_lock();
/// let seen = name.dereference(&guard);
/// name.assign(Box::new("new"));
/// assert_eq!(seen, Some(&"old")); // Not freed while the guard lives.
/// ```
#[doc(alias("rcu_read_lock_sched", "pin"))]
#[inline(always)]
#[track_caller]
pub fn rcu_read_lock() -> ReadGuard {
    Global::read_lock()
}

/// Enters a read section that may cross threads and `.await`s. See [`OwnedGuard`].
#[inline]
#[track_caller]
pub fn rcu_read_lock_owned() -> OwnedGuard {
    Global::read_lock_owned()
}

/// Enters a read section from a signal handler or a global allocator.
///
/// It works on any thread at any moment: before the domain's first use, and in the middle of any other
/// call of this library. Taking and dropping the guard uses no lock, allocator or thread-local, and
/// nor does a read that is given it: `get`, `dereference`, a list's `iter` or a map's lookups, as far as
/// the key's `Hash` and `Eq` allow. Calls that take their own guard, such as `load`, `pin` and `hold`,
/// are not signal-safe, and nor is any write.
///
/// It costs a fence and two atomic additions to a count that all such guards share, so it does not
/// scale as [`rcu_read_lock`] does.
///
/// # Examples
/// ```
/// use rcu_core::{RcuPtr, rcu_read_lock_signal_safe};
///
/// static CRASH_NOTE: RcuPtr<String> = RcuPtr::null();
///
/// extern "C" fn note_length(_signal: i32) -> usize {
///     let guard = rcu_read_lock_signal_safe();
///     CRASH_NOTE.dereference(&guard).map_or(0, String::len)
/// }
///
/// assert_eq!(note_length(0), 0);
/// CRASH_NOTE.assign(Box::new("loading".to_owned()));
/// assert_eq!(note_length(0), 7);
/// ```
#[doc(alias = "srcu_read_lock_nmisafe")]
#[inline]
pub fn rcu_read_lock_signal_safe() -> SignalSafeGuard {
    Global::read_lock_signal_safe()
}

/// Whether this thread holds a [`ReadGuard`]. Owned and signal-safe guards do not count.
///
/// # Examples
/// ```
/// assert!(!rcu_core::rcu_read_lock_held());
/// let _guard = rcu_core::rcu_read_lock();
/// assert!(rcu_core::rcu_read_lock_held());
/// ```
#[doc(alias = "rcu_read_ongoing")]
#[inline]
pub fn rcu_read_lock_held() -> bool {
    Global::read_lock_held()
}

/// Blocks until every read section that began before the call has ended.
///
/// Concurrent callers share grace periods. Queued callbacks may still be pending on return;
/// [`rcu_barrier`] waits for those.
///
/// # Ordering
/// For each read section, at least one of these holds, as if across a `SeqCst` fence:
///
/// - the whole section is ordered before everything that follows the wait; or
/// - everything that preceded the wait is ordered before the whole section.
///
/// The call is also a `SeqCst` fence for the caller. Every other way to wait gives the same
/// guarantee, from the call that begins the wait to the moment when it is seen to be over.
///
/// # Panics
/// Panics if this thread holds a [`ReadGuard`] of the domain, since it would wait for itself.
///
/// # Examples
/// ```
/// let state = rcu_core::get_state_synchronize_rcu();
/// rcu_core::synchronize_rcu();
/// assert!(rcu_core::poll_state_synchronize_rcu(state));
/// ```
#[doc(alias("synchronize_kernel", "synchronize_sched", "rcu_synchronize"))]
#[track_caller]
pub fn synchronize_rcu() {
    Global::synchronize();
}

/// [`synchronize_rcu`], trading CPU time and interrupts for latency.
///
/// It interrupts the readers sooner, and spins for some tens of microseconds before it sleeps.
/// Concurrent callers share the work. It cannot hurry a reader that has lost its CPU, so it is no
/// help when busy threads outnumber cores.
///
/// # Panics
/// As [`synchronize_rcu`] does.
///
/// # Examples
/// ```
/// let state = rcu_core::get_state_synchronize_rcu();
/// rcu_core::synchronize_rcu_expedited();
/// assert!(rcu_core::poll_state_synchronize_rcu(state));
/// ```
#[doc(alias = "synchronize_sched_expedited")]
#[track_caller]
pub fn synchronize_rcu_expedited() {
    Global::synchronize_expedited();
}

/// [`synchronize_rcu`] as a future, for any executor.
///
/// The wait counts from this call, not from the first poll. It blocks no thread, no callback can
/// hold it up, and it may be dropped at any time. A task that awaits it while holding a guard
/// waits for itself, and gets a stall warning.
///
/// # Examples
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let state = rcu_core::get_state_synchronize_rcu();
/// rcu_core::synchronize_rcu_async().await;
/// assert!(rcu_core::poll_state_synchronize_rcu(state));
/// # }
/// ```
pub fn synchronize_rcu_async() -> impl Future<Output = ()> + Send + Sync + Unpin + 'static {
    Global::synchronize_async()
}

/// Runs `callback` after every read section that began before the call has ended.
///
/// The callback runs exactly once, by default on a callback thread, and a thread's callbacks start
/// in the order queued. The [ordering guarantee](synchronize_rcu#ordering) holds from this call to
/// the callback's start. A callback may read, block, wait for a grace period and queue more; a
/// panic in it is reported and counted. Callbacks that are pending when the process exits never
/// run.
///
/// It is safe to call inside a read section and under any lock. A closure of up to three words
/// needs no allocation of its own. A thread whose callbacks pile up is slowed by bounded waits.
///
/// # What a callback finds
/// The same goes for the destructor of a retired value.
///
/// - With the `tokio` feature, it runs inside the runtime that is current at this call, so it may
///   call `tokio::spawn`. If that runtime has shut down by then, the task is dropped unrun. Other
///   runtimes can use a [`CallbackHook`].
/// - A callback thread blocks signals, and a process that it starts may inherit that. Have another
///   thread start the process, or clear the mask in `CommandExt::pre_exec`.
/// - On WebAssembly without threads, it runs in a write of the domain, perhaps
///   this one, or as the guard around that write drops. So do not write while holding a lock, or a
///   `RefCell` borrow, that it needs.
///
/// # Examples
/// ```
/// let (sender, receiver) = std::sync::mpsc::channel();
/// let guard = rcu_core::rcu_read_lock();
/// rcu_core::call_rcu(move || sender.send("done").unwrap());
/// assert!(receiver.try_recv().is_err());
/// drop(guard);
/// assert_eq!(receiver.recv(), Ok("done"));
/// ```
#[doc(alias("call_rcu_sched", "defer_rcu", "defer"))]
#[inline]
pub fn call_rcu(callback: impl FnOnce() + Send + 'static) {
    Global::call(callback);
}

/// [`call_rcu`] on an [`RcuHead`] that is part of the caller's object, so that nothing is
/// allocated for it. Under the `tokio` feature, calls inside a runtime share blocks as closures do.
///
/// If the head is queued already, that is reported on stderr and this call is ignored. It may be
/// queued again once its callback has begun.
///
/// # Safety
/// `head` must stay valid and in place until `callback` is called, and it must be sound to call
/// `callback(head)` once, on any thread. The callback gets this very pointer, so derive it from a
/// pointer to the whole object.
///
/// # Examples
/// ```
/// use std::ptr::NonNull;
/// use std::sync::Arc;
/// use rcu_core::{RcuHead, call_rcu_head, rcu_barrier};
///
/// #[repr(C)]
/// struct Peer {
///     head: RcuHead,
///     link: Arc<()>,
/// }
///
/// unsafe fn free_peer(head: NonNull<RcuHead>) {
///     // SAFETY: the head is the first field of a boxed `Peer`.
///     drop(unsafe { Box::from_raw(head.cast::<Peer>().as_ptr()) });
/// }
///
/// let link = Arc::new(());
/// let peer = Box::leak(Box::new(Peer { head: RcuHead::new(), link: link.clone() }));
/// // SAFETY: only the callback frees the peer.
/// unsafe { call_rcu_head(NonNull::from(peer).cast(), free_peer) };
/// rcu_barrier();
/// assert_eq!(Arc::strong_count(&link), 1);
/// ```
pub unsafe fn call_rcu_head(head: NonNull<RcuHead>, callback: unsafe fn(NonNull<RcuHead>)) {
    // SAFETY: the caller's contract.
    unsafe { Global::call_head(head, callback) }
}

/// Frees `old` after a grace period of its domain. Dropping it does the same.
///
/// Frees gather in blocks, so this seldom allocates. The
/// [ordering guarantee](synchronize_rcu#ordering) holds from this call to the free.
///
/// # Examples
/// ```
/// use rcu_core::{RcuPtr, kfree_rcu, rcu_barrier};
///
/// let value = std::sync::Arc::new(());
/// let pointer = RcuPtr::new(Box::new(value.clone()));
/// kfree_rcu(pointer.take().unwrap());
/// rcu_barrier();
/// assert_eq!(std::sync::Arc::strong_count(&value), 1);
/// ```
#[doc(alias("rcu_retire", "defer_destroy"))]
#[inline]
pub fn kfree_rcu<T: Send + Sync + 'static, D: Domain>(old: Retired<T, D>) {
    drop(old);
}

/// Blocks until every callback and free queued before the call, by any thread, has finished.
///
/// All that they did is ordered before the return. It does not cover callbacks that they queue in
/// turn, and with nothing queued it waits for no grace period.
///
/// It covers a value that was [held](crate::Held) if the last hold was dropped before the call. A hold
/// that one of the callbacks drops comes too late, and needs another barrier.
///
/// In a shared library's constructor no new thread can begin, nor on Windows in a thread-local's
/// destructor. If it needs one there, it runs the callbacks itself after about a second.
///
/// # Panics
/// Panics if this thread holds a [`ReadGuard`] of the domain, or is running a callback, a deferred
/// destructor or a stall handler.
///
/// # Examples
/// ```
/// let (sender, receiver) = std::sync::mpsc::channel();
/// rcu_core::call_rcu(move || sender.send("done").unwrap());
/// rcu_core::rcu_barrier();
/// assert_eq!(receiver.try_recv(), Ok("done"));
/// ```
#[doc(alias = "rcu_barrier_sched")]
#[track_caller]
pub fn rcu_barrier() {
    Global::barrier();
}

/// [`rcu_barrier`] as a future, for any executor.
///
/// It covers what was queued before this call, blocks no thread, and may be dropped at any time.
///
/// # Examples
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let (sender, receiver) = std::sync::mpsc::channel();
/// rcu_core::call_rcu(move || sender.send("done").unwrap());
/// rcu_core::rcu_barrier_async().await;
/// assert_eq!(receiver.try_recv(), Ok("done"));
/// # }
/// ```
pub fn rcu_barrier_async() -> impl Future<Output = ()> + Send + Sync + Unpin + 'static {
    Global::barrier_async()
}

/// Notes this moment, to ask later whether a grace period has passed since.
///
/// It requests nothing, so the state comes true only if something else needs a grace period.
/// [`cond_synchronize_rcu`] has an example.
pub fn get_state_synchronize_rcu() -> GpState {
    Global::get_state()
}

/// Like [`get_state_synchronize_rcu`], and the state comes true with no further call.
///
/// # Examples
/// ```
/// use rcu_core::*;
///
/// let guard = rcu_read_lock();
/// let state = start_poll_synchronize_rcu();
/// assert!(!poll_state_synchronize_rcu(state));
/// drop(guard);
/// while !poll_state_synchronize_rcu(state) {
///     std::thread::yield_now();
/// }
/// ```
pub fn start_poll_synchronize_rcu() -> GpState {
    Global::start_poll()
}

/// Whether a grace period has passed since `state` was taken. It never waits for a reader.
///
/// Once true it stays true, and gives the [ordering guarantee](synchronize_rcu#ordering).
/// [`start_poll_synchronize_rcu`] has an example.
#[must_use]
pub fn poll_state_synchronize_rcu(state: GpState) -> bool {
    Global::poll_state(state)
}

/// Blocks until a grace period has passed since `state` was taken, which may be at once.
///
/// # Panics
/// As [`synchronize_rcu`] does, even if there is nothing to wait for.
///
/// # Examples
/// ```
/// use rcu_core::*;
///
/// let state = get_state_synchronize_rcu();
/// // Other work goes here, during which a grace period may well pass.
/// cond_synchronize_rcu(state);
/// assert!(poll_state_synchronize_rcu(state));
/// ```
#[track_caller]
pub fn cond_synchronize_rcu(state: GpState) {
    Global::cond_synchronize(state);
}

/// [`rcu_read_lock`] in the [`Bh`] domain.
///
/// # Examples
/// ```
/// use rcu_core::*;
///
/// let next_hop = RcuCell::new_in(7, Bh);
/// assert_eq!(*next_hop.get(&rcu_read_lock_bh()), 7);
///
/// let _slow_reader = rcu_read_lock(); // Delays none of the following.
/// let (sender, receiver) = std::sync::mpsc::channel();
/// call_rcu_bh(move || sender.send("done").unwrap());
/// synchronize_rcu_bh();
/// rcu_barrier_bh();
/// assert_eq!(receiver.try_recv(), Ok("done"));
/// ```
#[inline(always)]
#[track_caller]
pub fn rcu_read_lock_bh() -> ReadGuard<Bh> {
    Bh::read_lock()
}

/// [`synchronize_rcu`] in the [`Bh`] domain. [`rcu_read_lock_bh`] has an example.
#[track_caller]
pub fn synchronize_rcu_bh() {
    Bh::synchronize();
}

/// [`call_rcu`] in the [`Bh`] domain. [`rcu_read_lock_bh`] has an example.
#[inline]
pub fn call_rcu_bh(callback: impl FnOnce() + Send + 'static) {
    Bh::call(callback);
}

/// [`rcu_barrier`] in the [`Bh`] domain. [`rcu_read_lock_bh`] has an example.
#[track_caller]
pub fn rcu_barrier_bh() {
    Bh::barrier();
}

/// Changes the settings of the [`Global`] domain, all together or not at all.
///
/// Most take effect at once, while the domain runs. The fanouts and the fences must be set before
/// its first use.
///
/// # Errors
/// Names the first field that is out of range or is changed too late.
///
/// # Panics
/// Panics if `change` calls `configure`.
///
/// # Examples
/// ```
/// use std::time::Duration;
/// use rcu_core::{StallHandler, configure};
///
/// configure(|config| {
///     config.stall_timeout = Duration::from_secs(2);
///     config.stall_handler = Some(StallHandler::new(|stall| eprintln!("warning: {stall}")));
/// })?;
/// assert_eq!(configure(|config| config.batch_limit = 0).unwrap_err().field(), "batch_limit");
/// # Ok::<(), rcu_core::ConfigError>(())
/// ```
#[track_caller]
pub fn configure(change: impl FnOnce(&mut Config)) -> Result<(), ConfigError> {
    Global::configure(change)
}

/// The counters of the [`Global`] domain. It waits for no reader and no callback.
///
/// # Examples
/// ```
/// let before = rcu_core::stats().grace_periods;
/// rcu_core::synchronize_rcu();
/// assert!(rcu_core::stats().grace_periods > before);
/// ```
pub fn stats() -> Stats {
    Global::stats()
}

/// Starts the threads of the [`Global`] domain now, where and how the calling thread runs.
///
/// A program need not call this. The first write starts them as they are needed, and on Linux they
/// then get the CPUs, policy and nice value of the process's main thread, as far as privileges
/// allow. Call it if the main thread is the wrong model, say because it will become a pinned
/// real-time poller, or before entering a sandbox.
///
/// It starts `rcu_gp` and all [`max_callback_threads`](Config::max_callback_threads), and returns
/// once each has run the [`ThreadHook`]. Those that are running already stay as they are, so call
/// [`shutdown`] first to move them. Call it again after that, after raising the cap, and in a forked
/// child. A thread that the system refuses is reported on stderr, and tried again later. It
/// waits only a second for one that cannot begin, as in a shared library's constructor.
///
/// However they start, the threads inherit everything else from the thread that starts them: its
/// namespaces, system-call filters and credentials.
///
/// # System calls
/// To follow the main thread, the library calls `getpid`, and from any other thread
/// `sched_getaffinity` and `sched_getattr`. Only where the two differ does it call
/// `sched_setaffinity`, `sched_setscheduler` or `setpriority`. A refusal is harmless. Under a filter
/// that kills for one of them, call this before the first write, in each domain that is written to:
/// the library then makes none of those calls.
///
/// # Panics
/// As [`rcu_barrier`] does.
///
/// # Examples
/// ```
/// use rcu_core::{ThreadHook, configure, start_threads};
///
/// let (sender, started) = std::sync::mpsc::channel();
/// let hook = ThreadHook::new(move |name| sender.send(name.to_owned()).unwrap());
/// configure(|config| config.thread_hook = Some(hook))?;
/// start_threads();
/// assert!(started.try_iter().any(|name| name == "rcu_gp"));
/// # Ok::<(), rcu_core::ConfigError>(())
/// ```
#[track_caller]
pub fn start_threads() {
    Global::start_threads();
}

/// Runs the pending callbacks of **every** domain, and joins the library's threads.
///
/// A process need not call this to exit. It is for unloading a library, for Valgrind and other leak
/// checkers, and for calls that need a process with one thread: `unshare(CLONE_NEWUSER)` fails from
/// the first write until this call.
///
/// It may be called twice, and any later use starts the threads again. Callbacks that are queued
/// meanwhile are drained too, for up to two seconds; after that they count as a later use. It waits
/// for no [`Held`](crate::Held): a value that is held is dropped after its last release, as always.
///
/// # Panics
/// As [`rcu_barrier`] does, for a guard of any domain.
///
/// # Examples
/// ```
/// rcu_core::call_rcu(|| rcu_core::call_rcu(|| ()));
/// rcu_core::shutdown();
/// assert_eq!(rcu_core::stats().callbacks_pending, 0);
/// ```
#[track_caller]
pub fn shutdown() {
    rcu_tree::shutdown_all();
}
