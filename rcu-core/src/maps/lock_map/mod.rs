//! The references, entries and iterators of [`RcuLockMap`](crate::RcuLockMap).

mod entry;
mod iter;
pub(super) mod map;
mod raw;
mod reference;
#[cfg(feature = "serde")]
mod serde;
mod traits;
mod try_result;
mod write;

pub use entry::{Entry, OccupiedEntry, VacantEntry};
pub use iter::{Iter, IterMut, OwningIter};
pub use reference::{MappedRef, MappedRefMut, Ref, RefMulti, RefMut, RefMutMulti};
pub use try_result::TryResult;
