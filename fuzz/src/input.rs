//! Turns a fuzzer's bytes into choices.

use rcu_segcblist::GpSeq;

/// The bytes not yet used. Once they run out, every choice is the first one.
pub(crate) struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn byte(&mut self) -> u8 {
        let (&first, rest) = self.0.split_first().unwrap_or((&0, &[]));
        self.0 = rest;
        first
    }

    pub(crate) fn flag(&mut self) -> bool {
        self.byte() % 2 == 1
    }

    /// A number in `0..bound`, for a bound of at most 65,536.
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        let high = if bound > 256 { self.byte() } else { 0 };
        usize::from(u16::from_be_bytes([high, self.byte()])) % bound
    }

    /// Any sequence number, but most often one just short of where comparisons can go wrong.
    pub(crate) fn gp_seq(&mut self) -> GpSeq {
        GpSeq::from_raw(match self.below(4) {
            0 => GpSeq::INITIAL.to_raw(),
            1 => u64::MAX - self.below(32) as u64,
            2 => (1 << 63) - self.below(32) as u64,
            _ => u64::from_le_bytes([(); 8].map(|()| self.byte())),
        })
    }
}
