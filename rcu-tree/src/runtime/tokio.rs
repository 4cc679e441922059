//! Remembering a tokio runtime, and entering it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use tokio::runtime::{Handle, Id};

use super::ended;

/// Dropping the last one of a runtime that has shut down runs user code.
#[derive(Clone, Debug)]
pub(crate) struct Runtime(Option<(Id, Kept)>);

#[derive(Clone, Debug)]
enum Kept {
    Fixed(Handle),
    Replaceable(Arc<SharedHandle>),
}

/// The handle that a list's blocks share, which [`ended`] may replace.
#[derive(Debug)]
pub(super) struct SharedHandle(Mutex<Handle>);

impl SharedHandle {
    pub(super) fn lock(&self) -> MutexGuard<'_, Handle> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Runtime {
    pub(crate) const NONE: Self = Self(None);

    #[inline]
    pub(crate) fn current() -> Self {
        let handle = Handle::try_current().ok();
        Self(handle.map(|handle| (handle.id(), Kept::Fixed(handle))))
    }

    #[inline]
    pub(crate) fn is_none(&self) -> bool {
        self.0.is_none()
    }

    #[inline]
    pub(crate) fn is(&self, other: &Self) -> bool {
        self.0.as_ref().map(|it| it.0) == other.0.as_ref().map(|it| it.0)
    }

    /// False late in a thread's exit, when tokio's thread-local is gone.
    pub(crate) fn can_be_entered() -> bool {
        !Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed())
    }

    /// Runs `work` inside it, where that can be done.
    #[inline]
    pub(crate) fn enter(self, work: impl FnOnce()) {
        let handle = match &self.0 {
            None => return work(),
            Some((_, Kept::Fixed(handle))) => handle.clone(),
            Some((_, Kept::Replaceable(shared))) => shared.lock().clone(),
        };
        let entered = Self::can_be_entered().then(|| handle.enter());
        work();
        // Tokio panics if `work` has kept a guard of its own.
        ignore_panic(|| drop(entered));
        ignore_panic(|| drop(handle));
        ignore_panic(|| drop(self));
    }
}

/// The runtime that a list's writer was last in. One that stays in it touches nothing shared.
#[derive(Debug, Default)]
pub(crate) struct LastRuntime {
    last: Option<(Id, Weak<SharedHandle>)>,
    /// Those that it has left, until [`ended`] has taken them.
    left: Vec<(Id, Weak<SharedHandle>)>,
}

impl LastRuntime {
    /// `current`, for a block to keep. It runs no user code.
    pub(crate) fn remember(&mut self, current: &Runtime) -> Runtime {
        let Some((id, Kept::Fixed(handle))) = &current.0 else {
            return current.clone();
        };
        self.left.extend(self.last.take_if(|last| last.0 != *id));
        if !self.left.is_empty() {
            ended::watch(&mut self.left);
        }
        let shared = self.last.as_ref().and_then(|last| last.1.upgrade());
        let shared = shared.unwrap_or_else(|| Arc::new(SharedHandle(Mutex::new(handle.clone()))));
        self.last = Some((*id, Arc::downgrade(&shared)));
        Runtime(Some((*id, Kept::Replaceable(shared))))
    }
}

/// The panic hook has reported it. Its payload's destructor might panic again.
pub(super) fn ignore_panic(work: impl FnOnce()) {
    std::mem::forget(catch_unwind(AssertUnwindSafe(work)));
}
