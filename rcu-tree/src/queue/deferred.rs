//! A closure with its type erased, stored inline when it is small.

use std::mem::MaybeUninit;

type Payload = MaybeUninit<[usize; 3]>;

/// A `FnOnce() + Send + 'static`. Dropping it without calling it leaks the closure.
#[derive(Debug)]
pub(crate) struct Deferred {
    call: unsafe fn(*const Payload),
    payload: Payload,
}

impl Deferred {
    #[inline]
    pub(crate) fn new<F: FnOnce() + Send + 'static>(closure: F) -> Self {
        if Self::fits::<F>() {
            // SAFETY: just checked.
            unsafe { Self::inline(closure) }
        } else {
            // SAFETY: a box of a sized type is one word.
            unsafe { Self::inline(Box::new(closure)) }
        }
    }

    const fn fits<F>() -> bool {
        size_of::<F>() <= size_of::<Payload>() && align_of::<F>() <= align_of::<Payload>()
    }

    /// # Safety
    /// `F` [`fits`](Self::fits).
    #[inline]
    unsafe fn inline<F: FnOnce() + Send + 'static>(closure: F) -> Self {
        /// # Safety
        /// `payload` holds an `F`, which is not used again.
        unsafe fn call<F: FnOnce()>(payload: *const Payload) {
            // SAFETY: the caller's contract.
            let closure = unsafe { payload.cast::<F>().read() };
            closure();
        }

        let mut payload = Payload::uninit();
        // SAFETY: the payload is large and aligned enough, by the caller's contract.
        unsafe { payload.as_mut_ptr().cast::<F>().write(closure) };
        Self {
            call: call::<F>,
            payload,
        }
    }

    /// Starts to fetch what the closure's first word points at. That is usually what it frees, and
    /// a grace period is long enough for it to have left the cache.
    #[inline]
    pub(crate) fn prefetch(&self) {
        // SAFETY: the word is readable. Assembly may read it even if it is uninitialised, and a
        // prefetch of any address is harmless. An `Arc`'s counts and the
        // allocator's header come before the value.
        #[cfg(all(target_arch = "x86_64", not(miri)))]
        unsafe {
            std::arch::asm!(
                "mov {word}, [{payload}]",
                "prefetcht0 [{word} - 24]",
                payload = in(reg) self.payload.as_ptr(),
                word = out(reg) _,
                options(readonly, nostack, preserves_flags),
            );
        }
    }

    #[inline]
    pub(crate) fn call(self) {
        // SAFETY: the function and the payload were made for each other, and `self` is consumed.
        unsafe { (self.call)(&raw const self.payload) }
    }
}
