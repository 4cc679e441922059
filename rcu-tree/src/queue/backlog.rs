//! How much has been retired and not yet freed, by one list and by the whole domain.

use std::ops::{Add, Sub};

use super::Deferred;
use crate::sync::Counter;

/// A number of callbacks, and what is known of the memory that they hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Amount {
    pub(crate) len: u64,
    /// In a running total, this may wrap.
    pub(crate) bytes: u64,
    /// How many of them may hold more than is counted in `bytes`.
    pub(crate) unweighed: u64,
}

impl Amount {
    /// One call, of which nothing is known.
    pub(crate) const UNKNOWN_CALL: Self = Self {
        len: 1,
        bytes: size_of::<Deferred>() as u64,
        unweighed: 1,
    };

    /// One call's share of it.
    pub(crate) fn for_each_call(self) -> Self {
        Self {
            len: 1,
            bytes: self.bytes / self.len.max(1),
            unweighed: self.unweighed.min(1),
        }
    }

    /// Its bytes, if each unweighed callback holds `size` more.
    pub(crate) fn bytes_at(self, size: u64) -> u64 {
        size.saturating_mul(self.unweighed)
            .saturating_add(self.bytes)
    }

    /// What a running total has gained since `mark`, which moves up to it.
    pub(super) fn since(self, mark: &mut Self) -> Self {
        self - std::mem::replace(mark, self)
    }
}

impl Add for Amount {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            len: self.len + other.len,
            bytes: self.bytes.wrapping_add(other.bytes),
            unweighed: self.unweighed + other.unweighed,
        }
    }
}

impl Sub for Amount {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            len: self.len - earlier.len,
            bytes: self.bytes.wrapping_sub(earlier.bytes),
            unweighed: self.unweighed - earlier.unweighed,
        }
    }
}

/// The callbacks of one cost. Writers add to it every few dozen retirements, and a block leaves it
/// when its last call is over, so it is approximate.
#[derive(Debug)]
pub(crate) struct Backlog {
    /// The domain's, which follows every change, if this is one list's.
    whole: Option<&'static Self>,
    unweighed_ever: Counter,
    len: Counter,
    bytes: Counter,
    unweighed: Counter,
}

impl Backlog {
    pub(crate) const fn new() -> Self {
        Self {
            whole: None,
            unweighed_ever: Counter::new(),
            len: Counter::new(),
            bytes: Counter::new(),
            unweighed: Counter::new(),
        }
    }

    pub(crate) fn part_of(whole: &'static Self) -> Self {
        let whole = Some(whole);
        Self {
            whole,
            ..Self::new()
        }
    }

    pub(crate) fn add(&self, amount: Amount) {
        if amount.len > 0 {
            self.unweighed_ever.add(amount.unweighed);
            self.len.add(amount.len);
            self.bytes.add(amount.bytes);
            self.unweighed.add(amount.unweighed);
            self.whole.inspect(|whole| whole.add(amount));
        }
    }

    pub(crate) fn remove(&self, amount: Amount) {
        self.len.subtract(amount.len);
        self.bytes.subtract(amount.bytes);
        self.unweighed.subtract(amount.unweighed);
        self.whole.inspect(|whole| whole.remove(amount));
    }

    pub(crate) fn get(&self) -> Amount {
        Amount {
            len: self.len.get(),
            bytes: self.bytes.get(),
            unweighed: self.unweighed.get(),
        }
    }

    /// How many unweighed callbacks have ever been added.
    pub(crate) fn unweighed_ever(&self) -> u64 {
        self.unweighed_ever.get()
    }

    pub(super) fn clear(&self) {
        self.remove(self.get());
    }
}
