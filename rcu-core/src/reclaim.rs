//! How the pointers and containers hand memory to the engine.

use std::mem::needs_drop;
use std::num::NonZeroUsize;
use std::ptr::NonNull;

use rcu_tree::{Cost, Handle, Weight};

use crate::Domain;

/// Like [`Domain::call`], for a callback that frees `bytes` and no more. They count toward the
/// memory budget.
pub(crate) fn call_freeing<D: Domain>(bytes: usize, callback: impl FnOnce() + Send + 'static) {
    call_weighed::<D>(Weight::exactly(bytes), callback);
}

/// Like [`call_freeing`], for a callback that may free more than is known.
pub(crate) fn call_weighed<D: Domain>(weight: Weight, callback: impl FnOnce() + Send + 'static) {
    // SAFETY: a callback may do anything.
    unsafe { D::__engine().defer_weighed(Cost::Callback, weight, callback) }
}

/// The weight of `bytes` that hold `value`, if `D` has a weigher for it.
#[inline]
pub(crate) fn weighed<T: ?Sized + 'static, D: Domain>(bytes: usize, value: &T) -> Option<Weight> {
    let engine = D::__engine();
    let owned = engine.has_weighers().then(|| engine.weigh([value]))??;
    Some(Weight::exactly(bytes.saturating_add(owned)))
}

/// The weight of `bytes` that hold `value`.
#[inline]
pub(crate) fn weight_of<T: ?Sized + 'static, D: Domain>(bytes: usize, value: &T) -> Weight {
    weighed::<T, D>(bytes, value).unwrap_or(Weight::by_type::<T>(bytes))
}

/// The weight of `bytes` that hold a map's `entries`. Beside a weighed value, a key with no weigher
/// is taken to own nothing.
#[inline]
pub(crate) fn weight_of_entries<'a, K: 'static, V: 'static, D: Domain>(
    bytes: usize,
    entries: impl Iterator<Item = (&'a K, &'a V)> + Clone,
) -> Weight {
    let engine = D::__engine();
    if !engine.has_weighers() {
        return Weight::by_type::<(K, V)>(bytes);
    }
    let keys = engine.weigh(entries.clone().map(|(key, _)| key));
    let values = engine.weigh(entries.map(|(_, value)| value));
    let are_keys_known = keys.is_some() || !needs_drop::<K>();
    let owned = [keys, values].into_iter().flatten();
    Weight {
        bytes: owned.fold(bytes, usize::saturating_add),
        is_exact: values.is_some() || (are_keys_known && !needs_drop::<V>()),
    }
}

/// Gives `queue` the engine and a value's weight. With no weigher in `D` that is `by_type`, which stays a constant.
#[inline(always)]
fn with_weight<D: Domain>(
    by_type: Weight,
    weigh: impl Fn() -> Weight,
    queue: impl FnOnce(Handle, Weight),
) {
    #[cold]
    #[inline(never)]
    fn out_of_line(work: impl FnOnce()) {
        work();
    }

    let engine = D::__engine();
    if engine.has_weighers() {
        out_of_line(move || queue(D::__engine(), weigh()));
    } else {
        queue(engine, by_type);
    }
}

/// A container's entry, which knows the parts of it that are the user's.
pub(crate) trait Weigh {
    fn weight<D: Domain>(&self) -> Weight;
}

/// Runs `free` after a grace period of `D`, and after the last hold on `address`. If `value`
/// `is_shared` with other owners and has no weigher, only the memory meter can tell what `free`
/// gives back.
///
/// # Safety
/// All that `free` does is drop a `T` and free memory. `address` lies in what it frees, and if
/// another pending free has that address too, either keeps the value alive. `value` is valid until
/// `free` runs.
#[inline]
pub(crate) unsafe fn defer_value<T: ?Sized + 'static, D: Domain>(
    value: NonNull<T>,
    is_shared: bool,
    address: NonZeroUsize,
    free: impl FnOnce() + Send + 'static,
) {
    // SAFETY: the caller's contract.
    let bytes = size_of_val(unsafe { value.as_ref() });
    let (cost, by_type) = if is_shared {
        (Cost::Callback, Weight::UNKNOWN)
    } else {
        (Cost::of_dropping::<T>(), Weight::by_type::<T>(bytes))
    };
    // SAFETY: as above; it runs before `free` is queued.
    let weigh = move || weighed::<T, D>(bytes, unsafe { value.as_ref() }).unwrap_or(by_type);
    // SAFETY: the cost is lazy only if `T` has no destructor, and then `free` only frees memory.
    let queue = move |engine: Handle, weight| unsafe {
        engine.defer_weighed_value(cost, weight, address, free)
    };
    with_weight::<D>(by_type, weigh, queue);
}

/// A box that readers may still see, and so cannot be held as a `Box` yet.
pub(crate) struct Unlinked<T>(NonNull<T>);

// SAFETY: it owns the value, as a box does.
unsafe impl<T: Send> Send for Unlinked<T> {}

impl<T> Unlinked<T> {
    /// # Safety
    /// `pointer` came from `Box::into_raw`, and the caller owns it.
    #[inline]
    pub(crate) unsafe fn new(pointer: NonNull<T>) -> Self {
        Self(pointer)
    }

    /// # Safety
    /// No reader can still see the value.
    #[inline]
    pub(crate) unsafe fn into_box(self) -> Box<T> {
        // SAFETY: by the contract of `new`, and the caller's.
        unsafe { Box::from_raw(self.0.as_ptr()) }
    }

    /// # Safety
    /// No reader can still see the value when the result is called.
    #[inline]
    pub(crate) unsafe fn into_free(self) -> impl FnOnce() {
        // SAFETY: the caller's contract.
        move || drop(unsafe { self.into_box() })
    }
}

/// Drops a box after a grace period of `D`.
///
/// # Safety
/// `pointer` came from `Box::into_raw`, the caller owns it, and no new reader can reach it.
#[inline]
pub(crate) unsafe fn retire_box<T: Send + 'static, D: Domain>(pointer: NonNull<T>) {
    // SAFETY: the caller owns the box until it is queued, and readers only share it.
    let weigh = move || weight_of::<T, D>(size_of::<T>(), unsafe { pointer.as_ref() });
    with_weight::<D>(
        Weight::by_type::<T>(size_of::<T>()),
        weigh,
        move |engine, weight| {
            // SAFETY: the caller's contract, and it runs after the readers have finished.
            let free = unsafe { Unlinked::new(pointer).into_free() };
            // SAFETY: the cost is lazy only if `T` has no destructor, and then `free` only frees memory.
            unsafe { engine.defer_weighed(Cost::of_dropping::<T>(), weight, free) }
        },
    );
}

/// Like [`retire_box`], for a container's entry, which holds know by its address.
///
/// # Safety
/// As for [`retire_box`].
#[inline]
pub(crate) unsafe fn retire_entry<T: Weigh + Send + 'static, D: Domain>(pointer: NonNull<T>) {
    const { assert!(size_of::<T>() > 0) };
    // SAFETY: the caller owns the box until it is queued, and readers only share it.
    let weigh = move || unsafe { pointer.as_ref() }.weight::<D>();
    with_weight::<D>(
        Weight::by_type::<T>(size_of::<T>()),
        weigh,
        move |engine, weight| {
            // SAFETY: the caller's contract, and it runs after the readers and holds have finished.
            let free = unsafe { Unlinked::new(pointer).into_free() };
            let cost = Cost::of_dropping::<T>();
            // SAFETY: the cost is that of dropping a boxed `T`, whose address nothing else has.
            unsafe { engine.defer_weighed_value(cost, weight, pointer.addr(), free) }
        },
    );
}
