//! `Serialize` and `Deserialize`, in the format of std's map.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::map::RcuLockMap;
use super::raw::{Shared, Walk};
use super::{Ref, TryResult};
use crate::Domain;

/// Locks every key for reading until it is done, since a format may need the length first. A key
/// whose loader is still running is left out.
///
/// To avoid a deadlock, it unlocks all and starts again whenever a writer keeps a key for 20 ms. If
/// that happens all the time, or writers must not wait, serialize a clone.
impl<K: Serialize, V: Serialize, S, D: Domain> Serialize for RcuLockMap<K, V, S, D> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        serializer.collect_map(self.lock_all().iter().map(Ref::pair))
    }
}

impl<K, V, S, D: Domain> RcuLockMap<K, V, S, D> {
    fn lock_all(&self) -> Vec<Ref<'_, K, V, D>> {
        let (mut walk, mut all) = (Walk::new(&self.raw), Vec::new());
        while let Some(entry) = walk.find(|entry| entry.has_value()) {
            match entry.try_read() {
                TryResult::Present(locked) => all.push(Ref(locked)),
                TryResult::Absent => {}
                TryResult::Locked => {
                    // Its owner may be waiting for one of ours.
                    all.clear();
                    entry.lock::<Shared>();
                    walk = Walk::new(&self.raw);
                }
            }
        }
        all
    }
}

/// Ignores the input's claim of a length.
impl<'de, K, V, S: BuildHasher + Default, D: Domain> Deserialize<'de> for RcuLockMap<K, V, S, D>
where
    K: Deserialize<'de> + Hash + Eq + Send + Sync + 'static,
    V: Deserialize<'de> + Send + Sync + 'static,
{
    fn deserialize<Z: Deserializer<'de>>(deserializer: Z) -> Result<Self, Z::Error> {
        deserializer.deserialize_map(Fill(Self::default()))
    }
}

struct Fill<M>(M);

impl<'de, K, V, S: BuildHasher, D: Domain> Visitor<'de> for Fill<RcuLockMap<K, V, S, D>>
where
    K: Deserialize<'de> + Hash + Eq + Send + Sync + 'static,
    V: Deserialize<'de> + Send + Sync + 'static,
{
    type Value = RcuLockMap<K, V, S, D>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<Self::Value, A::Error> {
        while let Some((key, value)) = input.next_entry()? {
            self.0.insert(key, value);
        }
        Ok(self.0)
    }
}
