//! What each thread keeps: for each domain, and for itself. And what happens when it exits.
//!
//! Neither thread-local here has a destructor, so both work during the destructors of others. A
//! third, the exit hook, gives the thread's leases back.

use std::marker::PhantomData;

use super::Handle;
use crate::hold::Cache;
use crate::os;
use crate::queue::RcuData;
use crate::reader::{Flags, Slot, sentinel};
use crate::sync::{Cell, Instant, const_fn, thread_static};

/// One thread's state in one domain.
#[derive(Debug)]
pub struct Local {
    /// The leased slot, or the sentinel.
    slot: Cell<*const Slot>,
    /// The slot of the last owned guard dropped here, for the next one.
    pub(super) spare: Cell<Option<&'static Slot>>,
    /// Kept after the exit hook gives it back, so that later callbacks keep their order.
    pub(super) data: Cell<Option<&'static RcuData>>,
    records: Cache,
    /// When an unsuccessful poll last looked for a stall.
    pub(super) last_stall_check: Cell<Option<Instant>>,
    is_attached: Cell<bool>,
    /// The domain that this thread used before this one.
    next: Cell<Option<Handle>>,
}

impl Local {
    const_fn! {
        /// A thread that has not used the domain.
        #[allow(clippy::new_without_default)]
        pub const fn new() -> Self {
            Self {
                slot: Cell::new(sentinel()),
                spare: Cell::new(None),
                data: Cell::new(None),
                records: Cache::new(),
                last_stall_check: Cell::new(None),
                is_attached: Cell::new(false),
                next: Cell::new(None),
            }
        }
    }

    pub(super) fn set_slot(&self, slot: Option<&'static Slot>) {
        self.slot
            .set(slot.map_or_else(sentinel, std::ptr::from_ref));
    }
}

/// One thread's state across domains.
#[derive(Debug)]
pub(super) struct Context {
    /// The latest domain that this thread used; each [`Local`] names the next.
    domains: Cell<Option<Handle>>,
    /// Whether it is running a callback, or is one of the engine's threads.
    pub(super) in_callback: Cell<bool>,
    /// How many containers' locks it is under: one for each [`HoldCallbacks`].
    locks: Cell<usize>,
    /// Whether it must check its backlogs when one of them is dropped.
    is_check_due: Cell<bool>,
    /// The slot of an owned section that it is writing through.
    pub(super) borrowed: Cell<Option<&'static Slot>>,
    /// The oldest such slot on which it has put off a check. Another thread may end that section.
    put_off_on: Cell<Option<&'static Slot>>,
    #[cfg(feature = "tracing")]
    is_tracing: Cell<bool>,
    pub(super) is_leasing: Cell<bool>,
    pub(super) is_configuring: Cell<bool>,
    has_exited: Cell<bool>,
}

thread_static! {
    static CONTEXT: Context = Context {
        domains: Cell::new(None),
        in_callback: Cell::new(false),
        locks: Cell::new(0),
        is_check_due: Cell::new(false),
        borrowed: Cell::new(None),
        put_off_on: Cell::new(None),
        #[cfg(feature = "tracing")]
        is_tracing: Cell::new(false),
        is_leasing: Cell::new(false),
        is_configuring: Cell::new(false),
        has_exited: Cell::new(false),
    };
}

#[inline]
pub(super) fn context<R>(access: impl FnOnce(&Context) -> R) -> R {
    CONTEXT.with(access)
}

/// The domains that this thread has used.
pub(super) fn attached_domains() -> impl Iterator<Item = Handle> {
    let first = context(|context| context.domains.get());
    std::iter::successors(first, |handle| handle.local.with(|local| local.next.get()))
}

/// A slot on which this thread is inside a section, in any domain.
fn any_open_section() -> Option<&'static Slot> {
    let mut own = attached_domains().filter_map(Handle::own_slot);
    let open = own.find(|slot| slot.depth() > 0);
    open.or_else(|| context(|context| context.borrowed.get()))
}

/// If this thread is inside a section, has it check its backlogs at the exit.
pub(crate) fn put_off_until_exit() -> bool {
    let Some(slot) = any_open_section() else {
        return false;
    };
    slot.set_flags(Flags::THROTTLE);
    if slot.is_owned() {
        context(|context| {
            context
                .put_off_on
                .set(context.put_off_on.get().or(Some(slot)))
        });
    }
    true
}

/// Makes a check that was put off until an owned section's end, if that came on another thread.
#[inline]
pub(super) fn check_if_ended_elsewhere() {
    let slot = context(|context| context.put_off_on.get());
    if slot.is_some_and(|slot| !slot.flags().any(Flags::THROTTLE)) {
        check_backlogs();
    }
}

/// If this thread is under a container's lock, has it check its backlogs when that is dropped.
pub(crate) fn put_off_until_unlock() -> bool {
    let is_under_lock = is_under_lock();
    context(|context| context.is_check_due.set(is_under_lock));
    is_under_lock
}

/// Makes the checks that were put off.
#[cold]
pub(super) fn check_backlogs() {
    context(|context| context.put_off_on.set(None));
    for handle in attached_domains() {
        if let Some(data) = handle.local.with(|local| local.data.get()) {
            handle.check_backlog(data, data.lock());
        }
    }
}

pub(crate) fn is_in_callback() -> bool {
    context(|context| context.in_callback.get())
}

/// Whether this thread is under a container's lock, where no user code may run.
pub(crate) fn is_under_lock() -> bool {
    context(|context| context.locks.get() > 0)
}

/// Whether this thread is outside sections, containers' locks and callbacks.
pub(crate) fn may_run_callbacks() -> bool {
    !is_in_callback() && !is_under_lock() && any_open_section().is_none()
}

/// Runs `work` with one of the context's flags raised.
pub(super) fn with_flag<R>(flag: fn(&Context) -> &Cell<bool>, work: impl FnOnce() -> R) -> R {
    struct Restore(fn(&Context) -> &Cell<bool>, bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            context(|context| self.0(context).set(self.1));
        }
    }

    let _restore = Restore(flag, context(|context| flag(context).replace(true)));
    work()
}

pub(crate) fn as_callback<R>(work: impl FnOnce() -> R) -> R {
    with_flag(|context| &context.in_callback, work)
}

/// Calls a `tracing` subscriber, unless this thread is under a container's lock or in that call
/// already: one that writes could otherwise recurse without end.
#[cfg(feature = "tracing")]
pub(crate) fn as_subscriber(emit: impl FnOnce()) {
    if !is_under_lock() && !context(|context| context.is_tracing.get()) {
        with_flag(|context| &context.is_tracing, emit);
    }
}

/// While one lives, this thread's retirements run no user code and do not wait. For code that
/// retires values under a lock. It has nothing to do with a [`Hold`](crate::Hold).
#[derive(Debug)]
pub struct HoldCallbacks(PhantomData<*const ()>);

impl HoldCallbacks {
    /// They nest.
    #[inline]
    #[allow(clippy::new_without_default)]
    pub fn new() -> Self {
        context(|context| context.locks.set(context.locks.get() + 1));
        Self(PhantomData)
    }
}

impl Drop for HoldCallbacks {
    #[inline]
    fn drop(&mut self) {
        let is_check_due = context(|context| {
            context.locks.set(context.locks.get() - 1);
            context.is_check_due.get()
        });
        if is_check_due {
            check_backlogs();
        }
    }
}

/// Whether a thread will still run its exit hook.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Life {
    Running,
    /// It will not, so nothing may stay leased.
    Exiting,
}

impl Handle {
    #[inline(always)]
    pub(super) fn slot_or_sentinel(self) -> &'static Slot {
        // A reference would come out of `with` behind a needless test for null.
        let slot = self.local.with(|local| local.slot.get());
        // SAFETY: the pointer is the sentinel or a slot, and neither is ever freed (R6).
        unsafe { &*slot }
    }

    #[inline]
    pub(super) fn own_slot(self) -> Option<&'static Slot> {
        Some(self.slot_or_sentinel()).filter(|slot| !slot.is_detached())
    }

    /// Makes sure that this thread's exit hook covers this domain.
    pub(super) fn attach(self) -> Life {
        context(|context| {
            self.local.with(|local| {
                if !local.is_attached.replace(true) {
                    local.next.set(context.domains.replace(Some(self)));
                    if !context.has_exited.get() && !arm_exit_hook() {
                        context.has_exited.set(true);
                    }
                }
            });
            if context.has_exited.get() {
                Life::Exiting
            } else {
                Life::Running
            }
        })
    }

    /// False if this thread's exit hook has run already.
    pub(crate) fn ensure_exit_hook(self) -> bool {
        self.attach() == Life::Running
    }

    #[inline(always)]
    pub(crate) fn with_record_cache<R>(self, access: impl FnOnce(&Cache) -> R) -> R {
        self.local.with(|local| access(&local.records))
    }

    /// Takes this thread's idle slots out of the tree before it sleeps, so that no grace period
    /// needs a fence or an acknowledgement from it.
    pub(super) fn rest(self) {
        for slot in self.idle_slots() {
            self.engine.grace.note(slot.go_dormant());
        }
    }

    /// Answers for this thread's idle slots, which it may never use again, if they are asked to.
    /// `flags` are those of the slot in use, which need not be asked itself.
    pub(super) fn acknowledge_real_fences(self, flags: Flags) {
        let is_asked = |slot: &Slot| slot.flags().any(Flags::UNACKNOWLEDGED);
        if flags.any(Flags::LATE) && self.idle_slots().any(is_asked) {
            self.rest();
        }
    }

    fn idle_slots(self) -> impl Iterator<Item = &'static Slot> {
        let slots = [self.own_slot(), self.local.with(|local| local.spare.get())];
        slots.into_iter().flatten().filter(|slot| slot.depth() == 0)
    }

    /// Gives back a slot at depth zero, to which no thread-local points.
    pub(super) fn give_back(self, slot: &Slot) {
        self.engine.grace.note(self.engine.readers.give_back(slot));
    }

    pub(super) fn give_back_own(self, slot: &Slot) {
        self.local.with(|local| local.set_slot(None));
        self.give_back(slot);
    }

    fn detach(self) {
        self.with_record_cache(|cache| cache.close(&self.engine.holds));
        if let Some(spare) = self.local.with(|local| local.spare.take()) {
            self.give_back(spare);
        }
        if let Some(data) = self.local.with(|local| local.data.get()) {
            self.engine.queues.give_back(data);
        }
        match self.own_slot() {
            Some(slot) if slot.depth() == 0 => self.give_back_own(slot),
            // An exit never ends a section: the guard may be in a thread-local that is yet to be
            // dropped, or leaked with a reference sent elsewhere.
            Some(slot) => slot.set_flags(Flags::EXITED),
            None => {}
        }
    }
}

/// Does what the thread's exit hook does, once. A model calls it last on a thread, since loom drops all
/// thread-locals at once.
pub fn exit_thread() {
    // Where thread-locals are emulated, ours may be gone already. Then the leases are lost.
    let had_exited = CONTEXT.try_with(|context| context.has_exited.replace(true));
    if matches!(had_exited, Ok(false)) {
        let alive = |handle: &Handle| handle.local.try_with(|_| ()).is_ok();
        let first = context(|context| context.domains.get()).filter(alive);
        let next = |handle: &Handle| handle.local.with(|local| local.next.get()).filter(alive);
        std::iter::successors(first, next).for_each(Handle::detach);
    }
}

/// False if the hook has run already.
fn arm_exit_hook() -> bool {
    struct ExitHook;

    impl Drop for ExitHook {
        fn drop(&mut self) {
            exit_thread();
            os::cancel_on_thread_exit();
        }
    }

    std::thread_local!(static HOOK: ExitHook = const { ExitHook });
    let is_armed =
        cfg!(rcu_loom) || os::on_thread_exit(exit_thread) || HOOK.try_with(|_| ()).is_ok();
    if !is_armed {
        os::cancel_on_thread_exit();
    }
    is_armed
}
