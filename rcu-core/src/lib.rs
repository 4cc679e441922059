#![doc = include_str!("../README.md")]

mod cell;
mod domain;
mod entries;
mod global;
mod guard;
mod held;
mod held_locks;
mod interop;
mod lists;
mod maps;
mod marker;
mod ptr;
mod reclaim;
mod retired;
mod retry;
mod shared_ptr;
mod sync;

pub use cell::{RcuCell, RcuOption, Ref};
pub use domain::{Bh, Domain, Global, GpState};
pub use entries::{HeldEntries, HeldEntriesIter};
pub use global::*;
pub use guard::{Guard, OwnedGuard, ReadGuard, SignalSafeGuard};
pub use held::{Held, HeldIter};
#[cfg(feature = "crossbeam-epoch")]
pub use interop::retire_shared;
pub use lists::{RcuHList, RcuList, list};
pub use maps::{RcuHashMap, RcuHashSet, RcuLockMap, hash_map, hash_set, lock_map};
pub use ptr::RcuPtr;
pub use rcu_tree::{
    Config, ConfigError, Fences, Holdout, MemoryMeter, RcuHead, Reader, RunCallbacks, Stall,
    StallCause, StallHandler, Stats,
};
pub use retired::Retired;

/// What the expansion of [`domain!`] needs.
#[doc(hidden)]
pub mod __private {
    pub use rcu_tree::{Handle, engine};
}
