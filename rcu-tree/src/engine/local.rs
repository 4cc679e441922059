//! What each thread keeps for each domain that it uses, and what happens when it exits.
//!
//! Neither thread-local here has a destructor, so both work during the destructors of others. A
//! third, the exit hook, gives the thread's leases back.

use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use super::Handle;
use crate::hold::Cache;
use crate::queue::{Nocb, RcuData};
use crate::reader::{Flags, OwnSlots, Slot};
use crate::sync::{Cell, Instant, const_fn, thread_static};
use crate::{context, os};

/// One thread's state in one domain.
#[derive(Debug)]
pub struct Local {
    pub(super) slots: OwnSlots,
    /// Kept after the exit hook gives it back, so that later callbacks keep their order.
    pub(super) data: Cell<Option<&'static RcuData>>,
    pub(super) records: Cache,
    /// The list whose callbacks it is running.
    pub(super) running: Cell<Option<&'static Nocb>>,
    /// When an unsuccessful poll last looked for a stall.
    pub(super) last_stall_check: Cell<Option<Instant>>,
    is_attached: Cell<bool>,
    /// The domain that this thread used before this one.
    next: Cell<Option<Attachment>>,
}

/// A domain that this thread has used.
#[derive(Clone, Copy, Debug)]
struct Attachment {
    handle: Handle,
    /// For a fork handler, which may not look it up.
    local: NonNull<Local>,
}

impl Local {
    const_fn! {
        /// A thread that has not used the domain.
        #[allow(clippy::new_without_default)]
        pub const fn new() -> Self {
            Self {
                slots: OwnSlots::new(),
                data: Cell::new(None),
                records: Cache::new(),
                running: Cell::new(None),
                last_stall_check: Cell::new(None),
                is_attached: Cell::new(false),
                next: Cell::new(None),
            }
        }
    }
}

/// One thread's ties to all the domains.
#[derive(Debug)]
struct Attachments {
    /// The latest domain that this thread used; each [`Local`] names the next.
    domains: Cell<Option<Attachment>>,
    /// The slot of an owned section that it is writing through.
    borrowed: Cell<Option<&'static Slot>>,
    /// The oldest such slot on which it has put off a check. Another thread may end that section.
    put_off_on: Cell<Option<&'static Slot>>,
    has_exited: Cell<bool>,
}

thread_static! {
    static ATTACHMENTS: Attachments = Attachments {
        domains: Cell::new(None),
        borrowed: Cell::new(None),
        put_off_on: Cell::new(None),
        has_exited: Cell::new(false),
    };
}

#[inline]
fn attachments<R>(access: impl FnOnce(&Attachments) -> R) -> R {
    ATTACHMENTS.with(access)
}

/// The domains that this thread has used.
pub(super) fn attached_domains() -> impl Iterator<Item = Handle> {
    let first = attachments(|ties| ties.domains.get());
    let next = |it: &Attachment| it.handle.local.with(|local| local.next.get());
    std::iter::successors(first, next).map(|it| it.handle)
}

/// A slot on which this thread is inside a section, in any domain.
fn any_open_section() -> Option<&'static Slot> {
    let mut own = attached_domains().filter_map(Handle::own_slot);
    let open = own.find(|slot| slot.depth() > 0);
    open.or_else(|| attachments(|ties| ties.borrowed.get()))
}

/// Runs `work` as if this thread were inside `slot`'s section.
#[inline]
pub(super) fn borrowing<R>(slot: &'static Slot, work: impl FnOnce() -> R) -> R {
    struct Restore(Option<&'static Slot>);

    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            attachments(|ties| ties.borrowed.set(self.0));
        }
    }

    let _restore = Restore(attachments(|ties| ties.borrowed.replace(Some(slot))));
    work()
}

/// If this thread is inside a section, has it check its backlogs at the exit.
pub(super) fn put_off_until_exit() -> bool {
    let Some(slot) = any_open_section() else {
        return false;
    };
    slot.set_flags(Flags::THROTTLE);
    if slot.is_owned() {
        attachments(|ties| ties.put_off_on.set(ties.put_off_on.get().or(Some(slot))));
    }
    true
}

/// Whether this thread owes a check at the end of some owned section.
pub(super) fn has_put_off_a_check() -> bool {
    attachments(|ties| ties.put_off_on.get().is_some())
}

/// Makes a check that was put off until an owned section's end, if that came on another thread.
#[inline]
pub(super) fn check_if_ended_elsewhere() {
    let slot = attachments(|ties| ties.put_off_on.get());
    if slot.is_some_and(|slot| !slot.flags().any(Flags::THROTTLE)) {
        check_backlogs();
    }
}

/// Makes the checks that were put off.
#[cold]
pub(super) fn check_backlogs() {
    attachments(|ties| ties.put_off_on.set(None));
    for handle in attached_domains() {
        if let Some(data) = handle.local.with(|local| local.data.get()) {
            handle.check_backlog(data, data.lock());
        }
    }
}

/// Whether this thread is outside sections, containers' locks and callbacks.
pub(super) fn may_run_callbacks() -> bool {
    !context::is_in_callback() && !context::is_under_lock() && any_open_section().is_none()
}

/// Takes this thread's idle slots out of every tree, before it sleeps.
pub(super) fn go_dormant_everywhere() {
    attached_domains().for_each(Handle::go_dormant);
}

/// While one lives, this thread's retirements run no user code and do not wait. For code that
/// retires values under a lock.
#[derive(Debug)]
pub struct UnderLock(PhantomData<*const ()>);

/// Another name for [`UnderLock`]. It has nothing to do with a [`Hold`](crate::Hold).
pub type HoldCallbacks = UnderLock;

impl UnderLock {
    /// They nest.
    #[inline]
    #[allow(clippy::new_without_default)]
    pub fn new() -> Self {
        context::enter_lock();
        Self(PhantomData)
    }
}

impl Drop for UnderLock {
    #[inline]
    fn drop(&mut self) {
        if context::leave_lock() {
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
        let slot = self.local.with(|local| local.slots.pointer());
        // SAFETY: the pointer is the sentinel or a slot, and neither is ever freed (R6).
        unsafe { &*slot }
    }

    #[inline]
    pub(super) fn own_slot(self) -> Option<&'static Slot> {
        self.local.with(|local| local.slots.leased())
    }

    /// Makes sure that this thread's exit hook covers this domain.
    pub(super) fn attach(self) -> Life {
        attachments(|ties| {
            self.local.with(|local| {
                if !local.is_attached.replace(true) {
                    local.next.set(ties.domains.replace(Some(Attachment {
                        handle: self,
                        local: NonNull::from(local),
                    })));
                    if !ties.has_exited.get() && !arm_exit_hook(ties) {
                        ties.has_exited.set(true);
                    }
                }
            });
            if ties.has_exited.get() {
                Life::Exiting
            } else {
                Life::Running
            }
        })
    }

    /// Gives `access` this thread's state, and calls no allocator to find it. It may pass over a
    /// thread that is not attached to this domain, or is exiting.
    pub(super) fn with_local_after_fork<R>(self, access: impl FnOnce(&Local) -> R) -> Option<R> {
        if !os::must_use_thread_state() {
            return Some(self.local.with(access));
        }
        // SAFETY: `arm_exit_hook` gave this pointer to a thread-local, and the request is taken back
        // before the thread's locals are freed.
        let ties = unsafe { os::thread_state()?.cast::<Attachments>().as_ref() };
        // SAFETY: these are freed together with that one.
        let local = |it: &Attachment| unsafe { it.local.as_ref() };
        let mut attached = std::iter::successors(ties.domains.get(), |it| local(it).next.get());
        let found = attached.find(|it| ptr::eq(it.handle.engine, self.engine))?;
        Some(access(local(&found)))
    }

    /// See [`Driver::go_dormant`](crate::grace::Driver::go_dormant).
    pub(super) fn go_dormant(self) {
        self.with_driver(|driver| driver.go_dormant());
    }

    /// Answers for this thread's idle slots, which it may never use again, if they are asked to.
    /// `flags` are those of the slot in use, which need not be asked itself.
    pub(super) fn acknowledge_real_fences(self, flags: Flags) {
        let is_asked = |slot: &Slot| slot.flags().any(Flags::UNACKNOWLEDGED);
        if flags.any(Flags::LATE) && self.local.with(|local| local.slots.idle().any(is_asked)) {
            self.go_dormant();
        }
    }

    /// Gives back a slot at depth zero, to which no thread-local points.
    pub(super) fn give_back(self, slot: &Slot) {
        self.engine.grace.note(self.engine.readers.give_back(slot));
    }

    pub(super) fn give_back_own(self, slot: &Slot) {
        self.local.with(|local| local.slots.set_leased(None));
        self.give_back(slot);
    }

    fn detach(self) {
        self.local
            .with(|local| local.records.close(&self.engine.holds));
        if let Some(spare) = self.local.with(|local| local.slots.spare.take()) {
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
    // A thread that the system has ended may hold any lock.
    if !attachments(|ties| ties.has_exited.replace(true)) && !os::is_process_ending() {
        attached_domains().for_each(Handle::detach);
    }
}

/// Runs the exit hook if it has yet to run. False while a guard or a lock is still to be dropped.
fn finish_with_locals() -> bool {
    exit_thread();
    os::cancel_on_thread_exit();
    any_open_section().is_none() && !context::is_under_lock()
}

/// False if the hook has run already.
fn arm_exit_hook(ties: &Attachments) -> bool {
    struct ExitHook;

    impl Drop for ExitHook {
        fn drop(&mut self) {
            exit_thread();
            os::cancel_on_thread_exit();
        }
    }

    std::thread_local!(static HOOK: ExitHook = const { ExitHook });
    os::before_freeing_locals(finish_with_locals);
    let is_armed = cfg!(rcu_loom)
        || os::on_thread_exit(exit_thread, NonNull::from(ties).cast())
        || HOOK.try_with(|_| ()).is_ok();
    if !is_armed {
        os::cancel_on_thread_exit();
    }
    is_armed
}
