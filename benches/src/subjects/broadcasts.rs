//! Sets of subscribers that a publisher can visit across awaits.

use std::hash::RandomState;
use std::sync::Arc;

use arc_swap::ArcSwap;
use dashmap::DashMap;
use parking_lot::Mutex;
use rcu_core::{Domain, RcuHList, RcuHashMap, RcuList};

use super::holds::Holding;
use crate::label::{self, Label, Labelled};

/// 64 bytes.
pub(crate) struct Subscriber {
    id: u64,
    /// Always one, so that a sum of marks counts the visits that were really made.
    mark: u64,
    _words: [u64; 6],
}

impl Subscriber {
    fn new(id: u64) -> Self {
        Self {
            id,
            mark: 1,
            _words: [id; 6],
        }
    }
}

pub(crate) trait Subscribers: Labelled + Sync + Sized {
    /// With the ids below `len`.
    fn new(len: u64) -> Self;

    /// Keeps every subscriber, visits each, and returns the sum of their marks.
    fn broadcast(&self) -> u64;
}

pub(crate) trait Churns: Subscribers {
    fn join(&self, id: u64);

    /// `id` has joined.
    fn leave(&self, id: u64);

    /// Frees what has been retired.
    fn drain() {
        Holding::barrier();
    }
}

/// Declares a subject, from its subscribers and to the marks of a broadcast.
macro_rules! subscribers {
    ($name:ident($type:ty), $label:expr, |$all:ident| $new:expr, |$this:ident| $marks:expr) => {
        pub(crate) struct $name($type);

        impl Labelled for $name {
            const LABEL: Label = $label;
        }

        impl Subscribers for $name {
            fn new(len: u64) -> Self {
                let $all = (0..len).map(Subscriber::new);
                Self($new)
            }

            #[inline]
            fn broadcast(&self) -> u64 {
                let $this = &self.0;
                $marks.sum()
            }
        }
    };
}

type ById = RcuHashMap<u64, Subscriber, RandomState, Holding>;

subscribers!(
    List(RcuList<Subscriber, Holding>),
    label::LIST,
    |all| all.collect(),
    |list| list.hold_entries().iter().map(|it| it.mark)
);
subscribers!(
    HList(RcuHList<Subscriber, Holding>),
    label::HLIST,
    |all| all.collect(),
    |list| list.hold_entries().iter().map(|it| it.mark)
);
subscribers!(
    Map(ById),
    label::MAP,
    |all| all.map(|it| (it.id, it)).collect(),
    |map| map.hold_entries().iter().map(|(_, it)| it.mark)
);
// Its writers take turns, since `rcu` would waste a copy at each collision.
subscribers!(
    SwappedVec((ArcSwap<Vec<Arc<Subscriber>>>, Mutex<()>)),
    label::ARC_SWAP_VEC,
    |all| (
        ArcSwap::from_pointee(all.map(Arc::new).collect()),
        Mutex::new(())
    ),
    |vec| vec.0.load().iter().map(|it| it.mark)
);

// These give each subscriber a reference of its own.
subscribers!(
    ListOfHolds(RcuList<Subscriber, Holding>),
    label::LIST,
    |all| all.collect(),
    |list| list.hold_all().map(|it| it.mark)
);
subscribers!(
    MapOfHolds(ById),
    label::MAP,
    |all| all.map(|it| (it.id, it)).collect(),
    |map| map.hold_values().map(|it| it.mark)
);
subscribers!(
    ClonedArcs(DashMap<u64, Arc<Subscriber>>),
    label::DASHMAP,
    |all| all.map(|it| (it.id, Arc::new(it))).collect(),
    |map| Vec::from_iter(map.iter().map(|it| Arc::clone(&it)))
        .into_iter()
        .map(|it| it.mark)
);

impl Churns for List {
    fn join(&self, id: u64) {
        self.0.push_back(Subscriber::new(id));
    }

    fn leave(&self, id: u64) {
        let mut cursor = self.0.lock();
        cursor.find(|it| it.id == id);
        assert!(cursor.remove_current());
    }
}

impl Churns for Map {
    fn join(&self, id: u64) {
        self.0.pin().insert(id, Subscriber::new(id));
    }

    fn leave(&self, id: u64) {
        assert!(self.0.pin().remove(&id).is_some());
    }
}

impl SwappedVec {
    fn update(&self, changed: impl FnOnce(&[Arc<Subscriber>]) -> Vec<Arc<Subscriber>>) {
        let (vec, writer) = &self.0;
        let _turn = writer.lock();
        let new = changed(&vec.load());
        vec.store(Arc::new(new));
    }
}

impl Churns for SwappedVec {
    fn join(&self, id: u64) {
        self.update(|old| [old, &[Arc::new(Subscriber::new(id))]].concat());
    }

    fn leave(&self, id: u64) {
        self.update(|old| {
            let place = old.iter().position(|it| it.id == id).expect("it joined");
            [&old[..place], &old[place + 1..]].concat()
        });
    }

    fn drain() {}
}
