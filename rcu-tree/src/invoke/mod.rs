//! Step 4, *invoke*: running the callbacks whose grace period has passed.
//!
//! A writer runs its own [`Done`] list a few calls at a time. Everything else is offloaded to a
//! [`Nocb`] list, which a thread of the [`Pool`] runs without touching the writer's lock. A
//! [`barrier`] follows them all with markers.

mod barrier;
mod done;
mod invoker;
mod nocb;
mod pool;

pub(crate) use barrier::Barrier;
pub use barrier::BarrierFuture;
pub(crate) use done::Done;
pub(crate) use invoker::Invoker;
pub(crate) use nocb::{Jobs, Nocb};
pub(crate) use pool::Pool;
