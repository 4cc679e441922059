//! A look inside the list, for tests, fuzzing and diagnostics.

use core::error::Error;
use core::fmt;
use core::ptr::NonNull;

use crate::chain::Chain;
use crate::{GpSeq, RcuHead, SegCbList};

/// One of the four parts of a [`SegCbList`].
#[derive(Copy, Clone, Eq, PartialEq, Hash, Debug)]
pub enum Segment {
    /// Entries whose grace period is over.
    Done,
    /// Entries with the earlier label.
    Wait,
    /// Entries with the later label. Empty whenever `Wait` is.
    NextReady,
    /// Entries with no label yet.
    Next,
}

impl Segment {
    /// The segments in queue order, oldest entries first.
    pub const ALL: [Self; 4] = [Self::Done, Self::Wait, Self::NextReady, Self::Next];
}

/// A rule that [`SegCbList::check_invariants`] found broken. Its `Display` says which.
#[derive(Copy, Clone, Eq, PartialEq, Debug)]
pub struct InvariantError(&'static str);

impl fmt::Display for InvariantError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl Error for InvariantError {}

impl SegCbList {
    /// The heads in `segment`, front first.
    pub fn heads(&self, segment: Segment) -> impl Iterator<Item = NonNull<RcuHead>> + '_ {
        self.chain(segment).iter().map(|(head, _)| head)
    }

    /// The number at which `segment` may run. Only an occupied WAIT or NEXT_READY has one.
    #[must_use]
    pub fn label(&self, segment: Segment) -> Option<GpSeq> {
        let label = match segment {
            Segment::Wait => self.wait_label,
            Segment::NextReady => self.next_ready_label,
            Segment::Done | Segment::Next => return None,
        };
        (!self.chain(segment).is_empty()).then_some(label)
    }

    /// Walks the whole list and checks its links, labels and counts.
    ///
    /// # Errors
    /// Names the first broken rule. The counts may exceed what is queued, since they include
    /// batches in flight. They fall short, which is an error, while entries have been moved from one
    /// list to another and their counts have not.
    pub fn check_invariants(&self) -> Result<(), InvariantError> {
        let require = |holds: bool, broken| holds.then_some(()).ok_or(InvariantError(broken));

        let (mut lazy, mut eager) = (0, 0);
        for chain in Segment::ALL.map(|segment| self.chain(segment)) {
            require(chain.ends_at_tail(), "a segment does not end at its tail")?;
            for (_, is_lazy) in chain.iter() {
                *if is_lazy { &mut lazy } else { &mut eager } += 1;
            }
        }
        if let Some(later) = self.label(Segment::NextReady) {
            require(
                !self.wait.is_empty(),
                "NEXT_READY is occupied while WAIT is empty",
            )?;
            require(
                self.wait_label.is_before(later),
                "WAIT's label is not before NEXT_READY's",
            )?;
        }
        require(
            lazy <= self.lazy_len(),
            "more lazy entries are queued than counted",
        )?;
        require(
            eager + self.lazy_len() <= self.len(),
            "more entries are queued than counted",
        )
    }

    fn chain(&self, segment: Segment) -> &Chain {
        match segment {
            Segment::Done => &self.done,
            Segment::Wait => &self.wait,
            Segment::NextReady => &self.next_ready,
            Segment::Next => &self.next,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Batch, Entry};

    type Heads = [NonNull<RcuHead>; 3];

    /// What the check says once `damage` is done to a list with a lazy head in WAIT and two other
    /// heads in NEXT_READY.
    fn verdict(damage: impl FnOnce(&mut SegCbList, Heads)) -> &'static str {
        let storage = [const { RcuHead::new() }; 3];
        let heads = storage.each_ref().map(NonNull::from);
        let mut list = SegCbList::new();
        for (head, label) in heads.into_iter().zip([4, 8, 8]) {
            // SAFETY: `storage` outlives the list.
            list.enqueue(unsafe { Entry::claim(head, None, label == 4) }.unwrap());
            list.accelerate(GpSeq::from_raw(label));
        }
        assert_eq!(list.check_invariants(), Ok(()));
        damage(&mut list, heads);
        list.check_invariants().unwrap_err().0
    }

    #[test]
    fn broken_links_are_found() {
        // Cut short, run on into another segment, and two cycles.
        for (from, to) in [(1, None), (0, Some(1)), (2, Some(1)), (0, Some(0))] {
            let found = verdict(|_, heads| {
                // SAFETY: the heads are alive, and the damaged list is only read.
                unsafe { Entry::from_raw(heads[from]) }.set_next(to.map(|to| heads[to]));
            });
            assert_eq!(found, "a segment does not end at its tail");
        }
    }

    #[test]
    fn broken_shapes_and_labels_are_found() {
        assert_eq!(
            verdict(|list, _| list.done.append(&mut list.wait)),
            "NEXT_READY is occupied while WAIT is empty"
        );
        assert_eq!(
            verdict(|list, _| list.wait_label = list.next_ready_label),
            "WAIT's label is not before NEXT_READY's"
        );
    }

    #[test]
    fn short_counts_are_found() {
        for (len_change, lazy_change, expected) in [
            (-1, -1, "more lazy entries are queued than counted"),
            (-1, 0, "more entries are queued than counted"),
        ] {
            let mut tally = Batch {
                len_change,
                lazy_change,
                ..Batch::new()
            };
            assert_eq!(verdict(|list, _| list.insert_count(&mut tally)), expected);
        }
    }
}
