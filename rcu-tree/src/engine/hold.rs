//! Taking and releasing a hold.

use std::num::NonZeroUsize;

use super::Handle;
use super::local::Life;
use crate::hold::{Cache, Hold, Record};
use crate::queue::Deferred;

impl Handle {
    /// Keeps back the free of the value at `address`, until the hold is released.
    ///
    /// That works if the caller is still inside the section in which it found the value, and the
    /// value is freed through [`defer_value`](Self::defer_value) or
    /// [`free_unless_held`](Self::free_unless_held).
    #[inline(always)]
    pub fn hold(self, address: NonZeroUsize) -> Hold {
        let cached = self.with_record_cache(|cache| cache.pop());
        let record = cached.unwrap_or_else(|| self.lease_record());
        record.show(address);
        Hold(record)
    }

    #[inline(always)]
    fn with_record_cache<R>(self, access: impl FnOnce(&Cache) -> R) -> R {
        self.local.with(|local| access(&local.records))
    }

    #[cold]
    #[inline(never)]
    fn lease_record(self) -> &'static Record {
        let (holds, will_exit_later) = (&self.engine.holds, self.attach() == Life::Running);
        self.with_record_cache(|cache| {
            cache.refill(&holds.records);
            let record = cache.pop().expect("a refill adds a record");
            if !will_exit_later {
                cache.close(holds);
            }
            record
        })
    }

    /// Ends a hold, on any thread. It runs no callback, and waits for no reader.
    ///
    /// # Safety
    /// `hold` came from this engine, and is not used again. Nor is the value, through it.
    #[inline(always)]
    pub unsafe fn release(self, hold: &Hold) {
        let record = hold.0;
        if !record.is_plain() {
            return self.release_shared_or_flagged(record);
        }
        record.clear();
        self.order_with_grace_periods(); // H3
        if record.is_flagged() {
            return self.release_shared_or_flagged(record);
        }
        self.recycle(record);
    }

    #[cold]
    #[inline(never)]
    fn release_shared_or_flagged(self, record: &'static Record) {
        if !record.unshare() {
            self.keeper().release(record);
            self.recycle(record);
        }
    }

    #[inline(always)]
    fn recycle(self, record: &'static Record) {
        if !self.with_record_cache(|cache| cache.push(record)) {
            self.give_back_record(record);
        }
    }

    #[cold]
    #[inline(never)]
    fn give_back_record(self, record: &'static Record) {
        let pool = &self.engine.holds.records;
        let is_cached = self.attach() == Life::Running
            && self.with_record_cache(|cache| {
                cache.make_room(pool);
                cache.push(record)
            });
        if !is_cached {
            pool.give_back([record]);
        }
    }

    /// For a callback that frees many values: runs each one's free now, or on a callback thread
    /// after the last hold on its address. If a free panics, the rest stay in `values`.
    ///
    /// # Safety
    /// A grace period has passed since the values were unlinked. Each address is as
    /// [`defer_value`](Self::defer_value) requires.
    pub unsafe fn free_unless_held<F: FnOnce() + Send + 'static>(
        self,
        values: impl Iterator<Item = (NonZeroUsize, F)>,
    ) {
        let keeper = self.keeper();
        let scan = keeper.scan();
        for (address, free) in values {
            match scan.as_ref().filter(|scan| scan.shows(address)) {
                Some(scan) => keeper.keep_later(vec![(address, Deferred::new(free))], scan.clone()),
                None => free(),
            }
        }
    }
}
