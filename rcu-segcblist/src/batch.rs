//! Entries that are off their list for a while.

use crate::Entry;
use crate::chain::Chain;

/// Entries taken off a [`SegCbList`](crate::SegCbList), and a tally of changes to its counts.
///
/// The list goes on counting these entries until they are popped and the tally is settled with
/// [`insert_count`](crate::SegCbList::insert_count). So a list whose callbacks are still running
/// does not look empty. Dropping a batch leaves the heads in it claimed for ever.
#[doc(alias = "rcu_cblist")]
#[derive(Debug, Default)]
pub struct Batch {
    pub(crate) entries: Chain,
    /// What settling adds to a list's `len`: each pop lowers it, `extract_count` raises it.
    pub(crate) len_change: isize,
    /// The same for `lazy_len`.
    pub(crate) lazy_change: isize,
}

impl Batch {
    /// A batch with no entries and nothing to settle.
    #[inline]
    #[must_use]
    pub const fn new() -> Self {
        Self {
            entries: Chain::new(),
            len_change: 0,
            lazy_change: 0,
        }
    }

    /// Takes the oldest entry, and tallies it.
    #[inline]
    pub fn pop(&mut self) -> Option<Entry> {
        let entry = self.entries.pop()?;
        self.len_change -= 1;
        self.lazy_change -= isize::from(entry.is_lazy());
        Some(entry)
    }

    /// Whether no entry is left. There may still be a tally to settle.
    #[inline]
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }
}
