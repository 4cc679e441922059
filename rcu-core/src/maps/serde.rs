//! `Serialize` and `Deserialize`, in the formats of std's map and set.
//!
//! Serializing lists the entries first, so that the length announced to the format is the number
//! written even while writers are at work. Deserializing ignores the input's claim of a length.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::hash_map::HashMapRef;
use super::hash_set::HashSetRef;
use super::{RcuHashMap, RcuHashSet};
use crate::{Domain, Guard};

impl<K: Serialize, V: Serialize, S, G: Guard<D>, D: Domain> Serialize
    for HashMapRef<'_, K, V, S, G, D>
{
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        serializer.collect_map(Vec::from_iter(self))
    }
}

impl<T: Serialize, S, G: Guard<D>, D: Domain> Serialize for HashSetRef<'_, T, S, G, D> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        serializer.collect_seq(Vec::from_iter(self))
    }
}

impl<K: Serialize, V: Serialize, S, D: Domain> Serialize for RcuHashMap<K, V, S, D> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        self.pin().serialize(serializer)
    }
}

impl<T: Serialize, S, D: Domain> Serialize for RcuHashSet<T, S, D> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        self.pin().serialize(serializer)
    }
}

/// Fills the container that it holds.
struct Fill<C>(C);

impl<'de, K, V, S: BuildHasher, D: Domain> Visitor<'de> for Fill<RcuHashMap<K, V, S, D>>
where
    K: Deserialize<'de> + Hash + Eq + Send + Sync + 'static,
    V: Deserialize<'de> + Send + Sync + 'static,
{
    type Value = RcuHashMap<K, V, S, D>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<Self::Value, A::Error> {
        while let Some((key, value)) = input.next_entry()? {
            self.0.pin().insert(key, value);
        }
        Ok(self.0)
    }
}

impl<'de, T, S: BuildHasher, D: Domain> Visitor<'de> for Fill<RcuHashSet<T, S, D>>
where
    T: Deserialize<'de> + Hash + Eq + Send + Sync + 'static,
{
    type Value = RcuHashSet<T, S, D>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Self::Value, A::Error> {
        while let Some(value) = input.next_element()? {
            self.0.pin().insert(value);
        }
        Ok(self.0)
    }
}

impl<'de, K, V, S: BuildHasher + Default, D: Domain> Deserialize<'de> for RcuHashMap<K, V, S, D>
where
    K: Deserialize<'de> + Hash + Eq + Send + Sync + 'static,
    V: Deserialize<'de> + Send + Sync + 'static,
{
    fn deserialize<Z: Deserializer<'de>>(deserializer: Z) -> Result<Self, Z::Error> {
        deserializer.deserialize_map(Fill(Self::default()))
    }
}

impl<'de, T, S: BuildHasher + Default, D: Domain> Deserialize<'de> for RcuHashSet<T, S, D>
where
    T: Deserialize<'de> + Hash + Eq + Send + Sync + 'static,
{
    fn deserialize<Z: Deserializer<'de>>(deserializer: Z) -> Result<Self, Z::Error> {
        deserializer.deserialize_seq(Fill(Self::default()))
    }
}
