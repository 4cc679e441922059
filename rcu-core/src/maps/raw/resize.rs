//! When the table is replaced, and who does the work: growing, shrinking and clearing.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::Arc;

use super::RawMap;
use super::bucket::Entry;
use super::drain::Drain;
use super::iter::Entries;
use super::root::{ResizeLock, Root};
use super::size::Size;
use super::table::{Room, Table, Unused};
use crate::guard::retire_under;
use crate::reclaim::{Unlinked, call_freeing};
use crate::retry::{self, Target};
use crate::{Domain, Guard};

/// The steps that a callback takes before it lets others run: a millisecond or two.
const STEPS_PER_CALLBACK: usize = 256;
/// The chains of an old table that one callback frees. glibc leaves the work of small frees to a
/// later allocation, so a writer would pay for a whole table's overflow buckets in one insertion.
/// At this pace a growing map reuses the memory as fast as it is freed.
const FREED_PER_CALLBACK: usize = 1 << 13;

/// What one step of resizing came to.
enum Step<K, V> {
    /// The table fits.
    Idle,
    /// A resize began, and has chains left.
    Began,
    /// A resize went on, and has chains left.
    Continued,
    /// A resize ended, and left this table to retire.
    Ended(NonNull<Table<K, V>>),
}

impl<K, V, D> RawMap<K, V, D>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    D: Domain,
{
    #[track_caller]
    pub(in crate::maps) fn reserve(&self, additional: usize, guard: &impl Guard<D>) {
        let len = self.len(guard);
        let wanted = Size::requested(len.saturating_add(additional));
        // A shrink leaves room for the map to double, which covers a smaller request.
        let is_lasting = additional > len;
        if !is_lasting && self.table(guard).map_or(Size::NONE, Table::newest_size) >= wanted {
            return;
        }
        self.with_no_resize_running(guard, |lock| {
            if is_lasting {
                lock.set_reserved(lock.reserved().max(wanted));
            }
            match lock.table() {
                None => lock.replace_with_empty(wanted),
                Some(table) if table.size() < wanted => resize_at_once(lock, wanted),
                Some(_) => None,
            }
        });
    }

    pub(in crate::maps) fn shrink_to_fit(&self, guard: &impl Guard<D>) {
        if self.root.get().is_none() {
            return;
        }
        self.with_no_resize_running(guard, |lock| {
            lock.set_reserved(Size::NONE);
            let table = lock.table()?;
            if Size::holding(table.len()) >= table.size() {
                return None;
            }
            // A sum taken beside writers can be far off. A walk misses no key that stays.
            let len = Entries::new(Some(table)).count();
            if let Some(empty) = (len == 0).then(|| table.lock_if_empty()).flatten() {
                let old = lock.replace_with_empty(Size::NONE);
                empty.close();
                return old;
            }
            let size = Size::holding(len).max(Size::ONE);
            (size < table.size()).then(|| resize_at_once(lock, size))?
        });
    }

    /// Removes every entry at once, and drops them all in one callback.
    ///
    /// It waits for no writer. One that is still at work on the old table began before this call
    /// took effect, and counts as having finished before it too.
    pub(in crate::maps) fn clear(&self, guard: &impl Guard<D>) {
        let Some(root) = self.root.get() else { return };
        if root.reserved() != Size::NONE && self.len(guard) == 0 && self.is_exactly_empty(guard) {
            return;
        }
        let lock = root.lock();
        if lock.table().is_none() {
            return;
        }
        let old = lock.replace_with_empty(lock.reserved());
        drop(lock);
        // SAFETY: only the drain below frees it.
        let table = old.map(|old| unsafe { old.as_ref() });
        if retry::is_watching() {
            Entries::new(table).for_each(|entry| retry::note_write(Target::entry(entry.address())));
        }
        let entry_bytes = |len: usize| len.saturating_mul(size_of::<Entry<K, V>>());
        let bytes = table.map_or(0, |it| entry_bytes(it.len()).saturating_add(it.bytes()));
        // SAFETY: we unlinked the table, and the drain is not touched until the callback runs.
        // If the retirement unwinds, it leaks.
        let drain = ManuallyDrop::new(unsafe { Drain::new(old) });
        let free = move || {
            let engine = D::__engine();
            // SAFETY: its grace period in that engine has passed.
            unsafe { ManuallyDrop::into_inner(drain).drop_unless_held(engine) }
        };
        retire_under(guard, || call_freeing::<D>(bytes, free));
    }

    /// Whether there was a moment during the call at which the map had no entry.
    fn is_exactly_empty(&self, guard: &impl Guard<D>) -> bool {
        let mut is_empty = false;
        self.with_no_resize_running(guard, |lock| {
            is_empty = lock.table().and_then(Table::lock_if_empty).is_some();
            None
        });
        is_empty
    }

    /// Makes the first table, unless another writer has.
    #[cold]
    pub(super) fn allocate(&self) {
        let lock = self.root.get_or_init().lock();
        if lock.table().is_none() {
            lock.replace_with_empty(Size::ONE);
        }
    }

    /// A writer's share of resizing: it begins a resize if the table does not fit, and takes one
    /// step of a resize that is running.
    ///
    /// It leaves both to a thread that holds the lock, unless that thread is falling behind.
    #[cold]
    pub(super) fn help_resize(&self, mut is_review_due: bool, guard: &impl Guard<D>) {
        while let (Some(root), Some(table)) = (self.root.get(), self.table(guard)) {
            let review = is_review_due.then(|| Review::of(table, root.reserved()));
            let (review, is_resizing) = (review.flatten(), table.is_resizing());
            // Before the lock, since an allocator may take milliseconds to tidy up first.
            let mut room = review.filter(|_| !is_resizing).map(|it| Room::new(it.size));
            let lock = match review {
                Some(Review {
                    is_urgent: true, ..
                }) => Some(root.lock()),
                None if !is_resizing => return,
                _ => root.try_lock(),
            };
            match lock.map(|lock| step(lock, &mut room)) {
                Some(Step::Ended(old)) => {
                    // SAFETY: the step unlinked it.
                    unsafe { Self::retire_table(old) };
                    is_review_due = true;
                }
                Some(Step::Began) => return self.root.share().map_or((), Self::resize_later),
                Some(Step::Continued | Step::Idle) | None => return,
            }
        }
    }

    /// Carries on with the resize in callbacks, so that it ends even if the writes stop. A shutdown
    /// follows no long chain of callbacks, so then one does it all, or leaves it to later writes.
    fn resize_later(root: Arc<Root<K, V>>) {
        D::call(move || {
            let is_last = || D::__engine().is_shutting_down();
            for _ in (0..).take_while(|&steps| steps < STEPS_PER_CALLBACK || is_last()) {
                let try_step = || root.try_lock().map(|lock| step(lock, &mut None));
                match rcu_tree::__private::unless_forking(try_step).flatten() {
                    Some(Step::Idle) => return,
                    // SAFETY: the step unlinked it.
                    Some(Step::Ended(old)) => unsafe { Self::retire_table(old) },
                    Some(Step::Began | Step::Continued) => {}
                    None if is_last() => return,
                    None => break,
                }
            }
            Self::resize_later(root);
        });
    }

    /// Finishes any resize, and then runs `change` under the resize lock. Retires the table that
    /// it returns, which it has unlinked and which owns no entry.
    fn with_no_resize_running(
        &self,
        guard: &impl Guard<D>,
        change: impl FnOnce(&ResizeLock<'_, K, V>) -> Option<NonNull<Table<K, V>>>,
    ) {
        let lock = self.root.get_or_init().lock();
        let unlinked = [lock.move_chains(usize::MAX), change(&lock)];
        drop(lock);
        for table in unlinked.into_iter().flatten() {
            // SAFETY: each was unlinked above.
            retire_under(guard, || unsafe { Self::retire_table(table) });
        }
    }

    /// # Safety
    /// The caller took `table` out of the root, and its entries, if any, have moved on.
    unsafe fn retire_table(table: NonNull<Table<K, V>>) {
        // SAFETY: it was boxed, and is the caller's.
        let (bytes, table) = unsafe { (table.as_ref().own_bytes(), Unlinked::new(table)) };
        call_freeing::<D>(bytes, move || {
            // SAFETY: no new reader could reach it, and a grace period has passed.
            Self::free_in_parts(unsafe { table.into_box() }.into_unused());
        });
    }

    fn free_in_parts(mut chains: Unused<K, V>) {
        while chains.free_chains(FREED_PER_CALLBACK) {
            if !D::__engine().is_shutting_down() {
                return call_freeing::<D>(chains.bytes(), move || Self::free_in_parts(chains));
            }
        }
    }
}

/// The finding that the newest table does not fit.
#[derive(Clone, Copy)]
struct Review {
    /// The size to move to next.
    size: Size,
    /// Whether a writer should wait for the resize lock. If a mover is preempted, the chains must
    /// not grow without bound; and after the last removal there may be no other review.
    is_urgent: bool,
}

impl Review {
    fn of<K, V>(table: &Table<K, V>, reserved: Size) -> Option<Self> {
        let (newest, len) = (table.newest_size(), table.len());
        let size = newest.refit(len, reserved)?;
        let is_urgent = size < newest || len > size.capacity();
        Some(Self { size, is_urgent })
    }
}

/// Begins a resize if one is due, in `room` if that is the right size, and moves some chains.
/// Takes the lock by value, since nothing may be retired under it (M4).
fn step<K, V>(lock: ResizeLock<'_, K, V>, room: &mut Option<Room<K, V>>) -> Step<K, V> {
    let Some(table) = lock.table() else {
        return Step::Idle;
    };
    let unfinished = if table.is_resizing() {
        Step::Continued
    } else if let Some(Review { size, .. }) = Review::of(table, lock.reserved()) {
        let room = room.take_if(|room| room.size() == size);
        lock.begin_resize(room.unwrap_or_else(|| Room::new(size)));
        Step::Began
    } else {
        return Step::Idle;
    };
    let ended = lock.move_chains(table.size().chains_per_step());
    ended.map_or(unfinished, Step::Ended)
}

/// Returns the old table. Other writers go on meanwhile, as they do beside a step.
fn resize_at_once<K, V>(lock: &ResizeLock<'_, K, V>, size: Size) -> Option<NonNull<Table<K, V>>> {
    lock.begin_resize(Room::new(size));
    lock.move_chains(usize::MAX)
}
