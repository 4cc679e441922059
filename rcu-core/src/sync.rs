//! The atomics and writer locks of the containers. With `--cfg rcu_loom` they are loom's.

#[cfg(rcu_loom)]
pub(crate) use loom::{
    hint::spin_loop,
    sync::{MutexGuard, atomic},
    thread::yield_now,
};
#[cfg(not(rcu_loom))]
pub(crate) use {
    parking_lot::{Mutex, MutexGuard},
    std::{hint::spin_loop, sync::atomic, thread::yield_now},
};

/// Loom's lock, with `parking_lot`'s signatures.
#[cfg(rcu_loom)]
#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

#[cfg(rcu_loom)]
impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}

/// Declares a function that is `const`, except under loom, whose types cannot be built that way.
macro_rules! const_fn {
    ($(#[$meta:meta])* $vis:vis const fn $($rest:tt)*) => {
        #[cfg(not(rcu_loom))]
        $(#[$meta])* $vis const fn $($rest)*
        #[cfg(rcu_loom)]
        $(#[$meta])* $vis fn $($rest)*
    };
}
pub(crate) use const_fn;
