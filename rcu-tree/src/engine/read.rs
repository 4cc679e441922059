//! Entering and leaving read sections. The protocol is in [`crate::reader`]'s slot module.

use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::local::{self, Life};
use super::{Handle, throttle};
use crate::reader::{Flags, Identity, MAX_DEPTH, Slot};

/// One level of a thread's read section. It ends with [`Handle::exit`], not by being dropped.
#[derive(Debug)]
pub struct Section {
    slot: &'static Slot,
    on_this_thread: PhantomData<*const ()>,
}

/// A read section with a slot of its own, on no thread. It ends with [`Handle::exit_owned`].
#[derive(Debug)]
pub struct OwnedSection(&'static Slot);

/// Makes the compiler lay out the other branches first, so that they take no jump.
#[cold]
#[inline(always)]
fn off_the_straight_path() {}

impl Handle {
    /// Enters a read section, or one more level of it.
    ///
    /// # Panics
    /// Panics past the depth limit.
    #[inline(always)]
    #[track_caller]
    pub fn enter(self) -> Section {
        let mut slot = self.slot_or_sentinel();
        let word = slot.own_word();
        match word.depth() {
            0 => self.enter_outermost(slot),
            MAX_DEPTH => slot = self.lease_and_enter(),
            _ => {
                off_the_straight_path();
                slot.set_word(word.deeper());
            }
        }
        Section {
            slot,
            on_this_thread: PhantomData,
        }
    }

    #[inline(always)]
    fn enter_outermost(self, slot: &Slot) {
        let flags = slot.enter(&self.engine.readers.stamp);
        if flags != Flags::NONE {
            self.entered_with(slot, flags);
        }
    }

    #[cold]
    #[inline(never)]
    fn entered_with(self, slot: &Slot, flags: Flags) {
        let flags = slot.confirm(flags);
        let progress = slot.check_in_on_entry(flags, &self.engine.readers.stamp);
        self.engine.grace.note(progress);
        if flags.any(Flags::UNACKNOWLEDGED) {
            // This thread's other slot has to acknowledge too, and the exit will not see the flag.
            self.rest();
        }
    }

    #[cold]
    #[inline(never)]
    #[track_caller]
    fn lease_and_enter(self) -> &'static Slot {
        assert!(
            self.own_slot().is_none(),
            "RCU read sections nested too deeply: this thread holds {MAX_DEPTH} guards of domain \
             {}; is it leaking them?",
            self.engine.reporter.domain,
        );
        let slot = self.leasing(|| {
            let life = self.attach();
            let slot = self
                .engine
                .readers
                .lease(Some(Identity::of_this_thread(life == Life::Running)));
            if life == Life::Exiting {
                slot.set_flags(Flags::EXITED);
            }
            slot
        });
        self.local.with(|local| local.set_slot(Some(slot)));
        self.enter_outermost(slot);
        slot
    }

    /// Runs a lease, which allocates and locks. An allocator that calls back would deadlock.
    pub(super) fn leasing<R>(self, lease: impl FnOnce() -> R) -> R {
        if local::context(|context| context.is_leasing.get()) {
            crate::os::write_stderr(
                "RCU was re-entered from a global allocator or a signal handler, which must not \
                 use it; aborting\n",
            );
            std::process::abort();
        }
        local::with_flag(
            |context| &context.is_leasing,
            || {
                self.start();
                lease()
            },
        )
    }

    /// Leaves one level of a read section.
    ///
    /// # Safety
    /// `section` came from this engine, and is not used again. Nor is anything that it protected.
    #[inline(always)]
    pub unsafe fn exit(self, section: &Section) {
        let flags = section.slot.exit();
        if flags != Flags::NONE {
            self.exited_with(section.slot, flags);
        }
    }

    #[cold]
    #[inline(never)]
    fn exited_with(self, slot: &Slot, flags: Flags) {
        if slot.own_word().depth() != 0 {
            return;
        }
        self.engine
            .grace
            .note(slot.check_in_on_exit(slot.confirm(flags)));
        if flags.any(Flags::UNACKNOWLEDGED) {
            // This thread's spare slot has to acknowledge too.
            self.rest();
        }
        if flags.any(Flags::EXITED) {
            self.give_back_own(slot);
        } else if flags.any(Flags::THROTTLE) {
            slot.clear_flags(Flags::THROTTLE);
        }
        if flags.any(Flags::THROTTLE) {
            throttle::settle_debts();
        }
    }

    /// Whether this thread is inside a section.
    #[inline]
    pub fn is_reading(self) -> bool {
        self.own_slot()
            .is_some_and(|slot| slot.own_word().depth() > 0)
    }

    /// Ends the section and begins another, if this is its only level.
    ///
    /// # Safety
    /// `section` is a live one of this engine. Nothing that it has protected is used again.
    #[inline(always)]
    pub unsafe fn quiescent(self, section: &mut Section) {
        let slot = section.slot;
        if slot.own_word().depth() == 1 && slot.enter(&self.engine.readers.stamp) != Flags::NONE {
            // SAFETY: the caller's contract.
            section.slot = unsafe { self.exit_and_enter(slot) };
        }
    }

    /// # Safety
    /// As for [`quiescent`](Self::quiescent).
    #[cold]
    #[inline(never)]
    unsafe fn exit_and_enter(self, slot: &'static Slot) -> &'static Slot {
        let mut section = Section {
            slot,
            on_this_thread: PhantomData,
        };
        // SAFETY: the caller's contract.
        unsafe { self.offline(&mut section, || ()) };
        section.slot
    }

    /// Runs `work` outside the section, if this is its only level, and enters again even if `work`
    /// panics.
    ///
    /// # Safety
    /// As for [`quiescent`](Self::quiescent).
    pub unsafe fn offline<R>(self, section: &mut Section, work: impl FnOnce() -> R) -> R {
        struct Reenter<'a>(Handle, &'a mut Section);

        impl Drop for Reenter<'_> {
            fn drop(&mut self) {
                // Only at the depth limit. Unwinding on would end some other guard's level.
                let entered = catch_unwind(AssertUnwindSafe(|| self.0.enter()));
                *self.1 = entered.unwrap_or_else(|_| std::process::abort());
            }
        }

        if section.slot.own_word().depth() != 1 {
            return work();
        }
        let reenter = Reenter(self, section);
        // SAFETY: the caller's contract; the section is replaced before it can be used again.
        unsafe { self.exit(reenter.1) };
        work()
    }

    /// Enters a section that may move between threads.
    #[inline]
    pub fn enter_owned(self) -> OwnedSection {
        let spare = self.local.with(|local| local.spare.take());
        let slot = spare.unwrap_or_else(|| self.lease_owned());
        self.enter_outermost(slot);
        OwnedSection(slot)
    }

    #[cold]
    fn lease_owned(self) -> &'static Slot {
        self.leasing(|| self.engine.readers.lease(None))
    }

    /// Ends an owned section.
    ///
    /// # Safety
    /// As for [`exit`](Self::exit).
    pub unsafe fn exit_owned(self, section: &OwnedSection) {
        let slot = section.0;
        let flags = slot.exit();
        if flags != Flags::NONE {
            self.engine
                .grace
                .note(slot.check_in_on_exit(slot.confirm(flags)));
        }
        let surplus = match self.attach() {
            Life::Running => self.local.with(|local| local.spare.replace(Some(slot))),
            Life::Exiting => Some(slot),
        };
        if let Some(surplus) = surplus {
            self.give_back(surplus);
        }
    }

    /// # Panics
    /// Panics if this thread is inside a section, naming the `call` that would wait for it.
    #[track_caller]
    pub(super) fn assert_not_reading(self, call: &str) {
        assert!(
            !self.is_reading(),
            "{call} called inside a read section: this thread holds a `ReadGuard` of domain {}, \
             and would wait for itself forever",
            self.engine.reporter.domain,
        );
    }
}
