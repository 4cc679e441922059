//! Hashers from good to hopeless, all repeatable.

use std::hash::{BuildHasher, DefaultHasher, Hasher};

use crate::input::Input;

/// Spoils a good hash by keeping only the bits in a mask.
#[derive(Clone, Copy, Default)]
pub(super) struct Masked {
    dropped_bits: u64,
}

impl Masked {
    pub(super) fn choose(input: &mut Input) -> Self {
        // Good twice, then constant, four values, and only the low, high or middle bits.
        let kept = [!0, !0, 0, 1 << 63 | 1, 0xff, 0xff << 56, 0xffff << 24];
        Self {
            dropped_bits: !kept[input.below(kept.len())],
        }
    }

    /// Whether a few hundred keys reach every chain.
    pub(super) fn spreads_keys(self) -> bool {
        self.dropped_bits & 0xff == 0
    }

    pub(super) fn is_constant(self) -> bool {
        self.dropped_bits == !0
    }
}

impl BuildHasher for Masked {
    type Hasher = MaskedHasher;

    fn build_hasher(&self) -> MaskedHasher {
        MaskedHasher(DefaultHasher::new(), *self)
    }
}

pub(super) struct MaskedHasher(DefaultHasher, Masked);

impl Hasher for MaskedHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0.write(bytes);
    }

    fn finish(&self) -> u64 {
        self.0.finish() & !self.1.dropped_bits
    }
}
