//! The number of vacant entries that users have, which the table counts and `len` must not.
//!
//! A vacancy is *opened* here after its entry is linked, and *closed* before that is filled or
//! unlinked. Both counts only grow. Those opened before the table is counted, less those closed by
//! the end, are no more than were in the table throughout. So the difference hides no other key.

use std::sync::OnceLock;

use crossbeam_utils::CachePadded;

use crate::held_locks;
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const STRIPES: usize = if cfg!(rcu_loom) { 2 } else { 8 };

/// Both counts wrap.
#[derive(Default)]
struct Stripe {
    opened: AtomicUsize,
    closed: AtomicUsize,
}

/// It allocates at its first use.
pub(super) struct Vacancies(OnceLock<Box<[CachePadded<Stripe>; STRIPES]>>);

impl Vacancies {
    #[cfg(not(rcu_loom))]
    pub(super) const fn new() -> Self {
        Self(OnceLock::new())
    }

    /// Loom cannot see into a `OnceLock`.
    #[cfg(rcu_loom)]
    pub(super) fn new() -> Self {
        Self(OnceLock::from(Box::<[_; STRIPES]>::default()))
    }

    #[inline]
    pub(super) fn open(&self) -> Counted<'_> {
        // Threads' locals are whole pages apart, so only the product's high bits tell them apart.
        let spread = (held_locks::thread_id() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56;
        let stripe = &self.0.get_or_init(Box::default)[spread as usize % STRIPES];
        // ORDERING: A pairs with B. Whoever subtracts this vacancy has counted its entry.
        // Model: `len_hides_no_key_behind_a_vacancy`.
        stripe.opened.fetch_add(1, Release); // A
        Counted(stripe)
    }

    pub(super) fn subtract_from(&self, count_entries: impl FnOnce() -> usize) -> usize {
        let stripes = self.0.get().map_or(&[][..], |stripes| &stripes[..]);
        let sum = |count: fn(&Stripe) -> usize| {
            let counts = stripes.iter().map(|stripe| count(stripe));
            counts.fold(0, usize::wrapping_add)
        };
        // ORDERING: B pairs with A in `open`.
        // Model: `len_hides_no_key_behind_a_vacancy`.
        let opened = sum(|stripe| stripe.opened.load(Acquire)); // B
        let entries = count_entries();
        let closed = sum(|stripe| stripe.closed.load(Relaxed));
        let vacant = (opened.wrapping_sub(closed) as isize).max(0);
        entries.saturating_sub(vacant as usize)
    }
}

/// One open vacancy.
pub(in crate::maps::lock_map) struct Counted<'a>(&'a Stripe);

impl Drop for Counted<'_> {
    #[inline]
    fn drop(&mut self) {
        // ORDERING: the table's count of the removal publishes it, so whoever sees the entry leave
        // does not subtract it again. Model: `len_hides_no_key_behind_a_vacancy`.
        self.0.closed.fetch_add(1, Relaxed);
    }
}
