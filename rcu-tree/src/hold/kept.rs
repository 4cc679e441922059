//! The frees that holds keep back, and the records that they wait for. It runs no user code.
//!
//! # Invariants
//! - **K1.** Each address here counts its holders: the records that are flagged for it and, for a
//!   value, the arrays here that list it. It goes when there are none.
//! - **K2.** A free leaves here and rejoins its list under one lock, so a barrier misses none.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::RangeInclusive;
use std::ptr;
use std::sync::{Arc, Weak};

use rcu_segcblist::GpSeq;

use super::HoldArray;
use super::released::RecordKey;
use super::scan::{HeldAddresses, HeldArray, Holder, RecordRef};
use crate::queue::{Address, Amount, Deferred, Nocb};

#[derive(Debug)]
pub(super) struct KeptFree {
    pub(super) free: Deferred,
    /// The list that it came from, and what it will count for there again.
    pub(super) list: &'static Nocb,
    pub(super) amount: Amount,
}

#[derive(Debug)]
struct Waiting {
    holders: usize,
    what: Held,
}

#[derive(Debug)]
enum Held {
    Value(KeptFree),
    /// The count keeps its address from being used again.
    Array {
        _array: Arc<HoldArray>,
        values: Vec<Address>,
    },
}

#[derive(Debug)]
pub(super) struct Kept {
    waiting: BTreeMap<Address, Waiting>,
    /// The flagged records, and what each was flagged for.
    flagged: BTreeMap<RecordKey, (RecordRef, Address)>,
    /// Records whose release may have missed its flag, and when that will show (H3).
    unconfirmed: VecDeque<(GpSeq, Vec<RecordKey>)>,
    /// Those flagged since the lock was taken.
    newly_flagged: Vec<RecordKey>,
    /// What each hold that has been found to be over since then was on. They count as holders until
    /// [`finish`](Self::finish), so that nothing goes while an address is being added to it.
    ended: Vec<Address>,
    /// Addresses with several holders in this scan, all of which have been looked at. Without it,
    /// each count of one `Arc` and each entry of one array would look at them all again.
    examined: (Weak<HeldAddresses>, BTreeSet<Address>),
}

impl Kept {
    pub(super) const NEW: Self = Self {
        waiting: BTreeMap::new(),
        flagged: BTreeMap::new(),
        unconfirmed: VecDeque::new(),
        newly_flagged: Vec::new(),
        ended: Vec::new(),
        examined: (Weak::new(), BTreeSet::new()),
    };

    /// Keeps `free` if a holder of `address` in `scan` is still there, and otherwise gives it back.
    pub(super) fn keep(
        &mut self,
        address: Address,
        free: KeptFree,
        scan: &Arc<HeldAddresses>,
    ) -> Option<Deferred> {
        if !ptr::eq(self.examined.0.as_ptr(), Arc::as_ptr(scan)) {
            self.examined = (Arc::downgrade(scan), BTreeSet::new());
        }
        let holders = self.add_holders(address, scan.holders(address));
        match self.waiting.entry(address) {
            // Another count of one `Arc`. The first is enough to keep it alive.
            Entry::Occupied(first) => first.into_mut().holders += holders,
            Entry::Vacant(place) if holders > 0 => {
                free.list.counts.kept.add(1);
                place.insert(Waiting {
                    holders,
                    what: Held::Value(free),
                });
                return None;
            }
            Entry::Vacant(_) => {}
        }
        Some(free.free)
    }

    /// Has the `holders` that are still there tell of their end. Returns how many did not already.
    fn add_holders<'a>(
        &mut self,
        address: Address,
        holders: impl Iterator<Item = Holder<'a>>,
    ) -> usize {
        if self.examined.1.contains(&address) {
            return 0;
        }
        let (mut seen, mut added) = (0, 0);
        for holder in holders {
            seen += 1;
            added += usize::from(match holder {
                Holder::Record(record) => self.flag(record, address),
                Holder::Array(array) => self.add_to_array(array, address),
            });
        }
        if seen > 1 {
            self.examined.1.insert(address);
        }
        added
    }

    /// False if the record no longer shows `address`, or is flagged for it already.
    fn flag(&mut self, record: RecordRef, address: Address) -> bool {
        let key = RecordKey::of(record.get());
        // In this order, so that an earlier hold's flag is found to be over.
        let is_shown = record.get().address() == Some(address);
        if self.look_at(key) || !is_shown {
            return false;
        }
        record.get().flag();
        self.flagged.insert(key, (record, address));
        self.newly_flagged.push(key);
        true
    }

    /// False if no record shows the array any more.
    fn add_to_array(&mut self, held: &HeldArray, value: Address) -> bool {
        let address = held.array.address();
        let records = held
            .records
            .iter()
            .map(|&it| Holder::Record(RecordRef::Pooled(it)));
        let holders = self.add_holders(address, records);
        let waiting = match self.waiting.entry(address) {
            Entry::Occupied(waiting) => waiting.into_mut(),
            Entry::Vacant(_) if holders == 0 => return false,
            Entry::Vacant(place) => {
                let what = Held::Array {
                    _array: Arc::clone(&held.array),
                    values: Vec::new(),
                };
                place.insert(Waiting { holders: 0, what })
            }
        };
        waiting.holders += holders;
        let Held::Array { values, .. } = &mut waiting.what else {
            unreachable!("an array and a value that are both alive have one address");
        };
        values.push(value);
        true
    }

    /// Whether a record is flagged for a hold that is still there. If that has ended, notes it.
    fn look_at(&mut self, key: RecordKey) -> bool {
        #[cfg(all(test, not(rcu_loom)))]
        super::tests::LOOKS_HERE.set(super::tests::LOOKS_HERE.get() + 1);
        let Entry::Occupied(flagged) = self.flagged.entry(key) else {
            return false;
        };
        let (record, address) = flagged.get();
        if record.get().is_flagged_for(*address) {
            return true;
        }
        let (record, address) = flagged.remove();
        record.get().unflag();
        self.ended.push(address);
        false
    }

    /// Takes the ended holds off their addresses (K1), and sends back the frees that have no holder
    /// left (K2). Returns the lists that it has scheduled.
    fn remove_ended(&mut self) -> Vec<&'static Nocb> {
        let (mut ended, mut jobs) = (VecDeque::from(std::mem::take(&mut self.ended)), Vec::new());
        while let Some(address) = ended.pop_front() {
            let Entry::Occupied(mut waiting) = self.waiting.entry(address) else {
                unreachable!("an address goes only after its last holder");
            };
            waiting.get_mut().holders -= 1;
            if waiting.get().holders > 0 {
                continue;
            }
            match waiting.remove().what {
                Held::Value(KeptFree { free, list, amount }) => {
                    jobs.extend(list.take_back(free, amount).then_some(list));
                }
                Held::Array { values, .. } => ended.extend(values),
            }
        }
        jobs
    }

    /// Looks at the flagged records of a group in which one has been released.
    pub(super) fn look_at_group(&mut self, keys: RangeInclusive<RecordKey>) {
        for key in Vec::from_iter(self.flagged.range(keys).map(|it| *it.0)) {
            self.look_at(key);
        }
    }

    /// Finds the releases that missed their flags, among those that `now` has made visible.
    pub(super) fn confirm(&mut self, now: GpSeq) {
        let due = self.unconfirmed.partition_point(|it| now.has_reached(it.0));
        let due = Vec::from_iter(self.unconfirmed.drain(..due));
        for key in due.into_iter().flat_map(|it| it.1) {
            self.look_at(key);
        }
    }

    /// Finds those that happened before this call, without waiting for their grace period.
    pub(super) fn look_at_unconfirmed(&mut self) {
        for key in Vec::from_iter(self.unconfirmed.iter().flat_map(|it| &it.1).copied()) {
            self.look_at(key);
        }
    }

    /// Called before the lock is released. If records have been flagged, takes a `snapshot` and
    /// returns it, for the caller to request. Also returns the lists to submit to the pool.
    pub(super) fn finish(
        &mut self,
        snapshot: impl FnOnce() -> GpSeq,
    ) -> (Option<GpSeq>, Vec<&'static Nocb>) {
        let mut keys = std::mem::take(&mut self.newly_flagged);
        let target = (!keys.is_empty()).then(snapshot);
        match (target, self.unconfirmed.back_mut()) {
            (Some(target), Some(last)) if last.0 == target => last.1.append(&mut keys),
            (Some(target), _) => self.unconfirmed.push_back((target, keys)),
            (None, _) => {}
        }
        if self.examined.0.strong_count() == 0 {
            self.examined.1.clear();
        }
        (target, self.remove_ended())
    }
}
