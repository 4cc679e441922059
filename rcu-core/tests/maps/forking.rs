//! A `fork` does not inherit the locks of a callback that is resizing a map.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, RcuHashMap, domain};

use crate::hashers::{Masked, grow};
use crate::memory::BEFORE_A_BUCKET;
use crate::support::{is_under_thread_sanitizer, wait_until, within_timeout};

/// A fork stops the steps of every map.
static ONE_FORK: std::sync::Mutex<()> = std::sync::Mutex::new(());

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

/// The callback thread calls `linger` when it next lengthens a chain, which it does under both locks.
fn resizing_in_a_callback<D: Domain>(linger: fn()) -> RcuHashMap<u64, (), Masked, D> {
    D::configure(|config| config.max_callback_threads = 1).unwrap();
    let _guard = D::read_lock();
    D::call(move || BEFORE_A_BUCKET.set(Some(linger)));
    // Half of the keys are in a chain that the first step leaves.
    let map = RcuHashMap::with_hasher_in(Masked(16), D::default());
    grow(&map, 128, |key| (key, ()));
    map
}

#[test]
fn a_child_can_write_a_map_that_a_callback_was_resizing() {
    domain!(Private);
    static IS_MOVING: AtomicBool = AtomicBool::new(false);
    if is_under_thread_sanitizer() {
        // Its own locks do not survive a fork beside the other tests' threads.
        return;
    }
    let _alone = ONE_FORK.lock();
    within_timeout(|| {
        let map = resizing_in_a_callback::<Private>(|| {
            IS_MOVING.store(true, SeqCst);
            thread::sleep(Duration::from_millis(200));
        });
        wait_until("the callback is moving the chain", || {
            IS_MOVING.load(SeqCst)
        });
        // A drop takes the resize lock, and the lock of each chain that has yet to move.
        assert!(finishes_in_a_child(|| drop(map)));
    });
}

/// As when the program has locked its allocator for the fork.
#[test]
fn a_fork_does_not_wait_for_ever_for_a_callback_that_is_resizing() {
    domain!(Private);
    static IS_MOVING: AtomicBool = AtomicBool::new(false);
    static HAS_FORKED: AtomicBool = AtomicBool::new(false);
    if is_under_thread_sanitizer() {
        return;
    }
    let _alone = ONE_FORK.lock();
    within_timeout(|| {
        let map = resizing_in_a_callback::<Private>(|| {
            IS_MOVING.store(true, SeqCst);
            wait_until("the fork is over", || HAS_FORKED.load(SeqCst));
        });
        wait_until("the callback is moving the chain", || {
            IS_MOVING.load(SeqCst)
        });
        assert!(finishes_in_a_child(|| ()));
        HAS_FORKED.store(true, SeqCst);
        drop(map);
        assert_eq!(Private::stats().callbacks_panicked, 0);
    });
}
