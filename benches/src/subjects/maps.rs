//! The hash maps. Each operation takes and drops its own guard.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};

use dashmap::DashMap;
use papaya::Guard as _;
use parking_lot::RwLock;
use rcu_core::{Domain, Global, RcuHashMap, RcuLockMap};

use crate::label::{self, Label, Labelled};

pub(crate) trait Hasher: BuildHasher + Clone + Default + Send + Sync + 'static {}

impl<S: BuildHasher + Clone + Default + Send + Sync + 'static> Hasher for S {}

/// A map from `u64` to `u64` that is only read.
pub(crate) trait Looks: Labelled + Sync {
    /// A map of each key below `keys` to itself, grown from empty.
    fn with_keys(keys: u64) -> Self;

    fn look_up(&self, key: u64) -> Option<u64>;

    /// The sum of the values for `keys`.
    #[inline(always)]
    fn sum_batch(&self, keys: &[u64]) -> u64 {
        keys.iter().filter_map(|&key| self.look_up(key)).sum()
    }
}

pub(crate) trait Map<K = u64, V = u64>: Labelled + Default + Send + Sync + 'static {
    fn with_room(capacity: usize) -> Self;

    fn read<Q: Hash + Eq + ?Sized, R>(&self, key: &Q, read: impl FnOnce(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>;

    /// Inserts or overwrites. Returns whether the key was new.
    fn put(&self, key: K, value: V) -> bool;

    /// Returns whether the key was present.
    fn delete(&self, key: &K) -> bool;

    /// Changes a value, in place if the map allows it. Returns whether the key was present.
    fn change(&self, key: K, next: impl Fn(&V) -> V) -> bool;

    /// Frees what has been retired. No other thread is reading or writing.
    fn drain(&self) {}
}

impl<M: Map> Looks for M {
    fn with_keys(keys: u64) -> Self {
        let map = Self::default();
        (0..keys).for_each(|key| _ = map.put(key, key));
        map.drain();
        map
    }

    #[inline(always)]
    fn look_up(&self, key: u64) -> Option<u64> {
        self.read(&key, |value| *value)
    }
}

pub(crate) type Ours<S, K = u64, V = u64> = RcuHashMap<K, V, S>;
pub(crate) type LockMap<S, K = u64, V = u64> = RcuLockMap<K, V, S>;
pub(crate) type Papaya<S, K = u64, V = u64> = papaya::HashMap<K, V, S>;
pub(crate) type Dash<S, K = u64, V = u64> = DashMap<K, V, S>;
pub(crate) type Scc<S, K = u64, V = u64> = scc::HashMap<K, V, S>;
pub(crate) type Locked<S, K = u64, V = u64> = RwLock<HashMap<K, V, S>>;
pub(crate) type Unshared<S> = HashMap<u64, u64, S>;

macro_rules! map {
    ($type:ident, $label:expr, |$map:ident, $key:ident, $argument:ident| {
        with_room: $with_room:expr,
        read: $read:expr,
        put: $put:expr,
        delete: $delete:expr,
        change: $change:expr,
        $(drain: $drain:expr,)?
    }) => {
        impl<S: Hasher, K, V> Labelled for $type<S, K, V> {
            const LABEL: Label = $label;
        }

        impl<S: Hasher, K, V> Map<K, V> for $type<S, K, V>
        where
            K: Clone + Hash + Eq + Send + Sync + 'static,
            V: Send + Sync + 'static,
        {
            fn with_room(capacity: usize) -> Self {
                $with_room(capacity, S::default())
            }

            #[inline(always)]
            fn read<Q: Hash + Eq + ?Sized, R>(
                &self,
                $key: &Q,
                $argument: impl FnOnce(&V) -> R,
            ) -> Option<R>
            where
                K: Borrow<Q>,
            {
                let $map = self;
                $read
            }

            #[inline(always)]
            fn put(&self, $key: K, $argument: V) -> bool {
                let $map = self;
                $put.is_none()
            }

            #[inline(always)]
            fn delete(&self, $key: &K) -> bool {
                let $map = self;
                $delete.is_some()
            }

            #[inline(always)]
            fn change(&self, $key: K, $argument: impl Fn(&V) -> V) -> bool {
                let $map = self;
                $change.is_some()
            }

            $(fn drain(&self) {
                $drain(self);
            })?
        }
    };
}

map!(Ours, label::MAP, |map, key, with| {
    with_room: Self::with_capacity_and_hasher,
    read: map.pin().get(key).map(with),
    put: map.pin().insert(key, with),
    delete: map.pin().remove(key),
    change: map.pin().update(key, with),
    drain: |_| finish_resizes_and_drain(),
});

map!(LockMap, label::LOCK_MAP, |map, key, with| {
    with_room: Self::with_capacity_and_hasher,
    read: map.get(key).map(|value| with(&value)),
    put: map.insert(key, with),
    delete: map.remove(key),
    change: map.get_mut(&key).map(|mut value| *value = with(&value)),
    drain: |_| finish_resizes_and_drain(),
});

/// The callbacks that finish a resize or free a table queue more, which one barrier does not wait for.
fn finish_resizes_and_drain() {
    Global::barrier();
    while Global::stats().callbacks_pending != 0 {
        Global::barrier();
    }
}

map!(Papaya, label::PAPAYA, |map, key, with| {
    with_room: Self::with_capacity_and_hasher,
    read: map.pin().get(key).map(with),
    put: map.pin().insert(key, with),
    delete: map.pin().remove(key),
    change: map.pin().update(key, with),
    drain: |map: &Self| map.guard().flush(),
});

map!(Dash, label::DASHMAP, |map, key, with| {
    with_room: Self::with_capacity_and_hasher,
    read: map.get(key).map(|value| with(&value)),
    put: map.insert(key, with),
    delete: map.remove(key),
    change: map.get_mut(&key).map(|mut value| *value = with(&value)),
});

map!(Scc, label::SCC, |map, key, with| {
    with_room: Self::with_capacity_and_hasher,
    read: map.read_sync(key, |_, value| with(value)),
    put: map.upsert_sync(key, with),
    delete: map.remove_sync(key),
    change: map.update_sync(&key, |_, value| *value = with(value)),
});

map!(Locked, label::RW_LOCK, |map, key, with| {
    with_room: |capacity, hasher| Self::new(HashMap::with_capacity_and_hasher(capacity, hasher)),
    read: RwLock::read(map).get(key).map(with),
    put: map.write().insert(key, with),
    delete: map.write().remove(key),
    change: map.write().get_mut(&key).map(|value| *value = with(value)),
});

/// A map with dashmap's methods.
pub(crate) trait Locks<K, V>: Map<K, V> {
    /// Runs `change` with the key locked, after inserting the default if it is absent.
    fn with_entry(&self, key: K, change: impl FnOnce(&mut V));

    fn delete_if(&self, key: &K, should_delete: impl FnOnce(&V) -> bool) -> bool;

    fn sweep(&self, keep: impl FnMut(&mut V) -> bool);
}

macro_rules! locks {
    ($($type:ident),+) => {$(
        impl<S: Hasher, K, V> Locks<K, V> for $type<S, K, V>
        where
            K: Clone + Hash + Eq + Send + Sync + 'static,
            V: Default + Send + Sync + 'static,
        {
            #[inline(always)]
            fn with_entry(&self, key: K, change: impl FnOnce(&mut V)) {
                change(&mut self.entry(key).or_default());
            }

            #[inline(always)]
            fn delete_if(&self, key: &K, should_delete: impl FnOnce(&V) -> bool) -> bool {
                self.remove_if(key, |_, value| should_delete(value)).is_some()
            }

            fn sweep(&self, mut keep: impl FnMut(&mut V) -> bool) {
                self.retain(|_, value| keep(value));
            }
        }
    )+};
}

locks!(LockMap, Dash);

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

/// Our map, with each batch of keys looked up by `get_many`.
pub(crate) struct Batched<S>(Ours<S>);

impl<S: Hasher> Labelled for Batched<S> {
    const LABEL: Label = label::MAP_MANY;
}

impl<S: Hasher> Looks for Batched<S> {
    fn with_keys(keys: u64) -> Self {
        Self(Ours::with_keys(keys))
    }

    fn look_up(&self, key: u64) -> Option<u64> {
        self.0.look_up(key)
    }

    #[inline(always)]
    fn sum_batch(&self, keys: &[u64]) -> u64 {
        self.0.pin().get_many(keys).flatten().sum()
    }
}
