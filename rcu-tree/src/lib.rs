#![doc = include_str!("../README.md")]

mod callbacks;
mod config;
mod engine;
mod grace;
mod os;
mod reader;
mod report;
mod stall;
mod stats;
mod sync;
pub mod tree;

pub use callbacks::Cost;
pub use config::{Config, ConfigError, Fences, RunCallbacks};
pub use engine::{
    BarrierFuture, GraceFuture, Handle, HoldCallbacks, OwnedSection, Section, shutdown_all,
};
pub use grace::Haste;
pub use rcu_segcblist::{Callback, GpSeq, RcuHead};
pub use stall::{Holdout, Reader, Stall, StallCause, StallHandler};
pub use stats::Stats;
#[cfg(rcu_loom)]
pub use sync::model;

/// What the expansion of [`engine!`] needs.
#[doc(hidden)]
pub mod __private {
    #[cfg(rcu_loom)]
    pub use loom;

    pub use crate::engine::{Engine, Local};
}
