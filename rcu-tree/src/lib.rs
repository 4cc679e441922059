#![doc = include_str!("../README.md")]

mod config;
mod context;
mod engine;
mod gp_thread;
mod grace;
mod hold;
mod hooks;
mod invoke;
mod memory_meter;
mod os;
mod queue;
mod reader;
mod report;
mod request;
mod runtime;
mod settings;
mod stall;
mod stats;
mod sync;
mod tally;
mod threads;
mod throttle;
mod trace;
pub mod tree;
mod weight;

pub use config::{Config, ConfigError, Fences, RunCallbacks};
#[doc(hidden)]
pub use engine::SignalSafeSection;
pub use engine::{
    BarrierFuture, GraceFuture, Handle, HoldCallbacks, OwnedSection, Section, UnderLock,
    shutdown_all,
};
pub use grace::Haste;
pub use hold::Hold;
#[doc(hidden)]
pub use hold::{HoldArray, HoldBatch};
pub use hooks::{CallbackHook, ThreadHook};
pub use memory_meter::MemoryMeter;
pub use queue::Cost;
pub use rcu_segcblist::{Callback, GpSeq, RcuHead};
pub use stall::{Holdout, Reader, Stall, StallCause, StallHandler};
pub use stats::Stats;
#[doc(hidden)]
pub use weight::Weight;

/// What the loom models run the engine with.
#[cfg(rcu_loom)]
pub mod model {
    pub use crate::engine::exit_thread;
    pub use crate::sync::model::*;
}

/// What the expansion of [`engine!`] needs, and the counts that this workspace measures.
#[doc(hidden)]
pub mod __private {
    #[cfg(rcu_loom)]
    pub use loom;

    pub use crate::engine::{Engine, Local};
    pub use crate::os::{LocalKey, unless_forking};
    pub use crate::tally::{Event, tally};
}
