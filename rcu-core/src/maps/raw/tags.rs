//! The first word of a bucket: a byte of hash for each slot, and the writers' flags.
//!
//! ```text
//! byte    7       6        5 .. 0
//!       flags   unused   one tag a slot: 0 if vacant, else 0x80 | top seven bits of the hash
//! ```

/// The entries in one bucket.
pub(super) const SLOTS: usize = 6;

const LOW_BITS: u64 = 0x0101_0101_0101_0101 >> (8 * (8 - SLOTS));
const HIGH_BITS: u64 = LOW_BITS << 7;
const LOCKED: u64 = 1 << 56;
const PADDED: u64 = 1 << 57;
/// The sign bit, which is the cheapest for a reader to test.
const MOVED: u64 = 1 << 63;

/// The index of a slot. Always below [`SLOTS`]: only this module makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Slot(usize);

impl Slot {
    pub(super) const ALL: [Self; SLOTS] = [Self(0), Self(1), Self(2), Self(3), Self(4), Self(5)];

    #[inline]
    pub(super) fn index(self) -> usize {
        self.0
    }
}

/// Some slots of one bucket, as a subset of `HIGH_BITS`.
#[derive(Clone, Copy, Debug)]
pub(super) struct SlotSet(u64);

impl SlotSet {
    pub(super) const NONE: Self = Self(0);
}

impl Iterator for SlotSet {
    type Item = Slot;

    #[inline]
    fn next(&mut self) -> Option<Slot> {
        if self.0 == 0 {
            return None;
        }
        let slot = Slot(self.0.trailing_zeros() as usize / 8);
        self.0 &= self.0 - 1;
        Some(slot)
    }
}

/// A copy of a bucket's first word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Tags(pub(super) u64);

impl Tags {
    pub(super) const EMPTY: Self = Self(0);
    /// Empty, in a chain whose overflow buckets are [padded](super::bucket::Padded).
    pub(super) const EMPTY_PADDED: Self = Self(PADDED);

    #[inline]
    pub(super) fn is_padded(self) -> bool {
        self.0 & PADDED != 0
    }

    /// Whether it has no tag and no lock.
    #[inline]
    pub(super) fn is_unused(self) -> bool {
        self.0 & !PADDED == 0
    }

    /// Every slot whose tag is that of `hash`, and now and then another occupied one.
    #[inline]
    pub(super) fn candidates(self, hash: u64) -> SlotSet {
        // A matching byte becomes zero, and only a zero byte starts a borrow.
        let difference = self.0 ^ (tag(hash) * LOW_BITS);
        SlotSet(difference.wrapping_sub(LOW_BITS) & !difference & HIGH_BITS)
    }

    #[inline]
    pub(super) fn occupied(self) -> SlotSet {
        SlotSet(self.0 & HIGH_BITS)
    }

    #[inline]
    pub(super) fn vacant(self) -> SlotSet {
        SlotSet(!self.0 & HIGH_BITS)
    }

    /// Tags a vacant slot.
    #[inline]
    pub(super) fn with(self, slot: Slot, hash: u64) -> Self {
        Self(self.0 | (tag(hash) << (8 * slot.0)))
    }

    #[inline]
    pub(super) fn without(self, slot: Slot) -> Self {
        Self(self.0 & !(0xff << (8 * slot.0)))
    }

    #[inline]
    pub(super) fn is_locked(self) -> bool {
        self.0 & LOCKED != 0
    }

    #[inline]
    pub(super) fn is_moved(self) -> bool {
        self.0 & MOVED != 0
    }

    #[inline]
    pub(super) fn locked(self) -> Self {
        Self(self.0 | LOCKED)
    }

    #[inline]
    pub(super) fn unlocked(self) -> Self {
        Self(self.0 & !LOCKED)
    }

    /// Locked for ever. The tags stay, for readers that are on the chain already.
    #[inline]
    pub(super) fn moved(self) -> Self {
        Self(self.0 | LOCKED | MOVED)
    }
}

/// The low bits of the hash choose the bucket, so the tag takes the high ones.
#[inline]
fn tag(hash: u64) -> u64 {
    0x80 | (hash >> 57)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn candidates_hold_every_match_and_no_vacant_slot() {
        for stored in 0..128_u64 {
            for slot in Tags::EMPTY.vacant() {
                let tags = Tags::EMPTY.with(slot, stored << 57).moved();
                for wanted in 0..128_u64 {
                    let found: Vec<_> = tags.candidates(wanted << 57).collect();
                    assert_eq!(found, Vec::from_iter((stored == wanted).then_some(slot)));
                }
            }
        }
    }

    #[test]
    fn slots_and_flags_do_not_disturb_each_other() {
        let full = Tags::EMPTY
            .vacant()
            .fold(Tags::EMPTY, |tags, slot| tags.with(slot, u64::MAX));
        assert!(!full.is_locked() && !full.is_moved());
        assert_eq!(full.locked().unlocked(), full);
        assert!(full.moved().occupied().map(Slot::index).eq(0..SLOTS));
        assert!(full.candidates(u64::MAX).map(Slot::index).eq(0..SLOTS));
        for slot in Tags::EMPTY.vacant() {
            let tags = full.locked().without(slot);
            assert!(tags.is_locked());
            assert!(tags.vacant().eq([slot]));
        }
    }
}
