//! A walk that can leave its read section between one chain and the next.
//!
//! A chain holds the hashes that end in its index. With their bits reversed, those form one
//! interval, at any size of table. So a place in that order keeps its meaning through every resize.

use super::{Entry, RawMap, prefetch};
use crate::{Domain, Guard};

/// A hash with its bits reversed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::maps) struct Position(u64);

impl Position {
    pub(in crate::maps) const FIRST: Self = Self(0);
}

impl<K, V, D: Domain> RawMap<K, V, D> {
    /// Visits the entries from `start` to the end of its chain's interval, in no order. Returns
    /// the position after that, unless it was the last.
    #[inline]
    pub(in crate::maps) fn visit_from<'a>(
        &'a self,
        start: Position,
        guard: &'a impl Guard<D>,
        mut visit: impl FnMut(Position, &'a Entry<K, V>),
    ) -> Option<Position> {
        let table = self.table(guard)?;
        let head = table.current_head(start.0.reverse_bits());
        // The head may be in either table of a resize. The shorter interval lies within both.
        let size = table.size().max(table.newest_size());
        let within_chain = u64::MAX >> size.0.ilog2();
        let last = start.0 | within_chain;
        // The processor cannot guess this order.
        let ahead = |chains: u64| {
            let position = last.wrapping_add(within_chain.wrapping_mul(chains));
            table.head(position.reverse_bits() as usize)
        };
        prefetch(ahead(8));
        ahead(4).prefetch_entries();
        for bucket in head.chain() {
            let slots = bucket.tags().occupied();
            for entry in slots.filter_map(|slot| bucket.entry(slot)) {
                let position = entry.hash.reverse_bits();
                if (start.0..=last).contains(&position) {
                    visit(Position(position), entry);
                }
            }
        }
        last.checked_add(1).map(Position)
    }
}
