//! The resizes that a table needs, and who does the work: writers and callbacks, a step at a time.

use std::ptr::NonNull;
use std::sync::Arc;

use super::RawMap;
use super::root::{ResizeLock, Root};
use super::size::Size;
use super::table::{Part, Room, Table};
use crate::reclaim::call_freeing;
use crate::{Domain, Guard};

/// The steps that a callback takes before it lets others run: a millisecond or two.
const STEPS_PER_CALLBACK: usize = 256;
/// The most that an old table counts toward the memory budget: half of the default. Otherwise the
/// write that ends a large resize would sleep until the table was freed, though no more will follow
/// soon. Tables that do pile up still pass the budget.
const MOST_COUNTED_BYTES: usize = 16 << 20;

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
    /// Makes the first table, unless another writer has.
    #[cold]
    pub(super) fn allocate(&self) {
        let lock = self.root.get_or_init().lock();
        if lock.table().is_none() {
            lock.replace(Some(Table::new(Room::vacant(Size::ONE))));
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
            let (review, is_resizing) = (review.unwrap_or_default(), table.is_resizing());
            if review.size.is_none() && !is_resizing {
                return;
            }
            // Before the lock, since an allocator may take milliseconds to tidy up first.
            let mut room = review.size.filter(|_| !is_resizing).map(Room::untouched);
            let lock = if review.is_urgent {
                Some(root.lock())
            } else {
                root.try_lock()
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
                    None if is_last() || !root.has_table() => return,
                    None => break,
                }
            }
            Self::resize_later(root);
        });
    }

    /// Queues all of its parts at once, so that none waits for another's grace period.
    ///
    /// # Safety
    /// The caller took `table` out of the root, and its entries, if any, have moved on.
    pub(super) unsafe fn retire_table(table: NonNull<Table<K, V>>) {
        // SAFETY: it was boxed, and is the caller's.
        let (bytes, parts) = unsafe { (table.as_ref().own_bytes(), Part::all_of(table)) };
        let bytes_each = bytes.min(MOST_COUNTED_BYTES) / parts.len();
        for part in parts {
            // SAFETY: no new reader could reach the table, and a grace period has passed.
            call_freeing::<D>(bytes_each, move || unsafe { part.free() });
        }
    }
}

/// How the table compares with the number of entries.
#[derive(Clone, Copy, Default)]
struct Review {
    /// The size to move to next, if the newest table does not fit.
    size: Option<Size>,
    /// Whether a writer should wait for the resize lock. If a mover is preempted, the chains of
    /// neither table may grow without bound; and after the last removal there may be no other review.
    is_urgent: bool,
}

impl Review {
    fn of<K, V>(table: &Table<K, V>, reserved: Size) -> Self {
        let (newest, len) = (table.newest_size(), table.estimated_len());
        let size = newest.refit(len, reserved);
        let is_crowded = len / 2 > newest.capacity() || len / 4 > table.size().capacity();
        let is_urgent = is_crowded || size.is_some_and(|size| size < newest);
        Self { size, is_urgent }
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
    } else if let Some(size) = Review::of(table, lock.reserved()).size {
        let room = room.take_if(|room| room.size() == size);
        lock.begin_resize(room.unwrap_or_else(|| Room::untouched(size)));
        Step::Began
    } else {
        return Step::Idle;
    };
    lock.move_chains().map_or(unfinished, Step::Ended)
}

#[cfg(all(test, not(rcu_loom)))]
mod tests {
    use super::*;
    use crate::Global;

    /// Whether writers would wait for the mover, with `len` entries in a resize `from` one size.
    fn is_urgent(from: usize, to: usize, len: usize) -> bool {
        let map = RawMap::<(), (), Global>::with_capacity(Size(from).capacity());
        let lock = map.root.get_or_init().lock();
        lock.begin_resize(Room::untouched(Size(to)));
        let table = lock.table().unwrap();
        let (_, tally) = table.lock(0).unwrap();
        (0..len).for_each(|_| _ = tally.count_insertion());
        Review::of(table, Size(to)).is_urgent
    }

    /// The lock stands for whatever keeps a step from running, such as a `fork`.
    #[test]
    fn a_callback_that_cannot_take_a_step_comes_back_only_while_the_map_lives() {
        crate::domain!(Private);
        let map = RawMap::<(), (), Private>::with_capacity(1);
        let root = map.root.share().unwrap();
        let lock = root.lock();
        RawMap::<(), (), Private>::resize_later(Arc::clone(&root));
        Private::barrier();
        assert_eq!(Arc::strong_count(&root), 3, "the map, a callback and this");

        drop(lock);
        drop(map);
        let _lock = root.lock();
        // The first is for a callback that saw the map just before its drop.
        Private::barrier();
        Private::barrier();
        assert_eq!(Arc::strong_count(&root), 1);
    }

    #[test]
    fn writers_wait_for_a_mover_only_once_either_table_is_crowded() {
        for (from, to, limit) in [(16, 32, 256), (16, 4096, 256), (1024, 16, 128)] {
            assert!(!is_urgent(from, to, limit));
            assert!(is_urgent(from, to, limit + 4));
        }
    }
}
