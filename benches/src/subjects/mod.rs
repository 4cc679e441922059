//! Each library's way to share one value, behind traits that the workloads are generic over.
//!
//! The methods take a count, so that liburcu can loop in C with its read side inlined. Every Rust
//! subject loops through [`sum_of`] and [`repeat`].

pub(crate) mod broadcasts;
pub(crate) mod holds;
#[cfg(feature = "liburcu")]
pub(crate) mod liburcu;
pub(crate) mod maps;
pub(crate) mod ordered;
pub(crate) mod ours;
pub(crate) mod peers;

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::label::Labelled;

/// Operations between two quiescent states of a QSBR thread.
pub(crate) const QUIESCENT_INTERVAL: u64 = 1024;

pub(crate) trait Reads: Labelled + Sync + Sized {
    fn new() -> Self;

    /// Enters, loads and exits `count` times, and returns the sum of the values' marks.
    fn read(&self, count: u64) -> u64;

    /// A new subject on cache lines of its own.
    fn padded() -> CachePadded<Self> {
        CachePadded::new(Self::new())
    }

    fn read_checked(&self, count: u64) {
        assert_eq!(self.read(count), count, "a read saw a wrong value");
    }
}

pub(crate) trait Replaces: Reads {
    /// Makes and publishes `count` values, and retires those that they replace.
    fn replace(&self, count: u64);

    /// Frees what has been retired. No other thread is reading or writing.
    fn drain(&self);

    /// How long it has made its writers sleep. No peer ever does.
    fn throttled_time() -> Duration {
        Duration::ZERO
    }
}

pub(crate) trait Stalls: Replaces {
    /// Runs `work` inside a read section that has loaded the value.
    fn while_reading(&self, work: &mut dyn FnMut());
}

pub(crate) trait Waits: Reads {
    /// Waits for `count` grace periods, one after another.
    fn wait(&self, count: u64);
}

pub(crate) trait Defers: Labelled {
    /// Defers `count` closures that each add `amount` to `total`, and returns once they have run.
    fn defer_and_drain(count: u64, total: &'static AtomicU64, amount: u64);
}

/// The read loop. Its loads are atomic and its sum is used, so it needs no `black_box`, whose
/// store and reload would cost as much as the fastest reads.
#[inline(never)]
pub(crate) fn sum_of(count: u64, mut read: impl FnMut() -> u64) -> u64 {
    let mut sum = 0_u64;
    for _ in 0..count {
        sum = sum.wrapping_add(read());
    }
    sum
}

/// The update loop.
#[inline(never)]
pub(crate) fn repeat(count: u64, mut step: impl FnMut(u64)) {
    for serial in 0..count {
        step(serial);
    }
}

/// Splits `count` operations into the runs that lie between quiescent states.
fn intervals(count: u64) -> impl Iterator<Item = u64> {
    let starts = (0..count).step_by(QUIESCENT_INTERVAL as usize);
    starts.map(move |start| QUIESCENT_INTERVAL.min(count - start))
}

/// Declares a subject that holds what `$base` holds, and only reads it differently.
macro_rules! read_variant {
    ($name:ident($base:ty), $label:expr, |$this:ident, $count:ident| $read:expr) => {
        pub(crate) struct $name($base);

        impl Labelled for $name {
            const LABEL: Label = $label;
        }

        impl Reads for $name {
            fn new() -> Self {
                Self(<$base>::new())
            }

            fn read(&self, $count: u64) -> u64 {
                let $this = &self.0;
                $read
            }
        }
    };
}
use read_variant;
