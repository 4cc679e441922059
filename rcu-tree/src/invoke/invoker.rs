//! What surrounds the user's callbacks as they run.

use crate::context;
use crate::hooks::CallbackHook;
use crate::queue::{Counts, Deferred};
use crate::report::Reporter;
use crate::settings::Settings;
use crate::trace::trace;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Invoker {
    pub(crate) reporter: &'static Reporter,
    pub(crate) settings: &'static Settings,
}

impl Invoker {
    /// Runs a `batch` of user code, with no lock held.
    #[doc(alias = "rcu_do_batch")]
    pub(crate) fn do_batch(self, counts: &Counts, batch: impl FnOnce()) {
        context::as_callback(|| {
            trace!(self.reporter, TRACE, "rcu_batch_start");
            let before = counts.position().invoked;
            // The look may drop replaced settings, and what their closures captured.
            let mut hook = None;
            let look = || hook = self.settings.callback_hook();
            self.reporter.contain("a replaced setting", look);
            match hook {
                Some(hook) => self.run_inside(hook, batch),
                None => batch(),
            }
            let invoked = counts.position().invoked - before;
            trace!(self.reporter, TRACE, "rcu_batch_end", invoked = invoked);
        });
    }

    /// Runs `batch` once, whatever the hook does.
    #[inline(never)]
    fn run_inside(self, hook: CallbackHook, batch: impl FnOnce()) {
        let mut batch = Some(batch);
        self.reporter.contain("the callback hook", || {
            let hook = hook;
            hook.call(&mut || batch.take().into_iter().for_each(|batch| batch()));
            assert!(batch.is_none(), "it did not call the batch");
        });
        batch.into_iter().for_each(|batch| batch());
    }

    /// Invokes a callback, and contains its panic.
    #[inline]
    pub(crate) fn invoke(self, call: Deferred) {
        self.reporter.contain(Reporter::CALLBACK, || call.call());
    }
}
