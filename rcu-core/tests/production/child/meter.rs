//! The default memory meter, and sandboxes that forbid it.

use std::thread;
use std::time::Duration;

use libc::{EPERM, SYS_openat};
use rcu_core::{Global, RcuCell, configure, stats};

use super::in_child;
use super::seccomp::{Scope, fail_with, filter};
use crate::fixtures::Parked;

/// Replaces values of this size beside a stalled reader. Returns how many, up to the first wait.
fn writes_before_a_wait(bytes: usize) -> Option<usize> {
    let cell = RcuCell::new(Vec::new());
    (0..300).find(|_| {
        thread::sleep(Duration::from_millis(1));
        cell.store(vec![1_u8; bytes]);
        !stats().throttled_time.is_zero()
    })
}

#[cfg(not(rcu_portable))]
#[test]
fn it_sees_what_a_destructor_would_free() {
    in_child(|| {
        let _reader = Parked::reader::<Global>();
        let writes = writes_before_a_wait(1 << 20);
        // A sanitizer's own memory makes each value larger.
        assert!(matches!(writes, Some(4..64)), "{writes:?}");
    });
}

fn the_count_bounds_the_backlog(action: u32) {
    configure(|config| config.memory_budget = 100 << 10).unwrap();
    // Starts the threads first, so that they do not inherit the filter.
    rcu_core::call_rcu(|| ());
    rcu_core::rcu_barrier();
    let _reader = Parked::reader::<Global>();
    let sandboxed = thread::spawn(move || {
        filter(Scope::ThisThread, &[SYS_openat], action);
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        filter(Scope::ThisThread, &[libc::SYS_open], action);
        writes_before_a_wait(1)
    });
    assert_eq!(sandboxed.join().unwrap(), Some(100));
}

#[test]
fn where_it_is_refused_the_count_bounds_the_backlog() {
    in_child(|| the_count_bounds_the_backlog(fail_with(EPERM)));
}

#[test]
fn the_setting_avoids_a_filter_that_kills() {
    in_child(|| {
        configure(|config| config.memory_meter = None).unwrap();
        the_count_bounds_the_backlog(libc::SECCOMP_RET_KILL_PROCESS);
    });
}
