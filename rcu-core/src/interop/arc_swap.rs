//! The cells as arc-swap's `Access` types.
//!
//! An `Access::Guard` has no lifetime and may outlive the cell, whose drop waits for no reader.
//! So these guards own a count of the value, and are not read sections.

use std::sync::Arc;

use arc_swap::access::Access;
use arc_swap::{ArcSwap, ArcSwapOption};

use crate::{Domain, RcuCell, RcuOption};

/// Code written against `Access` or `DynAccess` takes the cell, a reference to it or an `Arc` of it.
///
/// Each load is a [`load_full`](RcuCell::load_full): it may be kept for any time, but it writes to
/// the value's reference count. Move hot paths on to [`RcuCell::load`], which does not.
///
/// # Examples
/// ```
/// use arc_swap::access::{Access, Map};
/// use rcu_core::RcuCell;
///
/// fn is_secure(port: &impl Access<u16>) -> bool {
///     *port.load() == 443
/// }
///
/// let address = RcuCell::new(("localhost", 80));
/// let port = Map::new(&address, |address: &(&str, u16)| &address.1);
/// assert!(!is_secure(&port));
/// address.store(("localhost", 443));
/// assert!(is_secure(&port));
/// ```
impl<T: Send + Sync + 'static, D: Domain> Access<T> for RcuCell<T, D> {
    type Guard = Arc<T>;

    #[inline]
    fn load(&self) -> Arc<T> {
        self.load_full()
    }
}

/// Like `ArcSwap`, the cell gives access to the `Arc` as well as to the value.
impl<T: Send + Sync + 'static, D: Domain> Access<Arc<T>> for RcuCell<T, D> {
    type Guard = arc_swap::Guard<Arc<T>>;

    #[inline]
    fn load(&self) -> Self::Guard {
        arc_swap::Guard::from_inner(self.load_full())
    }
}

/// Takes over the current value without copying it.
///
/// Name the value's type, since a cell could also hold the `ArcSwap` itself.
///
/// # Examples
/// ```
/// let cell = rcu_core::RcuCell::<u16>::from(arc_swap::ArcSwap::from_pointee(80));
/// assert_eq!(*cell.load(), 80);
/// ```
impl<T: Send + Sync + 'static> From<ArcSwap<T>> for RcuCell<T> {
    fn from(swap: ArcSwap<T>) -> Self {
        Self::from_arc(swap.into_inner())
    }
}

/// Like `ArcSwapOption`, it gives access to the `Option`. Each load is a
/// [`load_full`](RcuOption::load_full).
impl<T: Send + Sync + 'static, D: Domain> Access<Option<Arc<T>>> for RcuOption<T, D> {
    type Guard = arc_swap::Guard<Option<Arc<T>>>;

    #[inline]
    fn load(&self) -> Self::Guard {
        arc_swap::Guard::from_inner(self.load_full())
    }
}

/// Takes over the current value without copying it.
impl<T: Send + Sync + 'static> From<ArcSwapOption<T>> for RcuOption<T> {
    fn from(swap: ArcSwapOption<T>) -> Self {
        Self::new(swap.into_inner())
    }
}
