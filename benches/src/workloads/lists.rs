//! Walking a list from end to end, guard included.

use std::collections::LinkedList;

use arc_swap::ArcSwap;
use parking_lot::RwLock;
use rcu_core::{RcuHList, RcuList, rcu_read_lock};

use super::reads::read;
use crate::label::{self, Label, Labelled};
use crate::subjects::{Reads, sum_of};
use crate::threads::cores;
use crate::values::{Plain, Value};
use crate::workload::{Workload, lineup};

pub(super) fn workloads() -> Vec<Workload> {
    vec![
        walks::<8>("list/short", "Walk 8 nodes, on every core"),
        walks::<1000>("list/long", "Walk 1,000 nodes, on every core"),
    ]
}

fn walks<const LEN: u64>(id: &'static str, title: &str) -> Workload {
    let contenders = lineup!(Timed read(cores()): List<LEN>, HList<LEN>, Locked<LEN>, Copied<LEN>);
    Workload::timed(id, title, contenders)
}

/// Declares a subject of `LEN` values, whose one read is a whole walk.
macro_rules! list {
    ($name:ident($type:ty), $label:expr, |$values:ident| $new:expr, |$list:ident| $walk:expr) => {
        struct $name<const LEN: u64>($type);

        impl<const LEN: u64> Labelled for $name<LEN> {
            const LABEL: Label = $label;
        }

        impl<const LEN: u64> Reads for $name<LEN> {
            fn new() -> Self {
                let $values = (0..LEN).map(Plain::make);
                Self($new)
            }

            fn read(&self, count: u64) -> u64 {
                let $list = &self.0;
                sum_of(count, || $walk.map(Plain::mark).sum()) / LEN
            }
        }
    };
}

list!(
    List(RcuList<Plain>),
    label::LIST,
    |values| values.collect(),
    |list| list.iter(&rcu_read_lock())
);
list!(
    HList(RcuHList<Plain>),
    label::HLIST,
    |values| values.collect(),
    |list| list.iter(&rcu_read_lock())
);
list!(
    Locked(RwLock<LinkedList<Plain>>),
    label::RW_LOCK,
    |values| RwLock::new(values.collect()),
    |list| list.read().iter()
);
list!(
    Copied(ArcSwap<Vec<Plain>>),
    label::ARC_SWAP_VEC,
    |values| ArcSwap::from_pointee(values.collect()),
    |list| list.load().iter()
);
