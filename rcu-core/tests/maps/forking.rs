//! A `fork` does not inherit the locks of a callback that is resizing a map.

use std::thread;

use rcu_core::{Domain, RcuHashMap, domain};

use crate::hashers::{IDENTITY, grow};
use crate::support::{is_under_thread_sanitizer, within_timeout};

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
    if is_under_thread_sanitizer() {
        // Its own locks do not survive a fork beside the other tests' threads.
        return;
    }
    within_timeout(|| {
        for _ in 0..8 {
            let map = RcuHashMap::with_hasher_in(IDENTITY, Private);
            grow(&map, 16_384, |key| (key, ()));
            // The callback is due when this returns.
            Private::synchronize();
            thread::yield_now();
            // A drop takes the resize lock, and the lock of each chain that has yet to move.
            assert!(finishes_in_a_child(|| drop(map)));
        }
    });
}
