//! Taking and releasing a hold.

use std::num::NonZeroUsize;
use std::ptr::NonNull;
use std::sync::Arc;

use super::Handle;
use super::local::Life;
use crate::hold::{self, Cache, Hold, HoldArray, HoldBatch, Kind, PooledRecord, Record};
use crate::queue::{Cost, Deferred};

impl Handle {
    /// Keeps back the free of the value at `address`, until the hold is released.
    ///
    /// That works if the caller is still inside the section in which it found the value, and the
    /// value is freed through [`defer_value`](Self::defer_value) or
    /// [`free_unless_held`](Self::free_unless_held).
    #[inline(always)]
    pub fn hold(self, address: NonZeroUsize) -> Hold {
        let pooled = self.take_record();
        pooled.record.show(address);
        pooled.as_hold()
    }

    /// A [`hold`](Self::hold) that [`has_owned_hold`](Self::has_owned_hold) can find.
    #[doc(hidden)]
    #[inline(always)]
    pub fn hold_owned(self, address: NonZeroUsize) -> Hold {
        let pooled = self.take_record();
        self.engine.holds.bind(pooled, address);
        pooled.record.show(address);
        pooled.as_hold()
    }

    /// Whether an owned hold on `address` that was taken before this call is still alive. If not,
    /// all that was read through such holds happens before the return.
    ///
    /// # Safety
    /// `is_unreachable`, which is called only if there is no such hold, is true only if no other thread can take a hold on the value.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn has_owned_hold(
        self,
        address: NonZeroUsize,
        is_unreachable: impl FnOnce() -> bool,
    ) -> bool {
        self.engine.holds.has_owned_hold(address, is_unreachable)
    }

    /// One [`hold`](Self::hold) on every address in `array`. It keeps the array too.
    ///
    /// # Safety
    /// The caller is inside a section that began before any of those values was retired.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn hold_array(self, array: Arc<HoldArray>) -> Hold {
        let pooled = self.take_record();
        array.show_in(&pooled.record);
        pooled.as_hold()
    }

    /// A [`hold`](Self::hold) on each of `addresses`, in memory that their release gives back.
    #[doc(hidden)]
    pub fn hold_each(self, addresses: impl Iterator<Item = NonNull<()>>) -> HoldBatch {
        self.engine.holds.hold_each(addresses)
    }

    #[inline(always)]
    fn take_record(self) -> &'static PooledRecord {
        let cached = self.with_record_cache(|cache| cache.pop());
        cached.unwrap_or_else(|| self.lease_record())
    }

    #[inline(always)]
    fn with_record_cache<R>(self, access: impl FnOnce(&Cache) -> R) -> R {
        self.local.with(|local| access(&local.records))
    }

    #[cold]
    #[inline(never)]
    fn lease_record(self) -> &'static PooledRecord {
        let (holds, will_exit_later) = (&self.engine.holds, self.attach() == Life::Running);
        holds.begin_use();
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
        let record = hold.record();
        if record.is_plain() {
            // SAFETY: a plain record is the pool's.
            let pooled = unsafe { PooledRecord::of(hold) };
            record.clear();
            if self.try_order_with_grace_periods() // H3
                && !record.is_flagged()
                && self.with_record_cache(|cache| cache.push(pooled))
            {
                return;
            }
        }
        // The only call, or the compiler finds a hold's drop too large to inline.
        // SAFETY: the caller's contract. The record is still ours, and may be cleared twice.
        unsafe { self.release_any(hold.copy()) }
    }

    /// By value, so that the caller's hold can stay in a register.
    ///
    /// # Safety
    /// As for [`release`](Self::release).
    #[cold]
    #[inline(never)]
    unsafe fn release_any(self, hold: Hold) {
        let record = hold.record();
        let Some(kind) = record.leave() else { return };
        // SAFETY: we are its last owner, and it is this engine's.
        let take_array = || unsafe { HoldArray::take_from(record, &self.engine.holds) };
        let _array = (kind == Kind::Array).then(take_array);
        record.clear();
        self.order_with_grace_periods(); // H3
        if record.is_flagged() {
            self.tell_of_release(record);
        }
        match kind {
            // SAFETY: these kinds are the pool's.
            Kind::Single | Kind::Array => self.recycle(unsafe { PooledRecord::of(&hold) }),
            // SAFETY: we are its last owner, and have done with it.
            Kind::InBlock(place) => unsafe { hold::leave_block(&hold, place) },
        }
    }

    #[cold]
    #[inline(never)]
    fn tell_of_release(self, record: &Record) {
        self.engine.holds.note_release(record);
        self.engine.requests.note_release();
    }

    #[inline(always)]
    fn recycle(self, record: &'static PooledRecord) {
        if !self.with_record_cache(|cache| cache.push(record)) {
            self.give_back_record(record);
        }
    }

    #[cold]
    #[inline(never)]
    fn give_back_record(self, record: &'static PooledRecord) {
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

    /// A barrier's first step, without the fences that follow it. Returns whether any free that a
    /// hold kept back has returned to its list.
    #[cfg(rcu_loom)]
    #[doc(hidden)]
    pub fn collect_released(self) -> bool {
        self.reclaimer().collect_all();
        self.engine.queues.totals().returned > 0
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
        let reclaimer = self.reclaimer();
        let scan = reclaimer.held_addresses();
        for (address, free) in values {
            let Some(scan) = scan.as_ref().filter(|scan| scan.shows(address)) else {
                free();
                continue;
            };
            let running = self.local.with(|local| local.running.get());
            let list = running.unwrap_or_else(|| self.own_data().nocb(Cost::Callback));
            let unheld = reclaimer.keep((address, Deferred::new(free)), list, scan);
            unheld.into_iter().for_each(Deferred::call);
        }
    }
}
