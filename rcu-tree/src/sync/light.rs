//! A lock for data that one thread uses all the time and others visit now and then.
//!
//! Unlocking is a plain store, so an uncontended use costs one read-modify-write, not two. The
//! price is that nobody wakes a waiter: it spins briefly, then polls between naps.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;
use std::{fmt, hint};

const SPINS: usize = 200;
/// A sleep and not a yield, so that a holder of lower priority gets to run.
const FIRST_NAP: Duration = Duration::from_micros(10);
const LONGEST_NAP: Duration = Duration::from_millis(1);

pub(crate) struct LightMutex<T> {
    is_held: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached only through a guard, and there is one at a time.
unsafe impl<T: Send> Sync for LightMutex<T> {}

// Like std's lock. No engine state is left half-changed by a panic.
impl<T> std::panic::RefUnwindSafe for LightMutex<T> {}

impl<T> LightMutex<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self {
            is_held: AtomicBool::new(false),
            value: UnsafeCell::new(value),
        }
    }

    #[inline]
    pub(crate) fn lock(&self) -> LightGuard<'_, T> {
        if !self.try_acquire() {
            self.acquire_contended();
        }
        LightGuard(self, PhantomData)
    }

    /// Gives a holder that is running the time to finish, and never sleeps.
    pub(crate) fn try_lock(&self) -> Option<LightGuard<'_, T>> {
        self.spin().then(|| LightGuard(self, PhantomData))
    }

    fn spin(&self) -> bool {
        (0..SPINS).any(|_| {
            let is_acquired = !self.is_held.load(Relaxed) && self.try_acquire();
            if !is_acquired {
                hint::spin_loop();
            }
            is_acquired
        })
    }

    #[inline]
    fn try_acquire(&self) -> bool {
        // ORDERING: pairs with the store in `LightGuard::drop`. No model: loom's own lock stands
        // in for this one, and ThreadSanitizer checks the pair.
        !self.is_held.swap(true, Acquire)
    }

    #[cold]
    fn acquire_contended(&self) {
        let mut nap = FIRST_NAP;
        while !self.spin() {
            super::sleep(nap);
            nap = (nap * 2).min(LONGEST_NAP);
        }
    }
}

impl<T> fmt::Debug for LightMutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LightMutex").finish_non_exhaustive()
    }
}

pub(crate) struct LightGuard<'a, T>(&'a LightMutex<T>, PhantomData<&'a mut T>);

impl<T> Deref for LightGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this guard holds the lock.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for LightGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this guard holds the lock, and is borrowed exclusively.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for LightGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // ORDERING: pairs with the swap in `try_acquire`.
        self.0.is_held.store(false, Release);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::thread;

    use super::*;

    /// A holder that sleeps sends the others past their spinning.
    #[test]
    fn holders_exclude_each_other() {
        static COUNT: LightMutex<u32> = LightMutex::new(0);
        let (done, finished) = mpsc::channel();
        for done in std::iter::repeat_n(done, 4) {
            thread::spawn(move || {
                for round in 0..5_000 {
                    let mut count = COUNT.lock();
                    let before = *count;
                    if round % 500 == 0 {
                        thread::sleep(FIRST_NAP);
                    }
                    *count = before + 1;
                }
                done.send(()).unwrap();
            });
        }
        for _ in 0..4 {
            finished.recv_timeout(Duration::from_secs(120)).unwrap();
        }
        assert_eq!(*COUNT.lock(), 20_000);
    }
}
