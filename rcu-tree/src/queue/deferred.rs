//! A closure with its type erased, stored inline when it is small.

use std::mem::MaybeUninit;
use std::num::NonZeroUsize;

use crate::runtime::Runtime;

/// What tells a value from every other that is alive.
pub(crate) type Address = NonZeroUsize;

type Payload = MaybeUninit<[usize; 3]>;

/// A `FnOnce() + Send + 'static`. Dropping it without calling it leaks the closure.
#[derive(Debug)]
pub(crate) struct Deferred {
    vtable: &'static Vtable,
    payload: Payload,
}

#[derive(Debug)]
struct Vtable {
    call: unsafe fn(*const Payload),
    /// Whether the payload begins with the address of a value that may be held.
    has_address: bool,
}

/// A closure, behind an [`Address`] or `()`.
#[repr(C)]
struct Prefixed<A, F>(A, F);

impl Deferred {
    /// A call that will enter the runtime that is current now.
    #[inline]
    pub(crate) fn new(closure: impl FnOnce() + Send + 'static) -> Self {
        Self::bare(closure).inside(Runtime::current())
    }

    /// Makes it enter `runtime`. It then has no [`address`](Self::address).
    #[inline]
    pub(super) fn inside(self, runtime: Runtime) -> Self {
        if runtime.is_none() {
            return self;
        }
        Self::bare(move || runtime.enter(|| self.call()))
    }

    /// A call for a [`Block`](super::Block), which enters one runtime for all that it holds.
    #[inline]
    pub(crate) fn bare(closure: impl FnOnce() + Send + 'static) -> Self {
        // SAFETY: the prefix is `()`.
        unsafe { Self::prefixed((), closure) }
    }

    /// The free of the value at `address`, which a hold may keep back.
    #[inline]
    pub(crate) fn freeing(address: Address, free: impl FnOnce() + Send + 'static) -> Self {
        // SAFETY: the prefix is an address.
        unsafe { Self::prefixed(address, free) }
    }

    /// # Safety
    /// `A` is [`Address`] or `()`.
    #[inline]
    unsafe fn prefixed<A, F: FnOnce() + Send + 'static>(prefix: A, closure: F) -> Self {
        if Self::fits::<Prefixed<A, F>>() {
            // SAFETY: just checked, and the caller's contract.
            unsafe { Self::inline(Prefixed(prefix, closure)) }
        } else {
            // SAFETY: a box of a sized type is one word, and the prefix at most another.
            unsafe { Self::inline(Prefixed(prefix, Box::new(closure))) }
        }
    }

    const fn fits<F>() -> bool {
        size_of::<F>() <= size_of::<Payload>() && align_of::<F>() <= align_of::<Payload>()
    }

    /// # Safety
    /// `contents` [`fits`](Self::fits), and `A` is [`Address`] or `()`.
    #[inline]
    unsafe fn inline<A, F: FnOnce() + Send + 'static>(contents: Prefixed<A, F>) -> Self {
        /// # Safety
        /// `payload` holds a `Prefixed<A, F>`, which is not used again.
        unsafe fn call<A, F: FnOnce()>(payload: *const Payload) {
            // SAFETY: the caller's contract.
            let Prefixed(_, closure) = unsafe { payload.cast::<Prefixed<A, F>>().read() };
            closure();
        }

        let mut payload = Payload::uninit();
        let place = payload.as_mut_ptr().cast::<Prefixed<A, F>>();
        // SAFETY: the payload is large and aligned enough, by the caller's contract.
        unsafe { place.write(contents) };
        let vtable = const {
            &Vtable {
                call: call::<A, F>,
                has_address: size_of::<A>() > 0,
            }
        };
        Self { vtable, payload }
    }

    /// The address that it was [made with](Self::freeing), if any.
    #[inline]
    pub(crate) fn address(&self) -> Option<Address> {
        // SAFETY: the vtable says what the payload begins with.
        let read = || unsafe { self.payload.as_ptr().cast::<Address>().read() };
        self.vtable.has_address.then(read)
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
        unsafe { (self.vtable.call)(&raw const self.payload) }
    }
}
