//! One look at every leased record, kept as a table from address to records.

use rcu_segcblist::GpSeq;

use super::Address;
use super::record::Record;

#[derive(Debug)]
pub(crate) struct HeldAddresses {
    /// What `gp_seq` was before the look began.
    gp_seq: GpSeq,
    /// A power of two of them.
    buckets: Vec<Bucket>,
    entries: Vec<Entry>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    /// A Bloom filter of the chain's addresses. Nearly every lookup ends here.
    filter: u32,
    first: Position,
}

/// An entry's index plus one, or zero at the end of a chain.
type Position = u32;

#[derive(Debug)]
struct Entry {
    address: Address,
    record: &'static Record,
    next: Position,
}

impl HeldAddresses {
    pub(crate) fn new(gp_seq: GpSeq, records: &[&'static Record]) -> Self {
        #[cfg(all(test, not(rcu_loom)))]
        super::tests::SCANS_HERE.with(|count| count.set(count.get() + 1));
        let mut scan = Self {
            gp_seq,
            buckets: vec![Bucket::default(); records.len().next_power_of_two()],
            entries: Vec::with_capacity(records.len()),
        };
        for &record in records {
            if let Some(address) = record.address() {
                scan.insert(address, record);
            }
        }
        scan
    }

    #[inline]
    fn insert(&mut self, address: Address, record: &'static Record) {
        let (index, bits) = self.locate(address);
        let position = Position::try_from(self.entries.len() + 1);
        // A panic could unwind out of a retirement, and lose the frees around this one.
        let position = position.unwrap_or_else(|_| std::process::abort());
        let bucket = &mut self.buckets[index];
        bucket.filter |= bits;
        let next = std::mem::replace(&mut bucket.first, position);
        self.entries.push(Entry {
            address,
            record,
            next,
        });
    }

    /// An address's bucket, and its bits in that bucket's filter.
    #[inline]
    fn locate(&self, address: Address) -> (usize, u32) {
        // Fibonacci hashing: the product's high bits are the well-mixed ones.
        let hash = (address.get() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let index = (hash >> 32) as usize & (self.buckets.len() - 1);
        (index, (1 << (hash >> 59)) | (1 << ((hash >> 54) & 31)))
    }

    /// Whether it saw every hold on the values whose grace periods had ended by `now` (H1).
    pub(crate) fn covers(&self, now: GpSeq) -> bool {
        !now.completed_since(self.gp_seq)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    #[inline]
    pub(crate) fn shows(&self, address: Address) -> bool {
        let (index, bits) = self.locate(address);
        self.buckets[index].filter & bits == bits && self.holders(address).next().is_some()
    }

    /// The records that showed `address`.
    pub(crate) fn holders(&self, address: Address) -> impl Iterator<Item = &'static Record> {
        let entry = |position: Position| self.entries.get(position.checked_sub(1)? as usize);
        let first = entry(self.buckets[self.locate(address).0].first);
        std::iter::successors(first, move |this| entry(this.next))
            .filter(move |entry| entry.address == address)
            .map(|entry| entry.record)
    }
}
