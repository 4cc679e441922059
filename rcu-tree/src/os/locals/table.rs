//! Thread-locals in one table for each thread, which outlives std's.
//!
//! # Protocol
//! The system destroys an exiting thread's keys in rounds, for as long as destructors set more. Two
//! of std's thread-locals own the table in turn: each, as it is destroyed, hands it to the other. By
//! the third hand-over a whole round has passed, so every thread-local that the thread had has been
//! destroyed. The table is then freed, all at once, unless the engine still needs it. A later use
//! starts afresh, as a new thread's would.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::ptr::NonNull;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

#[allow(dead_code, reason = "only Linux asks")]
pub(crate) const ARE_ON_THE_HEAP: bool = true;

const HAND_OVERS_FOR_A_ROUND: u8 = 3;
/// After this many the table is leaked, as under a leaked guard. Some systems would go on for ever.
const MOST_HAND_OVERS: u8 = 9;

/// Like std's, for a value that is made on first use.
#[derive(Debug)]
pub struct LocalKey<T> {
    init: fn() -> T,
    /// Its place in every table, or zero before its first use.
    index: AtomicUsize,
}

impl<T: 'static> LocalKey<T> {
    /// For the macro.
    pub const fn new(init: fn() -> T) -> Self {
        Self {
            init,
            index: AtomicUsize::new(0),
        }
    }

    /// Gives `access` this thread's value.
    #[inline]
    pub fn with<R>(&'static self, access: impl FnOnce(&T) -> R) -> R {
        let value = with_table(|table| {
            let known = table.values.borrow().get(self.index.load(Relaxed)).copied();
            known.flatten().unwrap_or_else(|| self.add_to(table))
        });
        // SAFETY: only this key puts a value at its index, and it is a `T`. The table is freed by a
        // thread-local's destructor, and none begins during `access`.
        access(unsafe { value.cast::<T>().as_ref() })
    }

    #[cold]
    fn add_to(&self, table: &Table) -> NonNull<dyn Any> {
        static NEXT_INDEX: AtomicUsize = AtomicUsize::new(1);
        let assign = |index| (index == 0).then(|| NEXT_INDEX.fetch_add(1, Relaxed));
        let _had_one = self.index.fetch_update(Relaxed, Relaxed, assign);
        let index = self.index.load(Relaxed);
        let value: NonNull<dyn Any> = NonNull::from(Box::leak(Box::new((self.init)())));
        let mut values = table.values.borrow_mut();
        let length = values.len().max(index + 1);
        values.resize(length, None);
        values[index] = Some(value);
        value
    }
}

/// Has `is_done` called on this thread when its table is due to be freed. False puts that off.
pub(crate) fn before_freeing_locals(is_done: fn() -> bool) {
    with_table(|table| table.is_done.set(Some(is_done)));
}

#[derive(Default)]
struct Table {
    /// Each is a box of the table's own.
    values: RefCell<Vec<Option<NonNull<dyn Any>>>>,
    is_done: Cell<Option<fn() -> bool>>,
    hand_overs: Cell<u8>,
}

impl Drop for Table {
    fn drop(&mut self) {
        for value in self.values.get_mut().drain(..).flatten() {
            // SAFETY: `add_to` leaked the box, and nothing borrows the table.
            drop(unsafe { Box::from_raw(value.as_ptr()) });
        }
    }
}

type TablePointer = Option<NonNull<Table>>;

struct Owner {
    table: Cell<TablePointer>,
    heir: Place,
}

std::thread_local! {
    static FIRST: Owner = const { Owner { table: Cell::new(None), heir: Place::Second } };
    static SECOND: Owner = const { Owner { table: Cell::new(None), heir: Place::First } };
    static LAST: Cell<TablePointer> = const { Cell::new(None) };
}

/// Where a thread's table can be. It is in one place at a time.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    First,
    Second,
    /// With no owner, for when std will not make one again.
    Last,
}

impl Place {
    const ALL: [Self; 3] = [Self::First, Self::Second, Self::Last];

    /// `None` if std refuses it.
    #[inline]
    fn with<R>(self, access: impl FnOnce(&Cell<TablePointer>) -> R) -> Option<R> {
        match self {
            Self::First => FIRST.try_with(|owner| access(&owner.table)).ok(),
            Self::Second => SECOND.try_with(|owner| access(&owner.table)).ok(),
            Self::Last => LAST.try_with(access).ok(),
        }
    }

    fn put(self, table: TablePointer) -> bool {
        self.with(|cell| cell.set(table)).is_some()
    }
}

#[inline]
fn with_table<R>(access: impl FnOnce(&Table) -> R) -> R {
    let found = Place::ALL.iter().find_map(|place| place.with(Cell::get)?);
    // SAFETY: a table is taken out of its place before it is freed, which is not during `access`.
    access(unsafe { found.unwrap_or_else(new_table).as_ref() })
}

#[cold]
fn new_table() -> NonNull<Table> {
    let table = NonNull::from(Box::leak(Box::default()));
    let is_placed = Place::ALL.iter().any(|place| place.put(Some(table)));
    assert!(is_placed, "std refuses a thread-local with no destructor");
    table
}

impl Drop for Owner {
    fn drop(&mut self) {
        let Some(pointer) = self.table.get() else {
            return;
        };
        // SAFETY: the table is alive while it has an owner.
        let table = unsafe { pointer.as_ref() };
        let hand_overs = table.hand_overs.get() + 1;
        table.hand_overs.set(hand_overs);
        let mut place = self.heir;
        if hand_overs == MOST_HAND_OVERS || !place.put(Some(pointer)) {
            place = Place::Last;
            place.put(Some(pointer));
        }
        let is_due = hand_overs >= HAND_OVERS_FOR_A_ROUND || place == Place::Last;
        if is_due && table.is_done.get().is_none_or(|is_done| is_done()) {
            place.put(None);
            // SAFETY: `new_table` leaked the box, and it is now in no place.
            drop(unsafe { Box::from_raw(pointer.as_ptr()) });
        }
    }
}

/// Declares a thread-local that works during the destructors of others. Its type has none.
#[doc(hidden)]
#[macro_export]
macro_rules! __lasting_local {
    (static $name:ident: $type:ty = $init:expr;) => {
        static $name: $crate::__private::LocalKey<$type> =
            $crate::__private::LocalKey::new(|| $init);
    };
}
