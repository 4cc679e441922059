//! liburcu's memb and qsbr flavours. The loops are in `c/liburcu.c`.

use std::ffi::c_void;
use std::marker::PhantomData;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicU64};

use super::{Defers, Reads, Replaces, Stalls, Waits};
use crate::label::{self, Label, Labelled};
use crate::values::{Bytes, Owning, Plain};

/// A value that the C side can make the like of.
pub(crate) trait CValue: Sync {
    const HEAP_BYTES: usize;
}

impl CValue for Plain {
    const HEAP_BYTES: usize = 0;
}

impl<const LEN: usize> CValue for Owning<Bytes<LEN>> {
    const HEAP_BYTES: usize = LEN;
}

/// # Safety
/// `work` points at a `&mut dyn FnMut()` that nothing else is using.
unsafe extern "C" fn call_closure(work: *mut c_void) {
    // SAFETY: the caller's contract.
    let work = unsafe { &mut *work.cast::<&mut dyn FnMut()>() };
    work();
}

macro_rules! flavour {
    ($module:ident::$name:ident, $prefix:literal, $label:expr) => {
        pub(crate) use $module::$name;

        mod $module {
            use super::*;

            type Cell = AtomicPtr<c_void>;

            unsafe extern "C" {
                #[link_name = concat!($prefix, "create")]
                safe fn create(heap_bytes: usize) -> *mut c_void;
                #[link_name = concat!($prefix, "destroy")]
                fn destroy(value: *mut c_void);
                #[link_name = concat!($prefix, "register")]
                fn register();
                #[link_name = concat!($prefix, "unregister")]
                fn unregister();
                #[link_name = concat!($prefix, "read")]
                fn read(cell: &Cell, count: u64) -> u64;
                #[link_name = concat!($prefix, "while_reading")]
                fn while_reading(call: unsafe extern "C" fn(*mut c_void), work: *mut c_void);
                #[link_name = concat!($prefix, "replace")]
                fn replace(cell: &Cell, count: u64, heap_bytes: usize);
                #[link_name = concat!($prefix, "defer")]
                fn defer(total: &'static AtomicU64, count: u64, amount: u64);
                #[link_name = concat!($prefix, "barrier")]
                safe fn barrier() -> u64;
                #[link_name = concat!($prefix, "wait")]
                safe fn wait(count: u64);
            }

            static RETIRED: AtomicU64 = AtomicU64::new(0);

            struct Registration;

            impl Drop for Registration {
                fn drop(&mut self) {
                    // SAFETY: this thread is registered, and in no read section.
                    unsafe { unregister() }
                }
            }

            fn register_thread() {
                thread_local!(static REGISTRATION: Registration = {
                    // SAFETY: this runs once for each thread, and the destructor undoes it.
                    unsafe { register() };
                    Registration
                });
                REGISTRATION.with(|_| ());
            }

            pub(crate) struct $name<V = Plain>(Cell, PhantomData<V>);

            impl<V> Labelled for $name<V> {
                const LABEL: Label = $label;
            }

            impl<V: CValue> Reads for $name<V> {
                fn new() -> Self {
                    Self(Cell::new(create(V::HEAP_BYTES)), PhantomData)
                }

                fn read(&self, count: u64) -> u64 {
                    register_thread();
                    // SAFETY: the thread is registered, and the cell holds a value of the C side.
                    unsafe { read(&self.0, count) }
                }
            }

            impl<V: CValue> Replaces for $name<V> {
                fn replace(&self, count: u64) {
                    register_thread();
                    RETIRED.fetch_add(count, Relaxed);
                    // SAFETY: as in `read`.
                    unsafe { replace(&self.0, count, V::HEAP_BYTES) }
                }

                fn drain(&self) {
                    assert_eq!(barrier(), RETIRED.load(Relaxed), "the barrier left work undone");
                }
            }

            impl<V: CValue> Stalls for $name<V> {
                fn while_reading(&self, mut work: &mut dyn FnMut()) {
                    register_thread();
                    // SAFETY: the thread is registered, and the C side only passes `work` on.
                    unsafe { while_reading(call_closure, (&raw mut work).cast()) }
                }
            }

            impl Waits for $name {
                fn wait(&self, count: u64) {
                    wait(count);
                }
            }

            impl Defers for $name {
                fn defer_and_drain(count: u64, total: &'static AtomicU64, amount: u64) {
                    register_thread();
                    // SAFETY: the thread is registered.
                    unsafe { defer(total, count, amount) };
                    barrier();
                }
            }

            impl<V> Drop for $name<V> {
                fn drop(&mut self) {
                    // SAFETY: the value is the C side's, and no reader borrows `self` any more.
                    unsafe { destroy(*self.0.get_mut()) }
                }
            }
        }
    };
}

flavour!(memb::UrcuMemb, "bench_memb_", label::URCU_MEMB);
flavour!(qsbr::UrcuQsbr, "bench_qsbr_", label::URCU_QSBR);
