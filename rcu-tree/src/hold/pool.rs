//! All of a domain's records. A scan looks only at those that are leased to threads and holds.

use std::sync::atomic::Ordering::Relaxed;

use super::record::Record;
use crate::sync::{self, AtomicBool, Link, Mutex, const_fn};

const CHUNK_LEN: usize = if cfg!(rcu_loom) { 2 } else { 63 };
/// The `place` of a record that is not leased. That of any other is its index plus one.
const IDLE: u64 = 0;

#[derive(Debug)]
struct Chunk {
    records: [Record; CHUNK_LEN],
    older: Option<&'static Chunk>,
}

#[derive(Debug)]
pub(crate) struct RecordPool {
    is_used: AtomicBool,
    /// Set under the lock. Unlike the lists, the chunks are whole wherever a fork catches them.
    newest: Link<Chunk>,
    /// `None` until they have been made from the chunks.
    lists: Mutex<Option<Lists>>,
}

#[derive(Debug, Default)]
struct Lists {
    leased: Vec<&'static Record>,
    idle: Vec<&'static Record>,
}

impl Lists {
    fn of(newest: Option<&'static Chunk>) -> Self {
        let mut lists = Self::default();
        let chunks = std::iter::successors(newest, |chunk| chunk.older);
        for record in chunks.flat_map(|chunk| &chunk.records) {
            match record.place.get() {
                IDLE => lists.idle.push(record),
                _ => lists.lease(record),
            }
        }
        lists
    }

    fn lease(&mut self, record: &'static Record) {
        self.leased.push(record);
        record.place.set(self.leased.len() as u64);
    }

    fn give_back(&mut self, record: &'static Record) {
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
            Self { is_used: AtomicBool::new(false), newest: Link::empty(), lists: Mutex::new(None) }
        }
    }

    /// Whether there has been a hold. A value's grace period orders this after its holds (H1).
    #[inline]
    pub(crate) fn is_used(&self) -> bool {
        self.is_used.load(Relaxed)
    }

    fn with_lists<R>(&'static self, access: impl FnOnce(&mut Lists) -> R) -> R {
        let mut lists = self.lists.lock();
        access(lists.get_or_insert_with(|| Lists::of(self.newest.get())))
    }

    /// Gives `count` records to `take`.
    pub(crate) fn lease(&'static self, count: usize, mut take: impl FnMut(&'static Record)) {
        self.with_lists(|lists| {
            for _ in 0..count {
                let record = lists.idle.pop().unwrap_or_else(|| self.grow(lists));
                lists.lease(record);
                take(record);
            }
        });
    }

    /// Adds a chunk, and returns one of its records.
    fn grow(&'static self, lists: &mut Lists) -> &'static Record {
        let chunk = sync::leak(Chunk {
            records: std::array::from_fn(|_| Record::new()),
            older: self.newest.get(),
        });
        self.is_used.store(true, Relaxed);
        self.newest.set_static(chunk);
        let [first, rest @ ..] = &chunk.records;
        lists.idle.extend(rest.iter().rev());
        first
    }

    /// Takes back records that show no address.
    pub(crate) fn give_back(&'static self, records: impl IntoIterator<Item = &'static Record>) {
        self.with_lists(|lists| records.into_iter().for_each(|it| lists.give_back(it)));
    }

    pub(crate) fn leased_len(&'static self) -> usize {
        self.with_lists(|lists| lists.leased.len())
    }

    /// A copy, so that no reader waits for a scan.
    pub(crate) fn leased(&'static self) -> Vec<&'static Record> {
        self.with_lists(|lists| lists.leased.clone())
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
