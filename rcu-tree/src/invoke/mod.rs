//! Step 4, *invoke*: running the callbacks whose grace period has passed.
//!
//! The [`Pool`]'s threads run the offloaded lists, without touching any writer's lock. Wherever a
//! batch of user code runs, an [`Invoker`] surrounds it.

mod invoker;
mod pool;

pub(crate) use invoker::Invoker;
pub(crate) use pool::Pool;
