//! How large a retired value is, by its type or by the user's [weigher](crate::Config::weigh).

use std::any::Any;
use std::fmt;
use std::sync::Arc;

/// What is known of the memory that a callback frees.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Weight {
    /// It frees this much at least.
    pub bytes: usize,
    /// Whether that is all. If not, the rest is estimated.
    pub is_exact: bool,
}

impl Weight {
    /// That of a closure, which may own anything.
    pub const UNKNOWN: Self = Self {
        bytes: 0,
        is_exact: false,
    };

    /// That of memory which owns nothing.
    pub const fn exactly(bytes: usize) -> Self {
        Self {
            bytes,
            is_exact: true,
        }
    }

    /// That of `bytes` which hold a `T`, as far as the type tells.
    pub const fn by_type<T: ?Sized>(bytes: usize) -> Self {
        Self {
            bytes,
            is_exact: !std::mem::needs_drop::<T>(),
        }
    }
}

/// A domain's weighers: at most one `fn(&T) -> usize` for each `T`. Dropping them runs no user code.
#[derive(Clone, Default)]
pub(crate) struct Weighers(Vec<Arc<dyn Any + Send + Sync>>);

impl Weighers {
    pub(crate) fn set<T: ?Sized + 'static>(&mut self, weigher: fn(&T) -> usize) {
        self.0.retain(|it| !it.is::<fn(&T) -> usize>());
        self.0.push(Arc::new(weigher));
    }

    pub(crate) fn get<T: ?Sized + 'static>(&self) -> Option<fn(&T) -> usize> {
        self.0.iter().find_map(|it| it.downcast_ref().copied())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Debug for Weighers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Weighers({})", self.0.len())
    }
}
