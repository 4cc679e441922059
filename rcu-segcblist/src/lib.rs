#![doc = include_str!("../README.md")]
#![no_std]

mod batch;
mod chain;
mod gp_seq;
mod head;
mod inspect;
mod list;

pub use batch::Batch;
pub use gp_seq::GpSeq;
pub use head::{Callback, Entry, RcuHead};
pub use inspect::{InvariantError, Segment};
pub use list::SegCbList;
