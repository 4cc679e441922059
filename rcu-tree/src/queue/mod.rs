//! Step 1, *queue*: each thread's callbacks, until their grace period has passed.
//!
//! A thread that retires has an [`RcuData`], with one [`CbList`] for each [`Cost`]. Closures gather
//! in a [`block`], and blocks wait on the list's segments. A writer runs its own [`done`] blocks a
//! few calls at a time. The rest are offloaded to a [`Nocb`] list, for a callback thread.
//!
//! This folder wakes no thread and never sleeps. It returns the lists that need a thread as [`Jobs`].

mod backlog;
mod block;
mod cblist;
mod data;
mod deferred;
mod done;
mod nocb;
mod registry;
mod writer;

pub(crate) use backlog::{Amount, Backlog};
pub(crate) use block::{Block, Item, Work};
pub(crate) use cblist::CbList;
pub(crate) use data::{Locked, RcuData};
pub(crate) use deferred::{Address, Deferred};
pub(crate) use done::{Counts, Done, Position, TakeHeld};
pub(crate) use nocb::{Jobs, Nocb};
pub(crate) use registry::Registry;
pub(crate) use writer::{Timer, Writer};

use crate::weight::Weight;

/// What a callback may do, which decides where it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cost {
    /// It only frees memory: it runs no user code and cannot panic. Given to
    /// [`defer_unchecked`](crate::Handle::defer_unchecked), it runs on the writer, while its
    /// allocator's cache is warm, with its queue locked.
    Lazy,
    /// Anything else. These start in the order that their thread queued them.
    Callback,
}

impl Cost {
    pub(crate) const ALL: [Self; 2] = [Self::Lazy, Self::Callback];

    /// The weight of a callback that frees `bytes`, and whatever else this cost allows.
    #[inline]
    pub(crate) fn weight(self, bytes: usize) -> Weight {
        let is_exact = self == Self::Lazy;
        Weight { bytes, is_exact }
    }

    /// The cost of dropping a `T` and freeing its memory.
    pub const fn of_dropping<T: ?Sized>() -> Self {
        if std::mem::needs_drop::<T>() {
            Self::Callback
        } else {
            Self::Lazy
        }
    }
}
