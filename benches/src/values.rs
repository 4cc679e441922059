//! The values that every subject shares and replaces.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) trait Value: Send + Sync + 'static {
    fn make(serial: u64) -> Self;

    /// Always one, so that a sum of marks counts the reads that were really made.
    fn mark(&self) -> u64;
}

/// 64 bytes with no destructor.
pub(crate) struct Plain {
    mark: u64,
    _words: [u64; 7],
}

impl Value for Plain {
    #[inline(always)]
    fn make(serial: u64) -> Self {
        Self {
            mark: 1,
            _words: [serial; 7],
        }
    }

    #[inline(always)]
    fn mark(&self) -> u64 {
        self.mark
    }
}

/// 64 bytes that own a `P`, and so have a destructor.
pub(crate) struct Owning<P> {
    mark: u64,
    _words: [u64; 4],
    part: P,
}

impl<P: Default + Send + Sync + 'static> Value for Owning<P> {
    #[inline(always)]
    fn make(serial: u64) -> Self {
        Self {
            mark: 1,
            _words: [serial; 4],
            part: P::default(),
        }
    }

    #[inline(always)]
    fn mark(&self) -> u64 {
        self.mark
    }
}

impl<const LEN: usize> Owning<Bytes<LEN>> {
    pub(crate) fn owned_bytes(&self) -> usize {
        self.part.0.capacity()
    }
}

pub(crate) type Small = Owning<Bytes<32>>;
pub(crate) type Megabyte = Owning<Bytes<{ 1 << 20 }>>;
pub(crate) type Costly = Owning<ManyStrings>;
pub(crate) type Counted = Owning<DropCounter>;

const _: () = assert!(size_of::<Plain>() == 64 && size_of::<Small>() <= 64);

pub(crate) struct Bytes<const LEN: usize>(Vec<u8>);

impl<const LEN: usize> Default for Bytes<LEN> {
    #[inline(always)]
    fn default() -> Self {
        // Not zeros, which would leave the pages untouched and so not resident.
        Self(vec![1; LEN])
    }
}

/// A hundred allocations, like a parsed configuration file.
pub(crate) struct ManyStrings {
    _strings: Vec<String>,
}

impl Default for ManyStrings {
    fn default() -> Self {
        Self {
            _strings: vec!["a setting of some length".to_owned(); 100],
        }
    }
}

#[derive(Default)]
pub(crate) struct DropCounter;

static DROPS: AtomicU64 = AtomicU64::new(0);

impl DropCounter {
    pub(crate) fn drops() -> u64 {
        DROPS.load(Relaxed)
    }
}

impl Drop for DropCounter {
    fn drop(&mut self) {
        DROPS.fetch_add(1, Relaxed);
    }
}
