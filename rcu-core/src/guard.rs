//! The guards that mark read sections.

use std::fmt;
use std::marker::PhantomData;

use rcu_tree::{OwnedSection, Section, SignalSafeSection};

use crate::marker::Invariant;
use crate::{Domain, Global};

mod sealed {
    /// It names the domain, or a user could make one domain's guard a `Guard` of their own.
    pub trait Sealed<D> {
        /// See [`retire_under`](super::retire_under). It is no method, and has an odd name, so that
        /// it cannot clash with anything in a trait of the user's.
        #[doc(hidden)]
        fn __retire_under<R>(guard: &Self, retire: impl FnOnce() -> R) -> R
        where
            Self: Sized;
    }
}

/// Proof of a read section in domain `D`: a [`ReadGuard`], an [`OwnedGuard`] or a
/// [`SignalSafeGuard`].
///
/// A reference read under a guard borrows it, so the compiler keeps the section open for as long
/// as the reference is used. This trait is sealed.
pub trait Guard<D: Domain = Global>: sealed::Sealed<D> {}

/// A read section on this thread. Nothing that it could see is freed until it is dropped.
///
/// Guards nest, and may be dropped in any order. A thread's section lasts from its first guard until
/// it has none, and no grace period that begins meanwhile can end. So keep it short, or call
/// [`quiescent`](Self::quiescent). Tasks that share a thread must not keep these across an `.await`,
/// or the section may never end. A leaked guard holds up its domain for ever, even after its thread
/// exits.
///
/// # Examples
/// ```
/// use rcu_core::{RcuCell, rcu_read_lock};
///
/// let (host, port) = (RcuCell::new("localhost"), RcuCell::new(80));
/// let guard = rcu_read_lock();
/// assert_eq!((*host.get(&guard), *port.get(&guard)), ("localhost", 80));
/// ```
#[doc(alias = "rcu_read_unlock")]
#[must_use = "the read section ends when the guard is dropped"]
pub struct ReadGuard<D: Domain = Global> {
    section: Section,
    domain: Invariant<D>,
}

impl<D: Domain> ReadGuard<D> {
    #[inline(always)]
    #[track_caller]
    pub(crate) fn new() -> Self {
        Self {
            section: D::__engine().enter(),
            domain: PhantomData,
        }
    }

    /// A guard for a `load` or a `pin`, which protects only what is read through it. It delays no
    /// grace period that began before it, whatever other guards its thread has. It must not reach
    /// the user, to whom all of a thread's guards are one section.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn independent() -> Self {
        Self {
            section: D::__engine().enter_independent(),
            domain: PhantomData,
        }
    }

    /// Announces that this thread holds no reference, as if the guard were dropped and taken again.
    ///
    /// This is classic RCU (QSBR): an event loop holds one guard, its reads are bare loads, and it
    /// calls this between batches. It does nothing while the thread holds another guard of the
    /// domain, a [`Ref`](crate::Ref) included.
    ///
    /// # Examples
    /// ```
    /// use rcu_core::*;
    ///
    /// let limit = RcuCell::new(10);
    /// let mut guard = rcu_read_lock();
    /// let state = start_poll_synchronize_rcu();
    /// while !poll_state_synchronize_rcu(state) {
    ///     assert_eq!(*limit.get(&guard), 10);
    ///     guard.quiescent();
    /// }
    /// ```
    #[doc(alias("rcu_quiescent_state", "cond_resched_rcu", "qsbr"))]
    #[inline(always)]
    pub fn quiescent(&mut self) {
        // SAFETY: the section is this domain's, and `&mut self` shows that no reference borrows it.
        unsafe { D::__engine().quiescent(&mut self.section) }
    }

    /// Runs `blocking_work` outside the read section, and enters it again afterwards, even if the
    /// work panics.
    ///
    /// While the thread holds another guard of the domain, the work runs inside that one's section.
    ///
    /// # Examples
    /// ```
    /// use rcu_core::*;
    ///
    /// let mut guard = rcu_read_lock();
    /// guard.offline(|| {
    ///     assert!(!rcu_read_lock_held());
    ///     synchronize_rcu();
    /// });
    /// assert!(rcu_read_lock_held());
    /// ```
    #[doc(alias("rcu_thread_offline", "rcu_thread_online", "rcu_idle_enter"))]
    pub fn offline<R>(&mut self, blocking_work: impl FnOnce() -> R) -> R {
        // SAFETY: as in `quiescent`.
        unsafe { D::__engine().offline(&mut self.section, blocking_work) }
    }
}

impl<D: Domain> Drop for ReadGuard<D> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the section is this domain's, and every reference that borrowed it is gone.
        unsafe { D::__engine().exit(&self.section) }
    }
}

/// A read section that belongs to no thread, so that a task can keep it across an `.await`.
///
/// To keep one value, or to await anything slow, use a [`Held`](crate::Held) instead.
///
/// It costs more than a [`ReadGuard`], and holds up its domain in the same way. The library cannot
/// tell who holds it: a blocking wait by its holder does not panic, but stalls with a warning. A
/// write that is given the guard does know, and never waits for it.
///
/// After a thread's first read, dropping one is wait-free. So is taking one, if the thread has dropped
/// one since it last took one. Otherwise that takes a lock, and may allocate. A thread that has written
/// under an owned guard may be slowed for those writes as it next drops or takes one.
///
/// # Examples
/// ```
/// use rcu_core::{RcuCell, rcu_read_lock_owned};
///
/// static GREETING: std::sync::LazyLock<RcuCell<&str>> = std::sync::LazyLock::new(|| RcuCell::new("hi"));
/// let guard = rcu_read_lock_owned();
/// let length = std::thread::spawn(move || GREETING.get(&guard).len());
/// assert_eq!(length.join().unwrap(), 2);
/// ```
#[must_use = "the read section ends when the guard is dropped"]
pub struct OwnedGuard<D: Domain = Global> {
    section: OwnedSection,
    domain: Invariant<D>,
}

impl<D: Domain> OwnedGuard<D> {
    #[inline]
    #[track_caller]
    pub(crate) fn new() -> Self {
        Self {
            section: D::__engine().enter_owned(),
            domain: PhantomData,
        }
    }
}

impl<D: Domain> Drop for OwnedGuard<D> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the section is this domain's, and every reference that borrowed it is gone.
        unsafe { D::__engine().exit_owned(&self.section) }
    }
}

/// A read section for a signal handler or a global allocator, from
/// [`rcu_read_lock_signal_safe`](crate::rcu_read_lock_signal_safe).
///
/// It holds up its domain as a [`ReadGuard`] does, but is only counted: the library cannot tell who
/// holds it. So a blocking wait by its holder does not panic, but stalls with a warning. So does every
/// wait in a forked child, if another thread held one at the fork.
#[must_use = "the read section ends when the guard is dropped"]
pub struct SignalSafeGuard<D: Domain = Global> {
    section: SignalSafeSection,
    domain: Invariant<D>,
}

impl<D: Domain> SignalSafeGuard<D> {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            section: D::__engine().enter_signal_safe(),
            domain: PhantomData,
        }
    }
}

impl<D: Domain> Drop for SignalSafeGuard<D> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the section is this domain's, and every reference that borrowed it is gone.
        unsafe { D::__engine().exit_signal_safe(&self.section) }
    }
}

/// Runs `retire` so that the engine knows of `guard`'s section: the thread must neither wait for
/// that nor run destructors inside it.
#[inline(always)]
pub(crate) fn retire_under<G: Guard<D>, D: Domain, R>(guard: &G, retire: impl FnOnce() -> R) -> R {
    G::__retire_under(guard, retire)
}

impl<D: Domain> sealed::Sealed<D> for ReadGuard<D> {
    #[inline(always)]
    fn __retire_under<R>(_: &Self, retire: impl FnOnce() -> R) -> R {
        retire()
    }
}

impl<D: Domain> sealed::Sealed<D> for OwnedGuard<D> {
    #[inline]
    fn __retire_under<R>(guard: &Self, retire: impl FnOnce() -> R) -> R {
        guard.section.in_scope(retire)
    }
}

impl<D: Domain> sealed::Sealed<D> for SignalSafeGuard<D> {
    #[inline]
    fn __retire_under<R>(guard: &Self, retire: impl FnOnce() -> R) -> R {
        guard.section.in_scope(retire)
    }
}

impl<D: Domain> Guard<D> for ReadGuard<D> {}
impl<D: Domain> Guard<D> for OwnedGuard<D> {}
impl<D: Domain> Guard<D> for SignalSafeGuard<D> {}

impl<D: Domain> fmt::Debug for ReadGuard<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ReadGuard").field(&D::default()).finish()
    }
}

impl<D: Domain> fmt::Debug for OwnedGuard<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OwnedGuard").field(&D::default()).finish()
    }
}

impl<D: Domain> fmt::Debug for SignalSafeGuard<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SignalSafeGuard")
            .field(&D::default())
            .finish()
    }
}
