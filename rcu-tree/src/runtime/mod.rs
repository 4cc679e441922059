//! The async runtime that was current when a callback was queued. Without the `tokio` feature there
//! never is one, and all this compiles to nothing.

#[cfg(not(feature = "tokio"))]
mod absent;
#[cfg(feature = "tokio")]
mod ended;
#[cfg(feature = "tokio")]
mod tokio;

#[cfg(not(feature = "tokio"))]
pub(crate) use self::absent::{LastRuntime, Runtime, release_ended};
#[cfg(feature = "tokio")]
pub(crate) use self::{
    ended::release_ended,
    tokio::{LastRuntime, Runtime},
};
