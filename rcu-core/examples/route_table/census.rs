//! Counts a table's objects. Frees are counted by the destructors, not by the table or by RCU.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
// ORDERING: `Relaxed` is enough, since the counts are read only after the writer is joined and the
// table's `reclaim` has returned.
use std::sync::atomic::Ordering::Relaxed;

#[derive(Default)]
pub(crate) struct Census {
    created: AtomicU64,
    retired: AtomicU64,
    freed: AtomicU64,
}

impl Census {
    pub(crate) fn enrol(self: &Arc<Self>) -> Ticket {
        self.created.fetch_add(1, Relaxed);
        Ticket(Arc::clone(self))
    }

    /// Notes that one object has left the table.
    pub(crate) fn retire(&self) {
        self.retired.fetch_add(1, Relaxed);
    }

    pub(crate) fn created(&self) -> u64 {
        self.created.load(Relaxed)
    }

    pub(crate) fn retired(&self) -> u64 {
        self.retired.load(Relaxed)
    }

    pub(crate) fn freed(&self) -> u64 {
        self.freed.load(Relaxed)
    }
}

/// Lives in one object, and counts it as freed when it is dropped.
pub(crate) struct Ticket(Arc<Census>);

impl Drop for Ticket {
    fn drop(&mut self) {
        self.0.freed.fetch_add(1, Relaxed);
    }
}
