//! `allocator_local!`: a `thread_local!` of `Cell`s that a global allocator may use.

#![allow(unused_imports, unused_macros, reason = "each binary uses a part")]

#[cfg(not(any(rcu_os_keys, all(windows, target_env = "gnu"))))]
pub(crate) use std::thread_local as allocator_local;

#[cfg(any(rcu_os_keys, all(windows, target_env = "gnu")))]
pub(crate) use os_keys::*;

/// Here std allocates a thread-local on its first use, and so re-enters the allocator. That inner
/// call sees initial values.
#[cfg(any(rcu_os_keys, all(windows, target_env = "gnu")))]
mod os_keys {
    use std::cell::Cell;
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::SeqCst;
    use std::thread::{self, LocalKey};

    macro_rules! allocator_local {
        ($($(#[$meta:meta])* $vis:vis static $name:ident: Cell<$type:ty> = const { $init:expr });* $(;)?) => {$(
            $(#[$meta])*
            $vis static $name: $crate::support::AllocatorLocal<$type> = {
                thread_local!(static KEY: Cell<$type> = const { $init });
                $crate::support::AllocatorLocal(&KEY, || $init)
            };
        )*};
    }
    pub(crate) use allocator_local;

    unsafe extern "system" {
        #[cfg_attr(unix, link_name = "pthread_self")]
        #[cfg_attr(windows, link_name = "GetCurrentThreadId")]
        safe fn this_thread() -> std::ffi::c_ulong;
    }

    pub struct AllocatorLocal<T: 'static>(pub &'static LocalKey<Cell<T>>, pub fn() -> Cell<T>);

    impl<T: Copy + Default> AllocatorLocal<T> {
        fn with<R>(&self, access: impl Fn(&Cell<T>) -> R) -> R {
            /// Who is inside one, by a hash of their ids.
            static INSIDE: [AtomicUsize; 1021] = [const { AtomicUsize::new(0) }; 1021];
            let id = this_thread() as usize;
            let inside = &INSIDE[id % INSIDE.len()];
            while let Err(other) = inside.compare_exchange(0, id, SeqCst, SeqCst) {
                if other == id {
                    return access(&self.1());
                }
                thread::yield_now();
            }
            let result = self.0.try_with(&access);
            inside.store(0, SeqCst);
            result.unwrap_or_else(|_| access(&self.1()))
        }

        pub fn get(&self) -> T {
            self.with(Cell::get)
        }

        pub fn set(&self, value: T) {
            self.replace(value);
        }

        pub fn replace(&self, value: T) -> T {
            self.with(|cell| cell.replace(value))
        }

        pub fn take(&self) -> T {
            self.with(Cell::take)
        }
    }
}
