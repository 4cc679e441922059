//! A thread's free records. A record goes to the cache of whichever thread releases it.

use super::Holds;
use super::pool::{PooledRecord, RecordPool};
use crate::reader::off_the_straight_path;
use crate::sync::Cell;

/// The most records in a cache's stack.
pub(super) const CAPACITY: usize = 64;
/// The most that move to or from the pool at a time.
const BATCH: usize = CAPACITY / 2;

#[derive(Clone, Copy, Debug)]
struct Spare(*const PooledRecord);

impl Spare {
    const EMPTY: Self = Self(std::ptr::without_provenance(0));
    /// No exit hook would give a record back.
    const CLOSED: Self = Self(std::ptr::without_provenance(1));

    #[inline(always)]
    fn record(self) -> Option<&'static PooledRecord> {
        // SAFETY: any other pointer was made from such a reference.
        (self.0.addr() > 1).then(|| unsafe { &*self.0 })
    }
}

#[derive(Debug)]
pub(crate) struct Cache {
    /// The record for the next hold. One hold at a time never needs the stack.
    spare: Cell<Spare>,
    /// The top of a stack of the others.
    first: Cell<Option<&'static PooledRecord>>,
    /// How many more the stack may take.
    room: Cell<usize>,
    /// How many refills have taken. They start small, since a scan visits every cached record.
    refilled: Cell<usize>,
}

impl Cache {
    pub(crate) const fn new() -> Self {
        Self {
            spare: Cell::new(Spare::CLOSED),
            first: Cell::new(None),
            room: Cell::new(0),
            refilled: Cell::new(0),
        }
    }

    #[inline(always)]
    pub(crate) fn pop(&self) -> Option<&'static PooledRecord> {
        if let Some(record) = self.spare.get().record() {
            self.spare.set(Spare::EMPTY);
            return Some(record);
        }
        off_the_straight_path();
        let record = self.first.get()?;
        self.first.set(record.next());
        self.room.set(self.room.get() + 1);
        Some(record)
    }

    /// False if there is no room.
    #[inline(always)]
    pub(crate) fn push(&self, record: &'static PooledRecord) -> bool {
        if self.spare.get().0.is_null() {
            self.spare.set(Spare(record));
            return true;
        }
        off_the_straight_path();
        let Some(room) = self.room.get().checked_sub(1) else {
            return false;
        };
        self.room.set(room);
        record.set_next(self.first.replace(Some(record)));
        true
    }

    /// Lets an empty cache take records.
    fn open(&self) {
        self.spare.set(Spare::EMPTY);
        self.room.set(CAPACITY);
    }

    /// Puts some records in an empty cache.
    pub(crate) fn refill(&self, pool: &'static RecordPool) {
        // The total doubles up to `CAPACITY`, so a thread keeps every record of that many holds.
        let count = self.refilled.get().clamp(1, BATCH);
        self.refilled
            .set((self.refilled.get() + count).min(CAPACITY));
        self.open();
        pool.lease(count, |record| _ = self.push(record));
    }

    /// Makes room in a cache that has none.
    pub(crate) fn make_room(&self, pool: &'static RecordPool) {
        if self.first.get().is_none() {
            self.open();
        } else {
            pool.give_back((0..BATCH).map_while(|_| self.pop()));
        }
    }

    /// Gives every record back, and takes no more until it is refilled or given room.
    pub(crate) fn close(&self, holds: &'static Holds) {
        let mut records = std::iter::from_fn(|| self.pop()).peekable();
        if records.peek().is_some() {
            holds.records.give_back(records);
        }
        self.spare.set(Spare::CLOSED);
        self.room.set(0);
    }
}
