//! One look at every record, kept as a table from address to holders.

use std::cmp::Reverse;
use std::sync::Arc;

use rcu_segcblist::GpSeq;

use super::block::BlockRef;
use super::index::Index;
use super::record::Record;
use super::{HoldArray, Holds};
use crate::queue::Address;

/// An array this long gets an index of its own, so that only one scan has to read it.
pub(super) const LARGE_ARRAY: usize = if cfg!(rcu_loom) { 2 } else { 1024 };
/// Each free is looked up in each of those, so only the largest few are treated so.
pub(super) const MAX_LARGE_ARRAYS: usize = 8;

#[derive(Debug)]
pub(crate) struct HeldAddresses {
    /// What `gp_seq` was before the look began.
    gp_seq: GpSeq,
    table: Vec<(Address, Source)>,
    index: Index,
    blocks: Vec<BlockRef>,
    /// Largest first. The first `large` are not in the table.
    arrays: Vec<HeldArray>,
    large: usize,
}

/// Where an address was seen.
#[derive(Clone, Copy, Debug)]
enum Source {
    Pool(&'static Record),
    Block { block: u32, record: u32 },
    Array(u32),
}

#[derive(Debug)]
pub(super) struct HeldArray {
    pub(super) array: Arc<HoldArray>,
    /// Those that showed it.
    pub(super) records: Vec<&'static Record>,
}

/// What held an address.
pub(super) enum Holder<'a> {
    Record(RecordRef),
    Array(&'a HeldArray),
}

/// A record that stays readable after its hold has ended.
#[derive(Debug)]
pub(super) enum RecordRef {
    Pooled(&'static Record),
    InBlock(BlockRef, usize),
}

impl RecordRef {
    pub(super) fn get(&self) -> &Record {
        match self {
            Self::Pooled(record) => record,
            Self::InBlock(block, index) => &block.records()[*index],
        }
    }
}

impl HeldAddresses {
    /// `None` if that would mean reading more than `limit` records and addresses.
    pub(super) fn scan(holds: &'static Holds, gp_seq: GpSeq, limit: usize) -> Option<Self> {
        let pooled = holds.records.leased(limit)?;
        let (mut table, mut shown) = (Vec::with_capacity(pooled.len()), Vec::new());
        for &pooled in &pooled {
            let record = &pooled.record;
            match HoldArray::shown_in(record, holds) {
                Some(array) => shown.push((array, record)),
                None => table.extend(record.address().map(|it| (it, Source::Pool(record)))),
            }
        }
        let (arrays, blocks) = (distinct(shown), holds.blocks.live());
        let len = |it: &HeldArray| it.array.addresses().len();
        let is_large = |it: &&HeldArray| len(it) >= LARGE_ARRAY;
        let large = arrays
            .iter()
            .take(MAX_LARGE_ARRAYS)
            .take_while(is_large)
            .count();

        let unindexed = arrays[..large].iter().filter(|it| !it.array.has_index());
        let in_arrays: usize = unindexed.chain(&arrays[large..]).map(len).sum();
        let in_blocks: usize = blocks.iter().map(|block| block.records().len()).sum();
        if pooled.len() + in_arrays + in_blocks > limit {
            return None;
        }
        #[cfg(all(test, not(rcu_loom)))]
        super::tests::READ_HERE
            .set(super::tests::READ_HERE.get() + pooled.len() + in_arrays + in_blocks);

        for (block, owned) in (0..).zip(&blocks) {
            let shown = |(record, it): (u32, &Record)| {
                Some((it.address()?, Source::Block { block, record }))
            };
            table.extend((0..).zip(owned.records()).filter_map(shown));
        }
        arrays[..large].iter().for_each(|it| it.array.make_index());
        for (number, held) in (0..).zip(&arrays).skip(large) {
            let addresses = held.array.addresses().iter();
            table.extend(addresses.map(|it| (it.addr(), Source::Array(number))));
        }
        let index = Index::new(table.iter().map(|it| it.0));
        Some(Self {
            gp_seq,
            table,
            index,
            blocks,
            arrays,
            large,
        })
    }

    /// Whether it saw every hold on the values whose grace periods had ended by `now` (H1).
    pub(super) fn covers(&self, now: GpSeq) -> bool {
        !now.completed_since(self.gp_seq)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.table.is_empty() && self.large == 0
    }

    /// Whether it keeps so little memory alive that it may stay until the next scan.
    pub(super) fn is_small(&self) -> bool {
        let in_blocks = self.blocks.iter().map(|block| block.records().len());
        self.large == 0 && self.table.capacity() + in_blocks.sum::<usize>() < 4096
    }

    #[inline]
    fn sources(&self, address: Address) -> impl Iterator<Item = Source> {
        let entries = self
            .index
            .candidates(address)
            .map(|place| self.table[place]);
        let is_in = move |&number: &u32| self.arrays[number as usize].array.contains(address);
        let in_table = entries.filter(move |it| it.0 == address).map(|it| it.1);
        in_table.chain((0..self.large as u32).filter(is_in).map(Source::Array))
    }

    #[inline]
    pub(crate) fn shows(&self, address: Address) -> bool {
        // Every free comes here, and making that iterator costs as much as the rest of the check.
        (self.large > 0 || self.index.may_have(address)) && self.sources(address).next().is_some()
    }

    pub(super) fn holders(&self, address: Address) -> impl Iterator<Item = Holder<'_>> {
        self.sources(address).map(|source| match source {
            Source::Pool(record) => Holder::Record(RecordRef::Pooled(record)),
            Source::Block { block, record } => {
                let block = self.blocks[block as usize].clone();
                Holder::Record(RecordRef::InBlock(block, record as usize))
            }
            Source::Array(number) => Holder::Array(&self.arrays[number as usize]),
        })
    }
}

/// Each array once, with its records, and the largest first.
fn distinct(mut shown: Vec<(Arc<HoldArray>, &'static Record)>) -> Vec<HeldArray> {
    shown.sort_unstable_by_key(|(array, _)| (Reverse(array.addresses().len()), array.address()));
    let mut arrays = Vec::<HeldArray>::new();
    for (array, record) in shown {
        match arrays.last_mut() {
            Some(last) if Arc::ptr_eq(&last.array, &array) => last.records.push(record),
            _ => arrays.push(HeldArray {
                array,
                records: vec![record],
            }),
        }
    }
    arrays
}
