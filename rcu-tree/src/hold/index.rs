//! A hash index over a sequence of addresses, made once and quick to say no.

use crate::queue::Address;

#[derive(Debug)]
pub(super) struct Index {
    /// A power of two of them.
    buckets: Vec<Bucket>,
    /// For each address, the one before it in its bucket.
    next: Vec<Link>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    /// A Bloom filter of the chain's addresses. Nearly every lookup ends here.
    filter: u32,
    first: Link,
}

/// An address's place in the sequence plus one, or zero at the end of a chain.
type Link = u32;

impl Index {
    pub(super) fn new(addresses: impl ExactSizeIterator<Item = Address>) -> Self {
        if Link::try_from(addresses.len()).is_err() {
            // A panic could unwind out of a retirement, and lose the frees around this one.
            crate::os::write_stderr("RCU cannot keep track of 2^32 holds at once; aborting\n");
            std::process::abort();
        }
        let mut index = Self {
            buckets: vec![Bucket::default(); addresses.len().next_power_of_two()],
            next: Vec::with_capacity(addresses.len()),
        };
        for (place, address) in addresses.enumerate() {
            let (bucket, bits) = index.locate(address);
            let bucket = &mut index.buckets[bucket];
            bucket.filter |= bits;
            index
                .next
                .push(std::mem::replace(&mut bucket.first, place as Link + 1));
        }
        index
    }

    /// An address's bucket, and its bits in that bucket's filter.
    #[inline]
    fn locate(&self, address: Address) -> (usize, u32) {
        let hash = hash(address.get());
        let bucket = (hash >> 32) as usize & (self.buckets.len() - 1);
        (bucket, (1 << (hash >> 59)) | (1 << ((hash >> 54) & 31)))
    }

    /// False for nearly every address that is not in the sequence.
    #[inline]
    pub(super) fn may_have(&self, address: Address) -> bool {
        let (bucket, bits) = self.locate(address);
        self.buckets[bucket].filter & bits == bits
    }

    /// Every place of `address` in the sequence, and perhaps a few others.
    #[inline]
    pub(super) fn candidates(&self, address: Address) -> impl Iterator<Item = usize> {
        let first = self.buckets[self.locate(address).0].first;
        let place = |link: Link| (link as usize).checked_sub(1);
        let first = place(first).filter(|_| self.may_have(address));
        std::iter::successors(first, move |&this| place(self.next[this]))
    }
}

/// Fibonacci hashing: the high bits are the well-mixed ones.
#[inline]
pub(super) fn hash(address: usize) -> u64 {
    (address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
