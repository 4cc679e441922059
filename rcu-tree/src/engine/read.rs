//! Entering and leaving read sections. The protocol is in [`crate::reader`]'s presence module.

use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, Location, catch_unwind};

use super::Handle;
use super::local::{self, Life};
use crate::context;
use crate::reader::{Flags, GuardKind, Identity, Level, Slot, off_the_straight_path};
use crate::sync::light_fence;

/// One level of a thread's read section. It ends with [`Handle::exit`], not by being dropped.
#[derive(Debug)]
pub struct Section {
    slot: &'static Slot,
    level: Level,
    on_this_thread: PhantomData<*const to_keep_a_value_across_an_await_call_hold>,
}

/// The compiler names this type when a guard keeps a future from being `Send`.
#[allow(non_camel_case_types)]
enum to_keep_a_value_across_an_await_call_hold {}

impl Section {
    #[inline(always)]
    fn new(slot: &'static Slot, level: Level) -> Self {
        Self {
            slot,
            level,
            on_this_thread: PhantomData,
        }
    }
}

/// A read section with a slot of its own, on no thread. It ends with [`Handle::exit_owned`].
#[derive(Debug)]
pub struct OwnedSection {
    slot: &'static Slot,
    level: Level,
}

impl OwnedSection {
    /// Runs `work` as if the section were this thread's. What it retires then runs no destructor
    /// on this thread, and any wait for the backlog is put off until the section ends.
    #[inline]
    pub fn in_scope<R>(&self, work: impl FnOnce() -> R) -> R {
        local::borrowing(self.slot, work)
    }
}

impl Handle {
    /// Enters a read section, or one more level of it.
    ///
    /// # Panics
    /// Panics past the depth limit.
    #[inline(always)]
    #[track_caller]
    pub fn enter(self) -> Section {
        self.enter_as(GuardKind::Explicit)
    }

    /// Like [`enter`](Self::enter), for a level that protects only what is read after this call.
    #[doc(hidden)]
    #[inline(always)]
    #[track_caller]
    pub fn enter_independent(self) -> Section {
        self.enter_as(GuardKind::Independent)
    }

    #[inline(always)]
    #[track_caller]
    fn enter_as(self, kind: GuardKind) -> Section {
        let stamp = &self.engine.readers.stamp;
        let slot = self.slot_or_sentinel();
        let word = slot.own_word();
        if word.is_inside() {
            off_the_straight_path();
            return match stamp.is_shown_by(word).then(|| slot.nest()) {
                Some(Some(level)) => Section::new(slot, level),
                _ => self.nest_or_lease(kind),
            };
        }
        match slot.enter(word, stamp) {
            Some(level) => Section::new(slot, level),
            None => Section::new(slot, self.catch_up(slot, kind)),
        }
    }

    /// Enters a slot that has no guard.
    #[inline]
    fn enter_first(self, slot: &Slot) -> Level {
        slot.enter(slot.own_word(), &self.engine.readers.stamp)
            .unwrap_or_else(|| self.catch_up(slot, GuardKind::Explicit))
    }

    /// Finishes an entry whose word was out of date: the first after each grace period's start.
    #[cold]
    #[inline(never)]
    #[track_caller]
    fn catch_up(self, slot: &Slot, kind: GuardKind) -> Level {
        if slot.withdraw() {
            return self.nest(slot, kind);
        }
        let (level, flags) = slot.renew(&self.engine.readers.stamp);
        let flags = slot.confirm(flags);
        if flags.need_an_answer() {
            self.answer_on_entry(slot, flags);
        }
        level
    }

    #[inline(never)]
    fn answer_on_entry(self, slot: &Slot, flags: Flags) {
        self.engine.grace.note(slot.check_in_on_entry(flags));
        self.acknowledge_real_fences(flags);
    }

    #[track_caller]
    fn nest(self, slot: &Slot, kind: GuardKind) -> Level {
        if let Some(level) = slot.nest_as(kind, &self.engine.readers.stamp) {
            return level;
        }
        panic!(
            "RCU read sections nested too deeply: this thread holds {} guards of domain {}; is it \
             leaking them?",
            slot.depth(),
            self.engine.reporter.domain,
        );
    }

    #[cold]
    #[inline(never)]
    #[track_caller]
    fn nest_or_lease(self, kind: GuardKind) -> Section {
        if let Some(slot) = self.own_slot() {
            return Section::new(slot, self.nest(slot, kind));
        }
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
        self.local.with(|local| local.slots.set_leased(Some(slot)));
        Section::new(slot, self.enter_first(slot))
    }

    /// Runs a lease, which allocates and locks. An allocator that calls back would deadlock.
    pub(super) fn leasing<R>(self, lease: impl FnOnce() -> R) -> R {
        if context::with(|context| context.is_leasing.get()) {
            crate::os::write_stderr(
                "RCU was re-entered from a global allocator or a signal handler, where only \
                 `rcu_read_lock_signal_safe` may be used; aborting\n",
            );
            std::process::abort();
        }
        context::with_flag(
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
        let flags = section.slot.exit(section.level);
        if flags != Flags::NONE {
            self.exited_with(section.slot, flags, section.level);
        }
    }

    #[cold]
    #[inline(never)]
    fn exited_with(self, slot: &Slot, flags: Flags, level: Level) {
        slot.recheck();
        let depth = slot.depth();
        let flags = slot.count_exit(level, depth, flags);
        if depth != 0 {
            if flags.any(Flags::REPORT) {
                let progress = slot.report_if_current(&self.engine.readers.stamp);
                self.engine.grace.note(progress);
            }
            return self.acknowledge_real_fences(flags);
        }
        let flags = slot.confirm(flags);
        if flags.need_an_answer() {
            self.answer_on_own_exit(slot, flags);
        }
    }

    #[inline(never)]
    fn answer_on_own_exit(self, slot: &Slot, flags: Flags) {
        self.answer_on_exit(slot, flags);
        if flags.any(Flags::EXITED) {
            self.give_back_own(slot);
        } else if flags.any(Flags::THROTTLE) {
            slot.clear_flags(Flags::THROTTLE);
        }
        if flags.any(Flags::THROTTLE) {
            local::check_backlogs();
        }
    }

    /// Answers the confirmed flags that a slot's last guard found as it left.
    fn answer_on_exit(self, slot: &Slot, flags: Flags) {
        self.engine.grace.note(slot.check_in(flags));
        self.acknowledge_real_fences(flags);
    }

    /// Whether this thread is inside a section.
    #[inline]
    pub fn is_reading(self) -> bool {
        self.own_slot().is_some_and(|slot| slot.depth() > 0)
    }

    /// Orders this thread against grace periods, as an empty section would: what it did before is
    /// visible after any grace period whose start what it does next can miss.
    #[inline(always)]
    pub(super) fn order_with_grace_periods(self) {
        if !self.try_order_with_grace_periods() {
            self.empty_section();
        }
    }

    /// That, or false if it would take a section.
    #[inline(always)]
    pub(super) fn try_order_with_grace_periods(self) -> bool {
        // ORDERING: pairs with `Readers::heavy_fence`. A slot with no flags is online and needs no
        // real fence. So each grace period issues that fence, or else hears from this thread after
        // it began. Model: `release_races_with_its_flag`.
        light_fence();
        self.slot_or_sentinel().flags() == Flags::NONE
    }

    #[cold]
    #[inline(never)]
    fn empty_section(self) {
        let section = self.enter();
        // SAFETY: the section is this engine's, and has protected nothing.
        unsafe { self.exit(&section) };
    }

    /// Ends the section and begins another, if this is its only level.
    ///
    /// # Safety
    /// `section` is a live one of this engine. Nothing that it has protected is used again.
    #[inline(always)]
    pub unsafe fn quiescent(self, section: &mut Section) {
        let (slot, level) = (section.slot, section.level);
        if !slot.is_up_to_date(level, &self.engine.readers.stamp) {
            // SAFETY: the caller's contract.
            *section = unsafe { self.renew(Section::new(slot, level)) };
        }
    }

    /// By value, so that the caller's section can stay in registers.
    ///
    /// # Safety
    /// As for [`quiescent`](Self::quiescent).
    #[cold]
    #[inline(never)]
    unsafe fn renew(self, mut section: Section) -> Section {
        if !section.level.is_nested() && section.slot.depth() == 1 {
            let flags;
            (section.level, flags) = section.slot.renew(&self.engine.readers.stamp);
            if flags == Flags::NONE {
                return section;
            }
        }
        // SAFETY: the caller's contract.
        unsafe { self.offline(&mut section, || ()) };
        section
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

        if section.slot.depth() != 1 {
            return work();
        }
        let reenter = Reenter(self, section);
        // SAFETY: the caller's contract; the section is replaced before it can be used again.
        unsafe { self.exit(reenter.1) };
        work()
    }

    /// Enters a section that may move between threads.
    #[inline]
    #[track_caller]
    pub fn enter_owned(self) -> OwnedSection {
        local::check_if_ended_elsewhere();
        let spare = self.local.with(|local| local.slots.spare.take());
        let slot = spare.unwrap_or_else(|| self.lease_owned());
        let thread = self.local.with(|local| local.slots.serial());
        slot.set_taken(thread, Location::caller());
        let level = self.enter_first(slot);
        OwnedSection { slot, level }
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
        let slot = section.slot;
        let flags = slot.exit(section.level);
        if flags != Flags::NONE {
            slot.recheck();
            self.answer_on_exit(slot, slot.confirm(flags));
        }
        if flags.any(Flags::THROTTLE) {
            slot.clear_flags(Flags::THROTTLE);
        }
        let surplus = match self.attach() {
            Life::Running => self
                .local
                .with(|local| local.slots.spare.replace(Some(slot))),
            Life::Exiting => Some(slot),
        };
        if let Some(surplus) = surplus {
            self.give_back(surplus);
        }
        // The flag may be another thread's, and a thread that only reads must not wait.
        if flags.any(Flags::THROTTLE) && local::has_put_off_a_check() {
            local::check_backlogs();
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
