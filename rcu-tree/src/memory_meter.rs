//! The setting that says how much memory the process uses.

use std::fmt;
use std::sync::Arc;

use crate::os;

/// A function that says how many bytes the process is using.
///
/// The library cannot see what a value with a destructor holds, unless its type is
/// [weighed](crate::Config::weigh). So while a backlog of such values is overdue it reads this
/// meter, at most once a millisecond, and compares the growth of the two. Only changes in the
/// reading matter. An allocator's own count of allocated bytes makes the best meter, since it falls
/// when values are freed.
///
/// The function runs on a thread that has just retired something, during that call or as it drops
/// its guard. So it must not take a lock that is held at either time. It counts as a callback, and
/// should be quick.
#[derive(Clone)]
pub struct MemoryMeter(Option<Arc<dyn Fn() -> Option<u64> + Send + Sync>>);

impl MemoryMeter {
    /// The default: the process's resident size, where the system gives it.
    pub(crate) const RESIDENT: Self = Self(None);

    /// Wraps `read`, which returns `None` if it cannot tell.
    pub fn new(read: impl Fn() -> Option<u64> + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(read)))
    }

    /// Whether two settings' readings can be compared.
    pub(crate) fn is_same(one: Option<&Self>, other: Option<&Self>) -> bool {
        let identity = |meter: &Self| meter.0.as_ref().map(|read| Arc::as_ptr(read).addr());
        one.map(identity) == other.map(identity)
    }

    pub(crate) fn read(&self) -> Option<u64> {
        self.0
            .as_ref()
            .map_or_else(os::resident_bytes, |read| read())
    }
}

impl fmt::Debug for MemoryMeter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let source = if self.0.is_some() { ".." } else { "resident" };
        write!(f, "MemoryMeter({source})")
    }
}
