//! Hashers that put keys where a test wants them.

use std::hash::{BuildHasher, Hasher};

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
