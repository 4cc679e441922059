//! The settings that run a program's own code on the library's threads.

use std::fmt;
use std::sync::Arc;

/// A function that runs on each of a domain's threads as it starts, before any of its work.
///
/// It is given the thread's name, `rcu_gp` or `rcu_cb/N`. The thread has been placed by then, so
/// the hook has the last word on its CPUs and priority. It counts as a callback, and a panic in it is
/// reported and goes no further.
#[derive(Clone)]
pub struct ThreadHook(Arc<dyn Fn(&str) + Send + Sync>);

impl ThreadHook {
    /// Wraps `hook`.
    pub fn new(hook: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self(Arc::new(hook))
    }

    pub(crate) fn call(&self, thread_name: &str) {
        (self.0)(thread_name);
    }
}

impl fmt::Debug for ThreadHook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ThreadHook(..)")
    }
}

type Batch<'a> = &'a mut dyn FnMut();

/// A function that surrounds each batch of callbacks and destructors, on whichever thread runs it.
///
/// It gives them what they expect to find on a thread, such as an async runtime to spawn on. It is
/// handed the batch, and must call it. If it does not, or panics, that is reported as a panic, and the
/// batch runs without it. It counts as a callback.
///
/// It serves a whole domain, so runtimes that exist side by side need a domain each. Tokio needs
/// neither: the `tokio` feature enters whichever runtime was current when a callback was queued.
#[derive(Clone)]
pub struct CallbackHook(Arc<dyn Fn(Batch<'_>) + Send + Sync>);

impl CallbackHook {
    /// Wraps `hook`.
    pub fn new(hook: impl Fn(&mut dyn FnMut()) + Send + Sync + 'static) -> Self {
        Self(Arc::new(hook))
    }

    pub(crate) fn call(&self, batch: Batch<'_>) {
        (self.0)(batch);
    }
}

impl fmt::Debug for CallbackHook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CallbackHook(..)")
    }
}
