//! References that may be kept across an await, and cells beside many holds.

use std::hint::black_box;
use std::sync::Arc;

use rcu_core::{Domain, Held, RcuCell, domain};

use super::sum_of;
use crate::label::{self, Label, Labelled};
use crate::values::{Plain, Value};

// Not `Global`, whose updates are measured as those of a domain that has never had a hold.
domain!(pub(crate) Holding);

pub(crate) trait Keeps: Labelled + Sync {
    type Reference<'a>
    where
        Self: 'a;

    fn new() -> Self;

    fn keep(&self) -> Self::Reference<'_>;

    fn mark(reference: &Self::Reference<'_>) -> u64;

    /// Takes, reads and drops `count` references. Each is forced through memory, as it would be in
    /// a future.
    fn keep_checked(&self, count: u64) {
        let sum = sum_of(count, || Self::mark(black_box(&self.keep())));
        assert_eq!(sum, count, "a read saw a wrong value");
    }
}

macro_rules! keeps {
    ($name:ident($shared:ty = $new:expr), $label:expr, $keep:ident -> $reference:ty) => {
        pub(crate) struct $name($shared);

        impl Labelled for $name {
            const LABEL: Label = $label;
        }

        impl Keeps for $name {
            type Reference<'a> = $reference;

            fn new() -> Self {
                Self($new)
            }

            #[inline(always)]
            fn keep(&self) -> Self::Reference<'_> {
                self.0.$keep()
            }

            #[inline(always)]
            fn mark(reference: &Self::Reference<'_>) -> u64 {
                reference.mark()
            }
        }
    };
}

type Cell = RcuCell<Plain, Holding>;
type Swap = arc_swap::ArcSwap<Plain>;

fn cell<D: Domain>() -> RcuCell<Plain, D> {
    RcuCell::new_in(Plain::make(0), D::default())
}

fn swap() -> Swap {
    Swap::from_pointee(Plain::make(0))
}

keeps!(Hold(Cell = cell()), label::CELL_HOLD, hold -> Held<'a, Plain, Holding>);
keeps!(HoldOwned(Cell = cell()), label::CELL_HOLD_OWNED, hold_owned -> Held<'static, Plain, Holding>);
keeps!(LoadFull(Cell = cell()), label::CELL_FULL, load_full -> Arc<Plain>);
keeps!(ArcSwap(Swap = swap()), label::ARC_SWAP, load -> arc_swap::Guard<Arc<Plain>>);
keeps!(ArcSwapFull(Swap = swap()), label::ARC_SWAP_FULL, load_full -> Arc<Plain>);

/// A domain, and the holds that it has while a cell is updated.
pub(crate) trait Holders: Domain + Labelled {
    const TAKEN: u64;
    const ARE_KEPT: bool;

    /// Runs `work` on a cell, beside holds on as many other values.
    fn beside(holds: u64, work: impl FnOnce(&RcuCell<Plain, Self>)) {
        let others = Vec::from_iter((0..holds).map(|_| cell::<Self>()));
        let mut holds = Vec::from_iter(others.iter().map(RcuCell::hold));
        holds.retain(|_| Self::ARE_KEPT);
        work(&crossbeam_utils::CachePadded::new(cell()));
    }
}

macro_rules! holders {
    ($name:ident, $label:expr, $taken:expr, $are_kept:expr) => {
        domain!(pub(crate) $name);

        impl Labelled for $name {
            const LABEL: Label = $label;
        }

        impl Holders for $name {
            const TAKEN: u64 = $taken;
            const ARE_KEPT: bool = $are_kept;
        }
    };
}

holders!(NoHolds, label::NO_HOLDS, 0, false);
holders!(LiveHolds, label::LIVE_HOLDS, 10_000, true);
holders!(PastHolds, label::PAST_HOLDS, 10_000, false);
