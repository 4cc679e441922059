//! Hashers that put keys where a test wants them, and ways to bring a table to a known state.

use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::Range;

use rcu_core::{Domain, RcuHashMap};

/// Hashes a `u64` key to its bits under a mask.
#[derive(Clone, Copy, Debug)]
pub struct Masked(pub u64);

/// Every key has the same hash.
pub const CONSTANT: Masked = Masked(0);
/// Keys spread evenly over the buckets, but small ones all have the same tag.
pub const IDENTITY: Masked = Masked(u64::MAX);
/// Four long chains.
pub const CLUSTERED: Masked = Masked(3);

impl BuildHasher for Masked {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for Masked {
    fn write(&mut self, _: &[u8]) {
        panic!("`Masked` hashes one `u64`");
    }

    fn write_u64(&mut self, key: u64) {
        self.0 &= key;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// The keys in order, with any that the iteration repeated.
pub fn sorted_keys<V, S, D: Domain>(map: &RcuHashMap<u64, V, S, D>) -> Vec<u64> {
    let mut keys: Vec<_> = map.pin().keys().copied().collect();
    keys.sort_unstable();
    keys
}

/// Inserts `entry(0)`, `entry(1)`... into an empty map, until the table that has room for
/// `capacity` begins to grow. Returns the numbers used.
pub fn grow<K, V, S: BuildHasher, D: Domain>(
    mut map: &RcuHashMap<K, V, S, D>,
    capacity: usize,
    mut entry: impl FnMut(u64) -> (K, V),
) -> Range<u64>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    let mut len = 0;
    // A full table may take a few more entries before it grows, and then reports their number.
    while map.capacity() < 2 * capacity {
        map.extend([entry(len)]);
        len += 1;
    }
    0..len
}

/// Removes the last of `keys` until the table begins to shrink. Returns those that are left.
pub fn shrink<V: Send + Sync + 'static, S: BuildHasher, D: Domain>(
    map: &RcuHashMap<u64, V, S, D>,
    mut keys: Range<u64>,
) -> Range<u64> {
    let capacity = map.capacity();
    while map.capacity() == capacity {
        map.pin().remove(&keys.next_back().unwrap());
    }
    keys
}
