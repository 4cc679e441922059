//! The records of single holds and arrays. A scan looks only at those that are leased to threads
//! and holds.

use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use super::owned::Bindings;
use super::record::{Hold, Record};
use crate::sync::{self, Counter, Link, Mutex, const_fn};

const CHUNK_LEN: usize = if cfg!(rcu_loom) { 2 } else { 63 };
/// The `place` of a record that is not leased. That of any other is its index plus one.
const IDLE: u64 = 0;

/// It has a cache line to itself, since its neighbours may be on other threads.
#[derive(Debug)]
#[repr(C, align(64))]
pub(crate) struct PooledRecord {
    /// First, so that a hold's pointer to it is a pointer to the whole.
    pub(crate) record: Record,
    /// The next in a thread's cache. Only that thread uses it, so the models need not see it.
    next: AtomicPtr<Self>,
    /// Where it is among the leased ones. Under the pool's lock.
    place: Counter,
    pub(super) bindings: Bindings,
}

impl PooledRecord {
    fn new() -> Self {
        Self {
            record: Record::new(0, 0),
            next: AtomicPtr::new(ptr::null_mut()),
            place: Counter::new(),
            bindings: Bindings::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn as_hold(&'static self) -> Hold {
        Hold(NonNull::from(self).cast())
    }

    /// # Safety
    /// `hold` came from [`as_hold`](Self::as_hold).
    #[inline(always)]
    pub(crate) unsafe fn of(hold: &Hold) -> &'static Self {
        // SAFETY: the caller's contract.
        unsafe { hold.0.cast().as_ref() }
    }

    #[inline(always)]
    pub(super) fn next(&self) -> Option<&'static Self> {
        // SAFETY: only `set_next` stores the pointer.
        unsafe { self.next.load(Relaxed).as_ref() }
    }

    #[inline(always)]
    pub(super) fn set_next(&self, next: Option<&'static Self>) {
        let next = next.map_or(ptr::null(), ptr::from_ref);
        self.next.store(next.cast_mut(), Relaxed);
    }
}

#[derive(Debug)]
struct Chunk {
    records: [PooledRecord; CHUNK_LEN],
    older: Option<&'static Chunk>,
}

#[derive(Debug)]
pub(crate) struct RecordPool {
    /// Set under the lock. Unlike the lists, the chunks are whole wherever a fork catches them.
    newest: Link<Chunk>,
    /// `None` until they have been made from the chunks.
    lists: Mutex<Option<Lists>>,
}

#[derive(Debug, Default)]
struct Lists {
    leased: Vec<&'static PooledRecord>,
    idle: Vec<&'static PooledRecord>,
}

impl Lists {
    fn of(records: impl Iterator<Item = &'static PooledRecord>) -> Self {
        let mut lists = Self::default();
        for record in records {
            match record.place.get() {
                IDLE => lists.idle.push(record),
                _ => lists.lease(record),
            }
        }
        lists
    }

    fn lease(&mut self, record: &'static PooledRecord) {
        self.leased.push(record);
        record.place.set(self.leased.len() as u64);
    }

    fn give_back(&mut self, record: &'static PooledRecord) {
        let place = record.place.get();
        self.leased.swap_remove(place as usize - 1);
        if let Some(moved) = self.leased.get(place as usize - 1) {
            moved.place.set(place);
        }
        record.place.set(IDLE);
        self.idle.push(record);
    }
}

impl RecordPool {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self { newest: Link::empty(), lists: Mutex::new(None) }
        }
    }

    pub(super) fn all(&'static self) -> impl Iterator<Item = &'static PooledRecord> {
        let chunks = std::iter::successors(self.newest.get(), |chunk| chunk.older);
        chunks.flat_map(|chunk| &chunk.records)
    }

    fn with_lists<R>(&'static self, access: impl FnOnce(&mut Lists) -> R) -> R {
        let mut lists = self.lists.lock();
        access(lists.get_or_insert_with(|| Lists::of(self.all())))
    }

    /// Gives `count` records to `take`.
    pub(crate) fn lease(&'static self, count: usize, mut take: impl FnMut(&'static PooledRecord)) {
        self.with_lists(|lists| {
            for _ in 0..count {
                let record = lists.idle.pop().unwrap_or_else(|| self.grow(lists));
                lists.lease(record);
                take(record);
            }
        });
    }

    /// Adds a chunk, and returns one of its records.
    fn grow(&'static self, lists: &mut Lists) -> &'static PooledRecord {
        let chunk = sync::leak(Chunk {
            records: std::array::from_fn(|_| PooledRecord::new()),
            older: self.newest.get(),
        });
        self.newest.set_static(chunk);
        let [first, rest @ ..] = &chunk.records;
        lists.idle.extend(rest.iter().rev());
        first
    }

    /// Takes back records that show no address.
    pub(crate) fn give_back(
        &'static self,
        records: impl IntoIterator<Item = &'static PooledRecord>,
    ) {
        self.with_lists(|lists| records.into_iter().for_each(|it| lists.give_back(it)));
    }

    /// A copy, so that no reader waits for a scan. `None` if there are more than `limit`.
    pub(super) fn leased(&'static self, limit: usize) -> Option<Vec<&'static PooledRecord>> {
        self.with_lists(|lists| (lists.leased.len() <= limit).then(|| lists.leased.clone()))
    }

    #[cfg(all(test, not(rcu_loom)))]
    pub(crate) fn len(&'static self) -> usize {
        self.with_lists(|lists| lists.leased.len() + lists.idle.len())
    }

    /// The records of the threads that are lost stay leased.
    ///
    /// # Safety
    /// No other thread exists, and this one is in no other call on the pool.
    pub(super) unsafe fn reset_after_fork(&self) {
        // SAFETY: the caller's contract.
        unsafe { self.lists.reset(None) };
    }
}
