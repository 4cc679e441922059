//! Domains: independent engines, each named by a type.

use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::time::Duration;

use rcu_tree::{Cost, GpSeq, Handle, Haste};

use crate::marker::Invariant;
use crate::{Config, ConfigError, OwnedGuard, RcuHead, ReadGuard, SignalSafeGuard, Stats};

/// An independent RCU engine, with its own readers, grace periods, threads and settings.
///
/// A reader that is stuck in one domain delays nothing in another. Declare one with
/// [`domain!`](crate::domain!). Each method does for its domain what the function that it links to
/// does for [`Global`].
///
/// # Shared libraries
/// A shared library that has its own copy of this crate has its own domains too, `Global` included.
/// Do not hand it its host's containers, or take its own: one copy's guards protect nothing in the
/// other. Pass plain values or an `Arc` instead.
///
/// # Safety
/// Only [`domain!`](crate::domain!) may implement this trait.
pub unsafe trait Domain: Copy + Default + fmt::Debug + Send + Sync + 'static {
    /// The same engine on every call, and no other domain's.
    #[doc(hidden)]
    fn __engine() -> Handle;

    /// See [`rcu_read_lock`](crate::rcu_read_lock).
    #[doc(alias = "srcu_read_lock")]
    #[inline(always)]
    #[track_caller]
    fn read_lock() -> ReadGuard<Self> {
        ReadGuard::new()
    }

    /// See [`rcu_read_lock_owned`](crate::rcu_read_lock_owned).
    #[inline]
    #[track_caller]
    fn read_lock_owned() -> OwnedGuard<Self> {
        OwnedGuard::new()
    }

    /// See [`rcu_read_lock_signal_safe`](crate::rcu_read_lock_signal_safe).
    #[inline]
    fn read_lock_signal_safe() -> SignalSafeGuard<Self> {
        SignalSafeGuard::new()
    }

    /// See [`rcu_read_lock_held`](crate::rcu_read_lock_held).
    #[inline]
    fn read_lock_held() -> bool {
        Self::__engine().is_reading()
    }

    /// See [`synchronize_rcu`](crate::synchronize_rcu).
    #[doc(alias = "synchronize_srcu")]
    #[track_caller]
    fn synchronize() {
        Self::__engine().synchronize(Haste::Normal);
    }

    /// See [`synchronize_rcu_expedited`](crate::synchronize_rcu_expedited).
    #[track_caller]
    fn synchronize_expedited() {
        Self::__engine().synchronize(Haste::Expedited);
    }

    /// See [`synchronize_rcu_async`](crate::synchronize_rcu_async).
    fn synchronize_async() -> impl Future<Output = ()> + Send + Sync + Unpin + 'static {
        Self::__engine().synchronize_async()
    }

    /// See [`call_rcu`](crate::call_rcu).
    #[doc(alias = "call_srcu")]
    #[inline]
    fn call(callback: impl FnOnce() + Send + 'static) {
        Self::__engine().defer(Cost::Callback, callback);
    }

    /// See [`call_rcu_head`](crate::call_rcu_head).
    ///
    /// # Safety
    /// As for [`call_rcu_head`](crate::call_rcu_head).
    unsafe fn call_head(head: NonNull<RcuHead>, callback: unsafe fn(NonNull<RcuHead>)) {
        // SAFETY: the caller's contract.
        unsafe { Self::__engine().call_head(head, callback) }
    }

    /// See [`rcu_barrier`](crate::rcu_barrier).
    #[track_caller]
    fn barrier() {
        Self::__engine().barrier();
    }

    /// See [`rcu_barrier_async`](crate::rcu_barrier_async).
    fn barrier_async() -> impl Future<Output = ()> + Send + Sync + Unpin + 'static {
        Self::__engine().barrier_async()
    }

    /// See [`get_state_synchronize_rcu`](crate::get_state_synchronize_rcu).
    fn get_state() -> GpState<Self> {
        GpState(Self::__engine().get_state(), PhantomData)
    }

    /// See [`start_poll_synchronize_rcu`](crate::start_poll_synchronize_rcu).
    fn start_poll() -> GpState<Self> {
        GpState(Self::__engine().start_poll(), PhantomData)
    }

    /// See [`poll_state_synchronize_rcu`](crate::poll_state_synchronize_rcu).
    #[must_use]
    fn poll_state(state: GpState<Self>) -> bool {
        Self::__engine().poll_state(state.0)
    }

    /// See [`cond_synchronize_rcu`](crate::cond_synchronize_rcu).
    #[track_caller]
    fn cond_synchronize(state: GpState<Self>) {
        Self::__engine().cond_synchronize(state.0);
    }

    /// See [`configure`](crate::configure).
    ///
    /// # Errors
    /// As for [`configure`](crate::configure).
    #[track_caller]
    fn configure(change: impl FnOnce(&mut Config)) -> Result<(), ConfigError> {
        Self::__engine().configure(change)
    }

    /// See [`stats`](crate::stats).
    fn stats() -> Stats {
        Self::__engine().stats()
    }

    /// See [`start_threads`](crate::start_threads).
    #[track_caller]
    fn start_threads() {
        Self::__engine().start_threads();
    }

    /// Like [`shutdown`](crate::shutdown), for this domain alone.
    #[track_caller]
    fn shutdown() {
        Self::__engine().shutdown();
    }
}

/// Declares a [`Domain`]: a unit struct that names an engine of its own.
///
/// Reads cost the same in every domain. One that is never used starts no thread and allocates
/// nothing.
///
/// # Examples
/// ```
/// use rcu_core::{Domain, RcuCell, domain, synchronize_rcu};
///
/// domain!(
///     /// Reports read for seconds at a time.
///     pub Reports
/// );
///
/// let totals = RcuCell::new_in(vec![1, 2, 3], Reports);
/// let guard = Reports::read_lock();
/// synchronize_rcu(); // The global domain does not wait for it.
/// assert_eq!(totals.get(&guard).len(), 3);
/// ```
///
/// A replaced value is dropped some milliseconds later, so a fast writer can run out of whatever its
/// values hold. Give such values a domain with low marks, where the writer soon waits for the drops:
/// ```
/// use std::fs::File;
/// use rcu_core::{Domain, RcuCell, domain};
///
/// domain!(Files);
///
/// Files::configure(|config| {
///     config.low_mark = 4;
///     config.high_mark = 16;
///     config.throttle_mark = 32;
/// })?;
/// let path = std::env::current_exe()?;
/// let file = RcuCell::new_in(File::open(&path)?, Files);
/// for _ in 0..2_000 {
///     file.store(File::open(&path)?);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[doc(alias("DEFINE_SRCU", "rcu_domain"))]
#[macro_export]
macro_rules! domain {
    ($(#[$meta:meta])* $vis:vis $name:ident $(;)?) => {
        $crate::__domain!($(#[$meta])* $vis $name, ::core::time::Duration::from_millis(1));
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __domain {
    ($(#[$meta:meta])* $vis:vis $name:ident, $batch_delay:expr) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        $vis struct $name;

        // SAFETY: the engine is a static of this function, which is not generic.
        unsafe impl $crate::Domain for $name {
            #[inline(always)]
            fn __engine() -> $crate::__private::Handle {
                $crate::__private::engine!(::core::stringify!($name), $batch_delay)
            }
        }
    };
}

domain!(
    /// The domain that everything uses unless another is named.
    pub Global
);

__domain!(
    /// The domain for short, packet-rate sections whose memory must come back promptly.
    ///
    /// No reader of another domain delays it, and its grace periods start without the batching
    /// delay. See [`rcu_read_lock_bh`](crate::rcu_read_lock_bh).
    pub Bh,
    Duration::ZERO
);

/// A moment in a domain's history, to ask later whether a grace period has passed since.
///
/// See [`start_poll_synchronize_rcu`](crate::start_poll_synchronize_rcu).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use]
pub struct GpState<D: Domain = Global>(GpSeq, Invariant<D>);
