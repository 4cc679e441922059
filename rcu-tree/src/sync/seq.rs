//! A shared grace-period sequence number.

use std::sync::atomic::Ordering::{self, Relaxed};

use rcu_segcblist::GpSeq;

use super::{AtomicU64, const_fn};

#[derive(Debug)]
pub(crate) struct AtomicSeq(AtomicU64);

impl AtomicSeq {
    const_fn! {
        pub(crate) const fn new(seq: GpSeq) -> Self {
            Self(AtomicU64::new(seq.to_raw()))
        }
    }

    #[inline]
    pub(crate) fn load(&self, order: Ordering) -> GpSeq {
        GpSeq::from_raw(self.0.load(order))
    }

    pub(crate) fn store(&self, seq: GpSeq, order: Ordering) {
        self.0.store(seq.to_raw(), order);
    }

    /// Moves the number forward to `target`. False if it was there already. Orders nothing.
    pub(crate) fn raise(&self, target: GpSeq) -> bool {
        let forward = |raw| {
            GpSeq::from_raw(raw)
                .is_before(target)
                .then_some(target.to_raw())
        };
        self.0.fetch_update(Relaxed, Relaxed, forward).is_ok()
    }
}
