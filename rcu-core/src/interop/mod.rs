//! Bridges to other crates, each behind the feature of that name.

#[cfg(feature = "arc-swap")]
mod arc_swap;
#[cfg(feature = "crossbeam-epoch")]
mod crossbeam_epoch;
#[cfg(feature = "serde")]
mod serde;

#[cfg(feature = "crossbeam-epoch")]
pub use self::crossbeam_epoch::retire_shared;
