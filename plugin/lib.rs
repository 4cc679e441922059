//! A shared library with its own copy of `rcu-core`, for `tests/host.c` to load.

use std::ffi::c_int;
use std::sync::LazyLock;

use rcu_core::{Bh, Domain, RcuCell, RcuHashMap};

static NUMBER: LazyLock<RcuCell<u32>> = LazyLock::new(|| RcuCell::new(0));

/// Reads a cell.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_read() {
    std::hint::black_box(*NUMBER.load());
}

/// Reaches a thread-local, but does nothing that would keep the library loaded.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_reach_a_thread_local() {
    assert!(!rcu_core::rcu_read_lock_held());
}

/// Returns what `fork` does. In the child, this thread must be the one reader.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_fork_under_a_guard(fork: extern "C" fn() -> c_int) -> c_int {
    let _guards = (rcu_core::rcu_read_lock(), Bh::read_lock());
    let child = fork();
    if child == 0 {
        assert_eq!(rcu_core::stats().readers_online, 1);
        assert_eq!(Bh::stats().readers_online, 1);
    }
    child
}

/// Makes this copy of std create its own pthread key.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_ask_std_for_this_thread() {
    drop(std::thread::current());
}

/// Replaces the cell's value, and waits for the old one's drop.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_write() {
    let invoked = rcu_core::stats().callbacks_invoked;
    NUMBER.store(1);
    rcu_core::rcu_barrier();
    assert_eq!(rcu_core::stats().callbacks_invoked, invoked + 1);
}

/// Fills a map, so that callbacks take part in its resizes.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_grow_a_map() {
    let map = RcuHashMap::new();
    (0..5_000).for_each(|key| _ = map.pin().insert(key, ()));
    rcu_core::rcu_barrier();
    assert_eq!(map.pin().len(), 5_000);
}

/// Queues a callback that queues itself again, so that no shutdown can finish the work.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_call_for_ever() {
    rcu_core::call_rcu(|| plugin_call_for_ever());
}

/// Ends the threads, as a library must before it is unloaded.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_shut_down() {
    rcu_core::shutdown();
}

/// Runs under the loader's lock.
#[cfg(target_os = "linux")]
#[used]
// SAFETY: the section holds pointers to C functions.
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = {
    extern "C" fn wait_if_asked() {
        if std::env::var_os("PLUGIN_WAITS_AS_IT_LOADS").is_some() {
            rcu_core::start_threads();
            plugin_write();
            let state = rcu_core::start_poll_synchronize_rcu();
            while !rcu_core::poll_state_synchronize_rcu(state) {}
            rcu_core::shutdown();
        }
        if std::env::var_os("PLUGIN_RACES_AS_IT_LOADS").is_some() {
            race_for_the_first_use();
        }
    }
    wait_if_asked
};

/// Lets two threads begin to use the domain, and block on the loader's lock, before this one does.
#[cfg(target_os = "linux")]
fn race_for_the_first_use() {
    type Body = extern "C" fn(usize) -> usize;
    // SAFETY: glibc's signature, with words for its pointers. A thread of std's would block sooner.
    unsafe extern "C" {
        safe fn pthread_create(id: &mut usize, options: Option<&()>, body: Body, _: usize)
        -> c_int;
    }
    extern "C" fn read_or_configure(which: usize) -> usize {
        match which {
            0 => plugin_read(),
            _ => rcu_core::configure(|_| ()).unwrap(),
        }
        0
    }

    for which in 0..2 {
        assert_eq!(pthread_create(&mut 0, None, read_or_configure, which), 0);
    }
    std::thread::sleep(std::time::Duration::from_millis(100));
    (0..2).for_each(|which| _ = read_or_configure(which));
}
