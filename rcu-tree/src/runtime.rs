//! The async runtime that was current when a callback was queued. Without the `tokio` feature there
//! never is one, and all this compiles to nothing.

pub(crate) use back_end::Runtime;

#[cfg(feature = "tokio")]
mod back_end {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use tokio::runtime::Handle;

    /// Dropping the last one of a runtime that has shut down runs user code.
    #[derive(Clone, Debug)]
    pub(crate) struct Runtime(Option<Handle>);

    impl Runtime {
        pub(crate) const NONE: Self = Self(None);

        #[inline]
        pub(crate) fn current() -> Self {
            Self(Handle::try_current().ok())
        }

        #[inline]
        pub(crate) fn is_none(&self) -> bool {
            self.0.is_none()
        }

        #[inline]
        pub(crate) fn is(&self, other: &Self) -> bool {
            self.0.as_ref().map(Handle::id) == other.0.as_ref().map(Handle::id)
        }

        /// False late in a thread's exit, when tokio's thread-local is gone.
        pub(crate) fn can_be_entered() -> bool {
            !Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed())
        }

        /// Runs `work` inside it, where that can be done.
        #[inline]
        pub(crate) fn enter(self, work: impl FnOnce()) {
            let Some(handle) = self.0 else { return work() };
            let entered = Self::can_be_entered().then(|| handle.enter());
            work();
            // Tokio panics if `work` has kept a guard of its own.
            ignore_panic(|| drop(entered));
            ignore_panic(|| drop(handle));
        }
    }

    /// The panic hook has reported it. Its payload's destructor might panic again.
    fn ignore_panic(work: impl FnOnce()) {
        std::mem::forget(catch_unwind(AssertUnwindSafe(work)));
    }
}

#[cfg(not(feature = "tokio"))]
mod back_end {
    #[derive(Clone, Debug)]
    pub(crate) struct Runtime;

    impl Runtime {
        pub(crate) const NONE: Self = Self;

        #[inline]
        pub(crate) fn current() -> Self {
            Self
        }

        #[inline]
        pub(crate) fn is_none(&self) -> bool {
            true
        }

        #[inline]
        pub(crate) fn is(&self, _other: &Self) -> bool {
            true
        }

        pub(crate) fn can_be_entered() -> bool {
            true
        }

        #[inline(always)]
        pub(crate) fn enter(self, work: impl FnOnce()) {
            work();
        }
    }
}
