//! A singly linked queue of claimed heads: the stuff of every segment and batch.
//!
//! # Invariants
//! - **C1.** A chain owns the claim of every head from `first` to `last`.
//! - **C2.** `last` links to nothing, and so does an [`Entry`] outside a chain.
//! - **C3.** No head points back at the chain, so it can be moved.

use core::ptr::NonNull;
use core::{fmt, iter, mem};

use crate::{Entry, RcuHead};

#[derive(Default)]
pub(crate) struct Chain(Option<Ends>);

#[derive(Copy, Clone)]
struct Ends {
    first: NonNull<RcuHead>,
    last: NonNull<RcuHead>,
}

// SAFETY: a chain is a collection of entries (C1), which are `Send`.
unsafe impl Send for Chain {}

impl Chain {
    pub(crate) const fn new() -> Self {
        Self(None)
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    #[inline]
    pub(crate) fn push(&mut self, entry: Entry) {
        let head = entry.into_raw();
        self.append(&mut Self(Some(Ends {
            first: head,
            last: head,
        })));
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Entry> {
        let Ends { first, last } = self.0?;
        // SAFETY: we own `first` (C1), and give it up on the next line.
        let mut entry = unsafe { Entry::from_raw(first) };
        self.0 = entry.next().map(|first| Ends { first, last });
        entry.set_next(None); // C2
        Some(entry)
    }

    /// Moves all of `back` to the end of this chain.
    #[inline]
    pub(crate) fn append(&mut self, back: &mut Self) {
        let Some(back) = back.0.take() else { return };
        match &mut self.0 {
            None => self.0 = Some(back),
            Some(ends) => {
                // SAFETY: we own `last` (C1), and the stand-in ends with this statement.
                unsafe { Entry::from_raw(ends.last) }.set_next(Some(back.first));
                ends.last = back.last;
            }
        }
    }

    /// Moves all of `front` to the start of this chain.
    #[inline]
    pub(crate) fn prepend(&mut self, front: &mut Self) {
        front.append(self);
        mem::swap(self, front);
    }

    /// Each head and whether it is lazy, front first.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (NonNull<RcuHead>, bool)> + '_ {
        let mut cursor = self.0.map(|ends| ends.first);
        iter::from_fn(move || {
            let head = cursor?;
            // SAFETY: the iterator borrows the chain that owns `head` (C1), and only reads.
            let entry = unsafe { Entry::from_raw(head) };
            cursor = entry.next();
            Some((head, entry.is_lazy()))
        })
    }

    /// Whether the links end at the recorded tail (C2). Terminates even if they form a cycle.
    pub(crate) fn ends_at_tail(&self) -> bool {
        let mut last = None;
        let mut slow = self.iter();
        for (index, (head, _)) in self.iter().enumerate() {
            if index % 2 == 1 && slow.next().is_some_and(|(behind, _)| behind == head) {
                return false;
            }
            last = Some(head);
        }
        last == self.0.map(|ends| ends.last)
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let heads = self.iter().map(|(head, _)| head);
        f.debug_list().entries(heads).finish()
    }
}
