//! Finding the holds on one address without a scan, for a cell that is being dropped.
//!
//! A record is *bound* to the last few addresses on which it has had an owned hold, and an index
//! lists the records that are bound to each. So an owned hold takes a lock only if its record has not
//! had one on that address lately.
//!
//! # Invariants
//! - **O1.** A record is in the index under each address that it is bound to.
//! - **O2.** While a value may be held, only a record's owner unbinds the record from its address.

use std::collections::BTreeMap;
use std::ptr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::index::hash;
use super::pool::{PooledRecord, RecordPool};
use crate::queue::Address;
use crate::sync::Mutex;

/// How many addresses a record stays bound to.
pub(super) const BINDINGS: usize = 3;
const SHARDS: usize = if cfg!(rcu_loom) { 1 } else { 16 };

/// They order nothing, so the models need not see them: the index's locks do that, and whatever hands
/// on the record or the value's memory.
#[derive(Debug, Default)]
pub(super) struct Bindings {
    addresses: [AtomicUsize; BINDINGS],
    next_to_go: AtomicUsize,
}

impl Bindings {
    #[inline(always)]
    pub(super) fn include(&self, address: Address) -> bool {
        self.addresses
            .iter()
            .any(|it| it.load(Relaxed) == address.get())
    }
}

/// By a value's address and the record's own.
type Shard = BTreeMap<(Address, usize), &'static PooledRecord>;

/// A shard is `None` until it has been made from the records.
#[derive(Debug)]
pub(super) struct OwnedIndex([CachePadded<Mutex<Option<Shard>>>; SHARDS]);

fn key(address: Address, record: &PooledRecord) -> (Address, usize) {
    (address, ptr::from_ref(record).addr())
}

#[allow(clippy::modulo_one, reason = "a model must not depend on addresses")]
fn shard_of(address: Address) -> usize {
    (hash(address.get()) >> 48) as usize % SHARDS
}

impl OwnedIndex {
    pub(super) fn new() -> Self {
        Self(std::array::from_fn(|_| {
            CachePadded::new(Mutex::new(Some(Shard::new())))
        }))
    }

    fn with_shard<R>(
        &self,
        pool: &'static RecordPool,
        address: Address,
        access: impl FnOnce(&mut Shard) -> R,
    ) -> R {
        let number = shard_of(address);
        let entries = |record: &'static PooledRecord| {
            let bound = record
                .bindings
                .addresses
                .iter()
                .filter_map(|it| Address::new(it.load(Relaxed)));
            bound
                .filter(move |&it| shard_of(it) == number)
                .map(move |it| (key(it, record), record))
        };
        access(
            self.0[number]
                .lock()
                .get_or_insert_with(|| pool.all().flat_map(entries).collect()),
        )
    }

    /// For the record's owner.
    pub(super) fn bind(
        &self,
        pool: &'static RecordPool,
        record: &'static PooledRecord,
        address: Address,
    ) {
        let Bindings {
            addresses,
            next_to_go,
        } = &record.bindings;
        let place = next_to_go.load(Relaxed);
        next_to_go.store((place + 1) % BINDINGS, Relaxed);
        if let Some(old) = Address::new(addresses[place].swap(0, Relaxed)) {
            self.with_shard(pool, old, |shard| shard.remove(&key(old, record)));
        }
        self.with_shard(pool, address, |shard| {
            shard.insert(key(address, record), record);
            addresses[place].store(address.get(), Relaxed);
        });
    }

    /// Whether a record that is bound to `address` shows it. If none does and the value `is_unreachable`,
    /// they are unbound, so that later values there do not pay for them (O2).
    pub(super) fn is_held(
        &self,
        pool: &'static RecordPool,
        address: Address,
        is_unreachable: impl FnOnce() -> bool,
    ) -> bool {
        self.with_shard(pool, address, |shard| {
            let bound = || {
                shard
                    .range((address, 0)..=(address, usize::MAX))
                    .map(|it| *it.1)
            };
            #[cfg(all(test, not(rcu_loom)))]
            super::tests::READ_HERE.set(super::tests::READ_HERE.get() + bound().count());
            let is_held = bound().any(|it| it.record.address() == Some(address));
            if !is_held && bound().next().is_some() && is_unreachable() {
                for record in Vec::from_iter(bound()) {
                    for binding in &record.bindings.addresses {
                        let _is_another =
                            binding.compare_exchange(address.get(), 0, Relaxed, Relaxed);
                    }
                    shard.remove(&key(address, record));
                }
            }
            is_held
        })
    }

    /// # Safety
    /// No other thread exists, and this one is in no other call on the index.
    pub(super) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        self.0.iter().for_each(|shard| unsafe { shard.reset(None) });
    }
}
