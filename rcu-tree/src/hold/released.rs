//! How a release says, without waiting, which flagged record has changed.
//!
//! Records are hashed into groups, and each group has a bit. So whoever collects the releases looks
//! at the flagged records of a few groups, and not at them all.

use std::ops::RangeInclusive;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::record::Record;
use crate::sync::{AtomicU64, const_fn};

const WORDS: usize = if cfg!(rcu_loom) { 1 } else { 64 };
const GROUPS: usize = if cfg!(rcu_loom) { 1 } else { WORDS * 64 };
/// Records within this many bytes share a group, since they tend to be released together.
const NEIGHBOURHOOD: usize = 1024;

/// What tells a record from every other that is alive. Keys sort by group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RecordKey {
    group: usize,
    address: usize,
}

impl RecordKey {
    #[allow(clippy::modulo_one, reason = "a model must not depend on addresses")]
    pub(super) fn of(record: &Record) -> Self {
        let address = ptr::from_ref(record).addr();
        Self {
            group: address / NEIGHBOURHOOD % GROUPS,
            address,
        }
    }
}

#[derive(Debug)]
pub(super) struct ReleasedGroups([AtomicU64; WORDS]);

impl ReleasedGroups {
    const_fn! {
        pub(super) const fn new() -> Self {
            #[cfg(not(rcu_loom))]
            return Self([const { AtomicU64::new(0) }; WORDS]);
            #[cfg(rcu_loom)]
            Self([AtomicU64::new(0)])
        }
    }

    pub(super) fn insert(&self, record: &Record) {
        let group = RecordKey::of(record).group;
        // ORDERING: pairs with the swap in `take`, whose caller must find the record changed.
        // Model: `flagged_release_is_collected`.
        self.0[group / 64].fetch_or(1 << (group % 64), Release);
    }

    /// Empties the set, and gives the keys of each group that was in it.
    pub(super) fn take(&self) -> impl Iterator<Item = RangeInclusive<RecordKey>> {
        let words = self
            .0
            .iter()
            .enumerate()
            .filter(|(_, word)| word.load(Relaxed) != 0);
        words.flat_map(|(number, word)| {
            // ORDERING: pairs with `insert`. Model: `flagged_release_is_collected`.
            let bits = word.swap(0, Acquire);
            (0..64)
                .filter(move |bit| bits >> bit & 1 != 0)
                .map(move |bit| {
                    let key = |address| RecordKey {
                        group: number * 64 + bit,
                        address,
                    };
                    key(0)..=key(usize::MAX)
                })
        })
    }
}
