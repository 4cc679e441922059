//! Threads that first use the library in a pthread key's destructor, after std's own clean-up.

use std::ffi::c_void;
use std::sync::LazyLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::{panic, ptr, thread};

use rcu_core::{RcuCell, rcu_barrier, rcu_read_lock, rcu_read_lock_owned, start_threads, stats};

use super::in_child;
use crate::support::{Drops, Tracked};

static DROPS: LazyLock<Drops> = LazyLock::new(Drops::new);
static CELL: LazyLock<RcuCell<Tracked>> = LazyLock::new(|| RcuCell::new(DROPS.track(0)));
static PANICS: AtomicUsize = AtomicUsize::new(0);

extern "C" fn use_the_library(_: *mut c_void) {
    let (guard, owned) = (rcu_read_lock(), rcu_read_lock_owned());
    let seen = CELL.hold();
    assert_eq!(CELL.get(&guard).value, seen.value);
    CELL.store(DROPS.track(seen.value + 1));
    assert_eq!(CELL.get(&owned).value, seen.value + 1);
}

fn new_key() -> libc::pthread_key_t {
    let mut key = 0;
    // SAFETY: `key` is writable.
    let error = unsafe { libc::pthread_key_create(&mut key, Some(use_the_library)) };
    assert_eq!(error, 0);
    key
}

#[test]
fn nothing_leaks_and_nothing_panics() {
    in_child(|| {
        // Under `panic = "abort"` even a panic that is caught ends the process.
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            PANICS.fetch_add(1, SeqCst);
            report(panic);
        }));
        // std's key is older than both, and the library's lies between them.
        let earlier = new_key();
        drop(rcu_read_lock());
        let later = new_key();
        // Rust 1.85 cannot start a thread from there.
        start_threads();

        for keys in [&[earlier][..], &[later], &[earlier, later]].repeat(25) {
            let keys = keys.to_vec();
            let set_keys = move || {
                for key in keys {
                    // SAFETY: the key exists, and its destructor ignores the value.
                    let error = unsafe { libc::pthread_setspecific(key, ptr::dangling()) };
                    assert_eq!(error, 0);
                }
            };
            let thread = thread::Builder::new().name("named".into()).spawn(set_keys);
            thread.unwrap().join().unwrap();
        }
        rcu_barrier();
        assert_eq!((CELL.load().value, DROPS.live()), (100, 1));
        assert_eq!(stats().readers_online + stats().readers_dormant, 1);
        assert_eq!(PANICS.load(SeqCst), 0);
    });
}
