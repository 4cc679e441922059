//! The default memory meter, and sandboxes that forbid it.

use std::thread;
use std::time::Duration;

use libc::{EPERM, SYS_openat};
use rcu_core::{Global, RcuCell, configure, stats};

use super::in_child;
use super::seccomp::{Scope, fail_with, filter};
use crate::fixtures::Parked;

/// Replaces such values beside a stalled reader. Returns how many, up to the first wait.
fn writes_before_a_wait<T: Send + Sync + 'static>(make: fn() -> T) -> Option<usize> {
    let cell = RcuCell::new(make());
    (0..300).find(|_| {
        thread::sleep(Duration::from_millis(1));
        cell.store(make());
        !stats().throttled_time.is_zero()
    })
}

#[cfg(not(rcu_portable))]
mod what_it_sees {
    use super::*;
    use crate::child::{exit_without_clean_up, in_fork};
    use crate::support::wait_until;

    const MIB: usize = 1 << 20;

    fn assert_sees<T: Send + Sync + 'static>(make_a_mib: fn() -> T) {
        let _reader = Parked::reader::<Global>();
        let writes = writes_before_a_wait(make_a_mib);
        // A sanitizer's own memory makes each value larger.
        assert!(matches!(writes, Some(4..64)), "{writes:?}");
    }

    #[test]
    fn what_a_destructor_would_free() {
        in_child(|| assert_sees(|| vec![1_u8; MIB]));
    }

    #[test]
    fn shared_memory() {
        struct Mapping(usize);

        impl Drop for Mapping {
            fn drop(&mut self) {
                // SAFETY: nothing else knows the mapping.
                unsafe { libc::munmap(self.0 as _, MIB) };
            }
        }

        fn map() -> Mapping {
            let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS | libc::MAP_POPULATE;
            let access = libc::PROT_READ | libc::PROT_WRITE;
            // SAFETY: it replaces no other mapping.
            let start = unsafe { libc::mmap(std::ptr::null_mut(), MIB, access, flags, -1, 0) };
            assert_ne!(start, libc::MAP_FAILED);
            Mapping(start as usize)
        }

        in_child(|| assert_sees(map));
    }

    #[test]
    fn a_process_whose_main_thread_has_exited() {
        let outlive_main = || {
            let status = || std::fs::read_to_string("/proc/self/status").unwrap();
            wait_until("the main thread is gone", || status().contains("zombie"));
            assert_sees(|| vec![1_u8; MIB]);
        };
        in_child(|| {
            // The thread that forks is the new process's main one.
            in_fork(|| {
                let outcome = move || std::panic::catch_unwind(outlive_main).is_err().into();
                thread::spawn(move || exit_without_clean_up(outcome()));
                // SAFETY: this is how `pthread_exit` ends. Nothing on this stack is borrowed.
                unsafe { libc::syscall(libc::SYS_exit, 1) };
            });
        });
    }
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
        writes_before_a_wait(|| vec![1_u8])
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
