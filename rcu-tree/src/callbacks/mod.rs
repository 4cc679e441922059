//! Callbacks, from the moment they are queued to the moment they have run.
//!
//! Each thread that queues has a [`queue`] with two [`lane`]s, one for each [`Cost`]. Closures
//! gather in a [`block`], blocks wait on the lane's segmented list, and those whose grace period
//! has passed move to its [`front`]. The writer runs that, or a thread of the [`pool`] does.
//! [`pace`] keeps the backlog bounded.

mod block;
mod deferred;
mod front;
mod lane;
mod pace;
mod pool;
mod queue;

pub(crate) use block::Item;
pub(crate) use deferred::Deferred;
pub(crate) use front::Limit;
pub(crate) use pace::{Force, Obstacle};
pub(crate) use pool::{Job, Pool};
pub(crate) use queue::{Queue, QueueState, Queues, Tuning, Watch};

/// What a callback may do, which decides where it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cost {
    /// It only frees memory: it runs no user code and cannot panic. The writer runs it, while its
    /// allocator's cache is warm, with its queue locked.
    Lazy,
    /// Anything else. These start in the order that their thread queued them.
    Callback,
}

impl Cost {
    pub(crate) const ALL: [Self; 2] = [Self::Lazy, Self::Callback];

    /// The cost of dropping a `T` and freeing its memory.
    pub const fn of_dropping<T: ?Sized>() -> Self {
        if std::mem::needs_drop::<T>() {
            Self::Callback
        } else {
            Self::Lazy
        }
    }
}
