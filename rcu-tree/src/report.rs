//! How a domain speaks: warnings and caught panics, and how many there have been.

use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;

use crate::os;
use crate::stats::Stats;
use crate::sync::{AtomicU64, Counter, const_fn};

#[derive(Debug)]
pub(crate) struct Reporter {
    pub(crate) domain: &'static str,
    panics: AtomicU64,
    stalls: Counter,
}

/// Words by which a panic says that it missed an async runtime.
const RUNTIME_WORDS: [&str; 3] = ["runtime", "reactor", "executor"];
const RUNTIME_ADVICE: &str = ". If it needs an async runtime, turn on rcu-core's `tokio` feature and \
    retire the value inside that runtime, or set `Config::callback_hook`";

impl Reporter {
    pub(crate) const CALLBACK: &str = "a callback or destructor";

    const_fn! {
        pub(crate) const fn new(domain: &'static str) -> Self {
            Self { domain, panics: AtomicU64::new(0), stalls: Counter::new() }
        }
    }

    pub(crate) fn warn(&self, message: fmt::Arguments<'_>) {
        os::write_stderr(&format!("RCU domain {}: {message}\n", self.domain));
    }

    /// Runs user code. A panic in it is reported and counted, and goes no further.
    #[inline]
    pub(crate) fn contain(&self, what: &str, user_code: impl FnOnce()) {
        if let Err(payload) = catch_unwind(AssertUnwindSafe(user_code)) {
            self.caught(what, payload);
        }
    }

    #[cold]
    fn caught(&self, what: &str, payload: Box<dyn Any + Send>) {
        self.panics.fetch_add(1, Relaxed);
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text
            .or(payload.downcast_ref::<&str>().copied())
            .unwrap_or("no message");
        let words = text.to_lowercase();
        let lacks_runtime =
            what == Self::CALLBACK && RUNTIME_WORDS.iter().any(|it| words.contains(it));
        let advice = if lacks_runtime { RUNTIME_ADVICE } else { "" };
        self.warn(format_args!(
            "{what} panicked ({text}); carrying on{advice}"
        ));
        // The payload's destructor is user code too, and so is that of its own panic's payload.
        let try_drop = |payload| catch_unwind(AssertUnwindSafe(|| drop(payload))).err();
        std::mem::forget(try_drop(payload).and_then(try_drop));
    }

    pub(crate) fn count_stall(&self) {
        self.stalls.add(1);
    }

    pub(crate) fn fill(&self, stats: &mut Stats) {
        stats.callbacks_panicked = self.panics.load(Relaxed);
        stats.stalls = self.stalls.get();
    }
}
