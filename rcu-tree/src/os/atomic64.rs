//! std's `AtomicU64`, or one clear error on a target that has none.

#[cfg(target_has_atomic = "64")]
pub(crate) use std::sync::atomic::AtomicU64;

#[cfg(not(target_has_atomic = "64"))]
pub(crate) use missing::AtomicU64;

#[cfg(not(target_has_atomic = "64"))]
mod missing {
    use std::sync::atomic::Ordering;

    compile_error!("this RCU library needs 64-bit atomics, which the target lacks");

    /// Only signatures, so that the compiler does not bury that error under one for each use.
    #[derive(Debug)]
    pub(crate) struct AtomicU64;

    macro_rules! methods {
        ($($name:ident($($argument:ty),*) -> $result:ty;)*) => {$(
            pub(crate) fn $name(&self, $(_: $argument),*) -> $result {
                unreachable!()
            }
        )*};
    }

    impl AtomicU64 {
        pub(crate) const fn new(_: u64) -> Self {
            Self
        }

        methods! {
            load(Ordering) -> u64;
            store(u64, Ordering) -> ();
            swap(u64, Ordering) -> u64;
            fetch_add(u64, Ordering) -> u64;
            fetch_sub(u64, Ordering) -> u64;
            fetch_and(u64, Ordering) -> u64;
            fetch_or(u64, Ordering) -> u64;
            fetch_max(u64, Ordering) -> u64;
            fetch_update(Ordering, Ordering, impl FnMut(u64) -> Option<u64>) -> Result<u64, u64>;
            compare_exchange(u64, u64, Ordering, Ordering) -> Result<u64, u64>;
        }
    }
}
