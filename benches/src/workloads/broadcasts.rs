//! Two publishers that each visit every subscriber, in a way that could cross an await.

use crossbeam_utils::CachePadded;
use rcu_core::Domain;

use crate::subjects::broadcasts::{
    Churns, ClonedArcs, HList, List, ListOfHolds, Map, MapOfHolds, Subscribers, SwappedVec,
};
use crate::subjects::holds::Holding;
use crate::subjects::{repeat, sum_of};
use crate::threads::{time, time_on};
use crate::workload::{Contender, Driver, Scale, Workload, lineup};

const PUBLISHERS: u64 = 2;
const SIZES: [(u64, &str); 3] = [(10, "10"), (10_000, "10,000"), (1_000_000, "a million")];

pub(super) fn workloads() -> Vec<Workload> {
    let kinds = [
        at_each_size(
            [
                "broadcast/steady-10",
                "broadcast/steady",
                "broadcast/steady-1m",
            ],
            "unchanged",
            |len| lineup!(Timed steady(len): List, Map, HList, SwappedVec),
        ),
        at_each_size(
            [
                "broadcast/churn-10",
                "broadcast/churn",
                "broadcast/churn-1m",
            ],
            "after a join and a leave",
            |len| lineup!(Timed churn(len): List, Map, SwappedVec),
        ),
        at_each_size(
            ["broadcast/each-10", "broadcast/each", "broadcast/each-1m"],
            "with a reference of its own",
            |len| lineup!(Timed steady(len): ListOfHolds, MapOfHolds, ClonedArcs),
        ),
    ];
    kinds.into_iter().flatten().collect()
}

fn at_each_size(
    ids: [&'static str; 3],
    how: &str,
    contenders: fn(u64) -> Vec<Contender>,
) -> Vec<Workload> {
    let workload = |(id, (len, name)): (_, (u64, _))| {
        let title = format!("Each of {name} subscribers, {how}");
        let rounds = if len > 10_000 { 3 } else { 7 };
        Workload::timed(id, &title, contenders(len))
            .per(len)
            .rounds(rounds)
    };
    ids.into_iter().zip(SIZES).map(workload).collect()
}

/// A subject that has been broadcast to before, and its length.
fn in_service<S: Subscribers>(scale: Scale, len: u64) -> (CachePadded<S>, u64) {
    let len = scale.count(len).next_multiple_of(PUBLISHERS);
    let subject = CachePadded::new(S::new(len));
    subject.broadcast();
    Holding::barrier();
    Holding::synchronize();
    (subject, len)
}

fn steady<S: Subscribers>(scale: Scale, driver: Driver<'_>, len: u64) {
    let (subject, len) = in_service::<S>(scale, len);
    driver(&mut |count| {
        time_on(PUBLISHERS as usize, &|_| {
            let visits = sum_of(count, || subject.broadcast());
            assert_eq!(visits, count * len, "a subscriber was missed");
        })
    });
}

/// Before each broadcast, a publisher makes one of its share of the subscribers leave and join. They
/// are scattered, so a list is searched half way, and its order drifts from that of its memory.
fn churn<S: Churns>(scale: Scale, driver: Driver<'_>, len: u64) {
    let (subject, len) = in_service::<S>(scale, len);
    let (share, mut done) = (len / PUBLISHERS, 0_u64);
    driver(&mut |count| {
        let publishing = time_on(PUBLISHERS as usize, &|publisher| {
            repeat(count, |serial| {
                let scattered = (done + serial + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
                let id = scattered % share * PUBLISHERS + publisher as u64;
                subject.leave(id);
                subject.join(id);
                assert!(subject.broadcast() >= share, "a subscriber was missed");
            });
        });
        done += count;
        publishing + time(S::drain)
    });
}
