//! The value that the loom models share.

use loom::cell::Cell;

/// Loom fails the model unless each read comes after the value's creation and before its drop.
pub struct Value(Cell<u64>);

// SAFETY: only the destructor writes, and loom checks that it races with no read.
unsafe impl Sync for Value {}

impl Value {
    pub fn new(number: u64) -> Self {
        // Loom dates a cell's creation to its thread's last operation, which may be a release.
        let cell = Cell::new(0);
        cell.set(number);
        Self(cell)
    }

    pub fn get(&self) -> u64 {
        self.0.get()
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        self.0.set(u64::MAX);
    }
}
