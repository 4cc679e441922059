//! Read sections for signal handlers and allocators. The protocol is in [`crate::reader`].

use std::marker::PhantomData;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::{Handle, local};
use crate::reader::{Side, sentinel};
use crate::tree::Progress;

/// A read section with no slot. It ends with [`Handle::exit_signal_safe`].
#[doc(hidden)]
#[derive(Debug)]
pub struct SignalSafeSection {
    side: Side,
    /// If so, this is no handler and no allocator, and the exit may wait for the backlog.
    has_written: AtomicBool,
    on_this_thread: PhantomData<*const ()>,
}

impl SignalSafeSection {
    /// As [`OwnedSection::in_scope`](crate::OwnedSection::in_scope). It is not signal-safe.
    pub fn in_scope<R>(&self, work: impl FnOnce() -> R) -> R {
        self.has_written.store(true, Relaxed);
        // SAFETY: the sentinel is never freed.
        local::borrowing(unsafe { &*sentinel() }, work)
    }
}

impl Handle {
    /// Enters a section. It may be called on any thread at any moment.
    #[doc(hidden)]
    #[inline]
    pub fn enter_signal_safe(self) -> SignalSafeSection {
        SignalSafeSection {
            side: self.engine.readers.signal_safe.enter(),
            has_written: AtomicBool::new(false),
            on_this_thread: PhantomData,
        }
    }

    /// Ends such a section.
    ///
    /// # Safety
    /// As for [`exit`](Self::exit).
    #[doc(hidden)]
    #[inline]
    pub unsafe fn exit_signal_safe(self, section: &SignalSafeSection) {
        if self.engine.readers.signal_safe.exit(section.side) == Progress::Cleared {
            self.engine.grace.note_cleared();
        }
        if section.has_written.load(Relaxed) {
            local::check_backlogs();
        }
    }
}
