//! An [`ArrayCache`] that costs its writers one test until the first broadcast.
//!
//! The first publisher sets a flag, which tells writers to discard. One that is in the middle of a
//! write may miss it, so nothing is cached until a grace period later. By then each write is either
//! visible to every walk, or in a section that sees the flag.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;

use super::{ArrayCache, HeldArray};
use crate::guard::retire_under;
use crate::sync::atomic::AtomicBool;
use crate::{Domain, Guard, ReadGuard};

/// For a container whose writers are inside read sections.
pub(crate) struct LazyArrayCache {
    /// ORDERING: `Relaxed`, since the grace period orders it with the writers.
    /// Model: `first_broadcast_meets_a_map_write`.
    is_wanted: AtomicBool,
    /// When every writer knows of the flag. Only the thread that set the flag sets this, so nobody
    /// ever waits for it.
    usable_at: OnceLock<rcu_tree::GpSeq>,
    cache: ArrayCache,
}

impl LazyArrayCache {
    pub(crate) fn new() -> Self {
        Self {
            is_wanted: AtomicBool::new(false),
            usable_at: OnceLock::new(),
            cache: ArrayCache::new(),
        }
    }

    /// Holds the cached array, or else what `walk` yields.
    ///
    /// # Safety
    /// As for [`ArrayCache::hold`], with each change followed by this type's `discard`, or by the
    /// cache's replacement through `&mut`.
    #[inline]
    pub(crate) unsafe fn hold<'g, 'a, E: 'g, I: Iterator<Item = &'g E>, D: Domain>(
        &'a self,
        walk: impl FnOnce() -> I,
        guard: &'g ReadGuard<D>,
    ) -> HeldArray<'a, D> {
        if self.is_usable::<D>() {
            // SAFETY: the caller's contract. A change that skipped the discard is in a section that
            // the grace period waited for.
            unsafe { self.cache.hold(walk, guard) }
        } else {
            // SAFETY: the caller's contract.
            unsafe { HeldArray::of_walk(walk(), guard) }
        }
    }

    #[inline]
    fn is_usable<D: Domain>(&self) -> bool {
        if let Some(&state) = self.usable_at.get() {
            return D::__engine().poll_state(state);
        }
        if !self.is_wanted.swap(true, Relaxed) {
            self.usable_at.get_or_init(|| D::__engine().start_poll());
        }
        false
    }

    /// Call it after each change, and before retiring what that unlinked (E1). It can do whatever a
    /// retirement can.
    #[inline]
    pub(crate) fn discard<D: Domain>(&self, guard: &impl Guard<D>) {
        if self.is_wanted.load(Relaxed) {
            retire_under(guard, || self.cache.discard::<D>());
        }
    }
}
