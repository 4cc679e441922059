//! Looking up many keys together, so that their cache misses overlap.
//!
//! A lookup in a large map waits for its bucket and then for its entry. Here a group of keys
//! asks for all its buckets, then for all its entries, and only then compares.

use std::hash::{BuildHasher, Hash};
use std::iter::Fuse;
use std::ops::Range;

use equivalent::Equivalent;

use super::RcuHashMap;
use crate::{Domain, Guard};

/// The keys whose lookups overlap.
const GROUP: usize = 32;

impl<K, V, S: BuildHasher, D: Domain> RcuHashMap<K, V, S, D> {
    /// Returns the value for each of `keys`, in their order. It allocates nothing.
    ///
    /// In a map too large for the processor's cache, this is faster than a loop of
    /// [`get`](Self::get), because the keys wait for memory together. In a small one it is a
    /// little slower.
    ///
    /// The answers are not a snapshot: each is what `get` would give when the iterator reaches
    /// it. Keys are taken and hashed a few dozen ahead of their answers.
    ///
    /// # Examples
    /// ```
    /// let ages = rcu_core::RcuHashMap::from([("ann".to_owned(), 31), ("bob".to_owned(), 27)]);
    /// let guard = ages.guard();
    /// let found: Vec<_> = ages.get_many(["bob", "eve", "ann"], &guard).collect();
    /// assert_eq!(found, [Some(&27), None, Some(&31)]);
    /// ```
    #[doc(alias("multi_get", "mget", "get_batch"))]
    #[inline]
    pub fn get_many<'g, 'k, Q>(
        &'g self,
        keys: impl IntoIterator<Item = &'k Q>,
        guard: &'g impl Guard<D>,
    ) -> impl Iterator<Item = Option<&'g V>>
    where
        Q: Equivalent<K> + Hash + ?Sized + 'k,
    {
        GetMany {
            map: self,
            guard,
            keys: keys.into_iter().fuse(),
            group: [None; GROUP],
            unanswered: 0..0,
        }
    }
}

struct GetMany<'g, M, G, I: Iterator> {
    map: &'g M,
    guard: &'g G,
    keys: Fuse<I>,
    /// Keys with their hashes.
    group: [Option<(I::Item, u64)>; GROUP],
    /// Indexes into `group`.
    unanswered: Range<usize>,
}

impl<'k, K, V, S, D, G, I, Q> GetMany<'_, RcuHashMap<K, V, S, D>, G, I>
where
    S: BuildHasher,
    D: Domain,
    G: Guard<D>,
    I: Iterator<Item = &'k Q>,
    Q: Hash + ?Sized + 'k,
{
    fn fetch_group(&mut self) {
        let RcuHashMap { raw, hasher } = self.map;
        let mut len = 0;
        for (place, key) in self.group.iter_mut().zip(&mut self.keys) {
            let hash = hasher.hash_one(key);
            raw.prefetch_bucket(hash, self.guard);
            *place = Some((key, hash));
            len += 1;
        }
        for &(_, hash) in self.group[..len].iter().flatten() {
            raw.prefetch_entry(hash, self.guard);
        }
        self.unanswered = 0..len;
    }
}

impl<'g, 'k, K, V, S, D, G, I, Q> Iterator for GetMany<'g, RcuHashMap<K, V, S, D>, G, I>
where
    S: BuildHasher,
    D: Domain,
    G: Guard<D>,
    I: Iterator<Item = &'k Q>,
    Q: Equivalent<K> + Hash + ?Sized + 'k,
{
    type Item = Option<&'g V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.unanswered.is_empty() {
            self.fetch_group();
        }
        let (key, hash) = self.group[self.unanswered.next()?]?;
        let entry = self.map.find(hash, key, self.guard);
        Some(entry.map(|entry| &entry.value))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let (least, most) = self.keys.size_hint();
        let taken = self.unanswered.len();
        (
            least.saturating_add(taken),
            most.and_then(|most| most.checked_add(taken)),
        )
    }
}
