//! How much a whole domain has retired and not yet freed.

use crate::sync::Counter;

/// A number of callbacks, and the bytes that they are known to hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Amount {
    pub(crate) len: u64,
    pub(crate) bytes: u64,
}

impl Amount {
    /// What a running total has gained since `mark`, which moves up to it.
    pub(super) fn since(self, mark: &mut Self) -> Self {
        let earlier = std::mem::replace(mark, self);
        Self {
            len: self.len - earlier.len,
            bytes: self.bytes.wrapping_sub(earlier.bytes),
        }
    }
}

/// The callbacks of one cost. Writers add to it every few dozen retirements, and a block leaves it
/// when its last call is over, so it is approximate.
#[derive(Debug)]
pub(crate) struct Backlog {
    retired: Counter,
    len: Counter,
    bytes: Counter,
}

impl Backlog {
    pub(super) const fn new() -> Self {
        Self {
            retired: Counter::new(),
            len: Counter::new(),
            bytes: Counter::new(),
        }
    }

    pub(crate) fn add(&self, amount: Amount) {
        if amount.len > 0 {
            self.retired.add(amount.len);
            self.len.add(amount.len);
            self.bytes.add(amount.bytes);
        }
    }

    pub(crate) fn remove(&self, amount: Amount) {
        self.len.subtract(amount.len);
        self.bytes.subtract(amount.bytes);
    }

    pub(crate) fn get(&self) -> Amount {
        Amount {
            len: self.len.get(),
            bytes: self.bytes.get(),
        }
    }

    /// How many callbacks have ever been added.
    pub(crate) fn retired(&self) -> u64 {
        self.retired.get()
    }

    pub(super) fn clear(&self) {
        self.remove(self.get());
    }
}
