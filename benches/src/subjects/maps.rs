//! The hash maps, from `u64` to `u64`. Each operation takes and drops its own guard.

use std::collections::HashMap;
use std::hash::BuildHasher;

use dashmap::DashMap;
use papaya::Guard as _;
use parking_lot::RwLock;
use rcu_core::{Global, RcuHashMap};

use super::ours::Setting;
use crate::label::{self, Label, Labelled};

pub(crate) trait Hasher: BuildHasher + Clone + Default + Send + Sync + 'static {}

impl<S: BuildHasher + Clone + Default + Send + Sync + 'static> Hasher for S {}

pub(crate) trait Looks: Labelled + Sync {
    /// A map of each key below `keys` to itself, grown from empty.
    fn with_keys(keys: u64) -> Self;

    fn look_up(&self, key: u64) -> Option<u64>;
}

pub(crate) trait Map: Labelled + Default + Sync {
    fn find(&self, key: u64) -> Option<u64>;
    fn put(&self, key: u64, value: u64);
    fn delete(&self, key: u64);

    /// Frees what has been retired. No other thread is reading or writing.
    fn drain(&self) {}
}

impl<M: Map> Looks for M {
    fn with_keys(keys: u64) -> Self {
        let map = Self::default();
        (0..keys).for_each(|key| map.put(key, key));
        map.drain();
        map
    }

    #[inline(always)]
    fn look_up(&self, key: u64) -> Option<u64> {
        self.find(key)
    }
}

pub(crate) type Ours<S> = RcuHashMap<u64, u64, S>;
pub(crate) type Papaya<S> = papaya::HashMap<u64, u64, S>;
pub(crate) type Dash<S> = DashMap<u64, u64, S>;
pub(crate) type Locked<S> = RwLock<Unshared<S>>;
pub(crate) type Unshared<S> = HashMap<u64, u64, S>;

macro_rules! map {
    ($type:ident, $label:expr, |$map:ident, $key:ident, $value:ident| {
        find: $find:expr,
        put: $put:expr,
        delete: $delete:expr,
        $(drain: $drain:expr,)?
    }) => {
        impl<S: Hasher> Labelled for $type<S> {
            const LABEL: Label = $label;
        }

        impl<S: Hasher> Map for $type<S> {
            #[inline(always)]
            fn find(&self, $key: u64) -> Option<u64> {
                let $map = self;
                $find
            }

            #[inline(always)]
            fn put(&self, $key: u64, $value: u64) {
                let $map = self;
                $put;
            }

            #[inline(always)]
            fn delete(&self, $key: u64) {
                let $map = self;
                $delete;
            }

            $(fn drain(&self) {
                $drain(self);
            })?
        }
    };
}

map!(Ours, label::MAP, |map, key, value| {
    find: map.pin().get(&key).copied(),
    put: map.pin().insert(key, value),
    delete: map.pin().remove(&key),
    drain: |_| Global::drain(),
});

map!(Papaya, label::PAPAYA, |map, key, value| {
    find: map.pin().get(&key).copied(),
    put: map.pin().insert(key, value),
    delete: map.pin().remove(&key),
    drain: |map: &Self| map.guard().flush(),
});

map!(Dash, label::DASHMAP, |map, key, value| {
    find: map.get(&key).map(|value| *value),
    put: map.insert(key, value),
    delete: map.remove(&key),
});

map!(Locked, label::RW_LOCK, |map, key, value| {
    find: map.read().get(&key).copied(),
    put: map.write().insert(key, value),
    delete: map.write().remove(&key),
});

impl<S: Hasher> Labelled for Unshared<S> {
    const LABEL: Label = label::STD_MAP;
}

impl<S: Hasher> Looks for Unshared<S> {
    fn with_keys(keys: u64) -> Self {
        (0..keys).map(|key| (key, key)).collect()
    }

    #[inline(always)]
    fn look_up(&self, key: u64) -> Option<u64> {
        self.get(&key).copied()
    }
}
