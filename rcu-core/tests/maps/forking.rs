//! A `fork` does not inherit the locks of a callback that is resizing a map.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, RcuHashMap, domain};

use crate::hashers::{Masked, grow};
use crate::memory::BEFORE_A_BUCKET;
use crate::support::{is_under_thread_sanitizer, wait_until, within_timeout};

/// Runs `body` in a forked child, and returns whether it finished.
fn finishes_in_a_child(body: impl FnOnce()) -> bool {
    let mut status = -1;
    // SAFETY: the child runs only `body`, and leaves without running the parent's exit handlers.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(30);
            body();
            libc::_exit(0);
        }
        assert!(child > 0 && libc::waitpid(child, &mut status, 0) == child);
    }
    status == 0
}

#[test]
fn a_child_can_write_a_map_that_a_callback_was_resizing() {
    domain!(Private);
    static IS_MOVING: AtomicBool = AtomicBool::new(false);
    if is_under_thread_sanitizer() {
        // Its own locks do not survive a fork beside the other tests' threads.
        return;
    }
    within_timeout(|| {
        Private::configure(|config| config.max_callback_threads = 1).unwrap();
        let guard = Private::read_lock();
        // The callback thread lingers when it next lengthens a chain, which it does under both locks.
        Private::call(|| {
            BEFORE_A_BUCKET.set(Some(|| {
                IS_MOVING.store(true, SeqCst);
                thread::sleep(Duration::from_millis(200));
            }));
        });
        // Half of the keys are in a chain that the first step leaves.
        let map = RcuHashMap::with_hasher_in(Masked(16), Private);
        grow(&map, 128, |key| (key, ()));
        drop(guard);
        wait_until("the callback is moving the chain", || {
            IS_MOVING.load(SeqCst)
        });
        // A drop takes the resize lock, and the lock of each chain that has yet to move.
        assert!(finishes_in_a_child(|| drop(map)));
    });
}
