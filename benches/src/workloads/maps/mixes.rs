//! The three mixes by which Rust's concurrent maps are usually compared, run by `bustle`.
//!
//! It makes each map with room for its keys, checks every answer, and keeps the clock. So unlike
//! our other times, these leave out the frees that are still pending at the end.

use std::sync::Arc;

use bustle::{Collection, CollectionHandle, Mix};

use super::FoldHash as S;
use crate::subjects::maps::{Dash, Looks, Map, Ours, Papaya, Scc};
use crate::workload::{Scale, Unit, Workload, lineup};

const THREADS: usize = 2;
const CAPACITY: u64 = 1 << 20;

pub(super) fn workloads() -> Vec<Workload> {
    // The percentages, and the share of the capacity that is filled beforehand.
    let rows = [
        ("map/read-heavy", [98, 1, 1, 0], 0.75),
        ("map/exchange", [10, 40, 40, 10], 0.75),
        ("map/rapid-grow", [5, 80, 5, 10], 0.0),
    ];
    let workload = |(id, [read, insert, remove, update], filled): (_, [u8; 4], f64)| {
        let title =
            format!("Read, insert, remove, update: {read}/{insert}/{remove}/{update}, two threads");
        let mix = Mix {
            read,
            insert,
            remove,
            update,
            upsert: 0,
        };
        let contenders = lineup!(Scenario run(mix, filled): Ours<S>, Papaya<S>, Dash<S>, Scc<S>);
        Workload::scenario(id, &title, &[("", Unit::Nanoseconds)], contenders).rounds(3)
    };
    rows.map(workload).into()
}

fn run<M: Map>(scale: Scale, mix: Mix, filled: f64) -> Vec<f64> {
    let measured = bustle::Workload::new(THREADS, mix)
        .initial_capacity_log2(scale.count(CAPACITY).ilog2() as u8)
        .prefill_fraction(filled)
        .operations(1.0)
        .seed([1; 32])
        .run_silently::<Handle<M>>();
    vec![measured.spent.as_nanos() as f64 * THREADS as f64 / measured.total_ops as f64]
}

struct Handle<M>(Arc<M>);

impl<M: Map> Collection for Handle<M> {
    type Handle = Self;

    fn with_capacity(capacity: usize) -> Self {
        Self(Arc::new(M::with_room(capacity)))
    }

    fn pin(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<M: Map> CollectionHandle for Handle<M> {
    type Key = u64;

    fn get(&mut self, key: &u64) -> bool {
        self.0.look_up(*key).is_some()
    }

    fn insert(&mut self, key: &u64) -> bool {
        self.0.put(*key, 0)
    }

    fn remove(&mut self, key: &u64) -> bool {
        self.0.delete(key)
    }

    fn update(&mut self, key: &u64) -> bool {
        self.0.change(*key, |count| count + 1)
    }
}
