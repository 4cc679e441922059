//! Keeping a value across an await, and what that costs the writers.

use crossbeam_utils::CachePadded;

use crate::subjects::holds::{
    ArcSwap, ArcSwapFull, Hold, HoldOwned, Holders, Keeps, LiveHolds, LoadFull, NoHolds, PastHolds,
};
use crate::subjects::repeat;
use crate::threads::{cores, time, time_on};
use crate::values::{Plain, Value};
use crate::workload::{Driver, Scale, Workload, lineup};

pub(super) fn workloads() -> Vec<Workload> {
    let reads = |id, title, threads, others| {
        let contenders = lineup!(Timed keep(threads, others): Hold, ArcSwap, LoadFull, ArcSwapFull);
        Workload::timed(id, title, contenders).rounds(15)
    };
    vec![
        reads("hold/one-thread", "Read across an await", 1, 0),
        reads(
            "hold/every-core",
            "Read across an await, on every core",
            cores(),
            0,
        ),
        reads(
            "hold/many",
            "Across an await, with 1,000 others kept on each core",
            cores(),
            1000,
        )
        .rounds(7),
        Workload::timed(
            "hold/owned",
            "A read that may outlive its cell, two threads",
            lineup!(Timed keep(2, 0): HoldOwned, ArcSwap, LoadFull, ArcSwapFull),
        )
        .rounds(15),
        Workload::timed(
            "hold/replace",
            "Replace, no destructor, beside holds",
            lineup!(Timed replace(): NoHolds, LiveHolds, PastHolds),
        )
        .long(),
    ]
}

fn keep<S: Keeps>(_: Scale, driver: Driver<'_>, threads: usize, others: usize) {
    let subject = CachePadded::new(S::new());
    driver(&mut |count| {
        time_on(threads, &|_| {
            let _others = Vec::from_iter((0..others).map(|_| subject.keep()));
            subject.keep_checked(count);
        })
    });
}

fn replace<D: Holders>(scale: Scale, driver: Driver<'_>) {
    D::beside(scale.count(D::TAKEN), |cell| {
        driver(&mut |count| {
            time(|| {
                repeat(count, |serial| cell.store(Plain::make(serial)));
                D::barrier();
            })
        });
    });
}
