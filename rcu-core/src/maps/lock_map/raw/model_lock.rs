//! An entry's lock under loom, which cannot see into `parking_lot`. It has the same signatures.
//!
//! It lets no writer go first and no wait time out. Like the real one, it touches itself after an
//! unlock has let the next owner in (L3).

use std::time::Duration;

use loom::cell::Cell;
use loom::sync::{Condvar, Mutex};

/// In place of a number of readers.
const WRITER: usize = usize::MAX;

pub(in crate::maps::lock_map) struct RawRwLock {
    owners: Mutex<usize>,
    changed: Condvar,
    /// Loom fails the model unless every use of the lock comes before the drop clears this.
    is_alive: Cell<bool>,
}

// SAFETY: only the destructor writes the cell, and loom checks that it races with no read.
unsafe impl Sync for RawRwLock {}

fn add_reader(owners: usize) -> Option<usize> {
    owners.checked_add(1)
}

fn add_writer(owners: usize) -> Option<usize> {
    (owners == 0).then_some(WRITER)
}

impl RawRwLock {
    pub(super) fn new() -> Self {
        Self {
            owners: Mutex::new(0),
            changed: Condvar::new(),
            is_alive: Cell::new(true),
        }
    }

    fn take(&self, add: fn(usize) -> Option<usize>, may_wait: bool) -> bool {
        let mut owners = self.owners.lock().unwrap();
        loop {
            assert!(self.is_alive.get());
            match add(*owners) {
                Some(more) => break *owners = more,
                None if may_wait => owners = self.changed.wait(owners).unwrap(),
                None => return false,
            }
        }
        true
    }

    fn give(&self, remove: fn(usize) -> usize) {
        let mut owners = self.owners.lock().unwrap();
        *owners = remove(*owners);
        self.changed.notify_all();
        drop(owners);
        assert!(self.is_alive.get());
    }

    pub(super) fn try_lock_shared(&self) -> bool {
        self.take(add_reader, false)
    }

    pub(super) fn try_lock_shared_recursive(&self) -> bool {
        self.try_lock_shared()
    }

    pub(super) fn try_lock_shared_for(&self, _: Duration) -> bool {
        self.take(add_reader, true)
    }

    pub(super) fn try_lock_exclusive(&self) -> bool {
        self.take(add_writer, false)
    }

    pub(super) fn lock_exclusive(&self) {
        self.take(add_writer, true);
    }

    pub(super) unsafe fn unlock_shared(&self) {
        self.give(|readers| readers - 1);
    }

    pub(super) unsafe fn unlock_exclusive(&self) {
        self.give(|_| 0);
    }

    pub(super) unsafe fn downgrade(&self) {
        self.give(|_| 1);
    }

    pub(super) fn is_locked(&self) -> bool {
        *self.owners.lock().unwrap() != 0
    }
}

impl Drop for RawRwLock {
    fn drop(&mut self) {
        self.is_alive.set(false);
    }
}
