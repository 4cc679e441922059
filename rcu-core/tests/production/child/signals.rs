//! Signals go to the user's threads, and do not cut a wait short.

use std::os::unix::thread::JoinHandleExt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use libc::{SIGALRM, SIGCHLD, SIGHUP, SIGINT, SIGPIPE, SIGPROF, SIGTERM, SIGUSR1, c_int};
use rcu_core::{Domain, Global};

use super::in_child;
use super::tasks::{Task, tasks};
use crate::fixtures::{Parked, use_every_call};
use crate::support::wait_until;

fn blocks(task: &Task, signal: c_int) -> bool {
    u64::from_str_radix(task.field("SigBlk"), 16).unwrap() >> (signal - 1) & 1 == 1
}

/// Checks the masks of the library's threads, which the caller has started, and its own.
pub fn assert_masks() {
    wait_until("both threads have their names", || {
        !tasks("rcu_gp").is_empty() && !tasks("rcu_cb").is_empty()
    });
    let asynchronous = [
        SIGALRM, SIGCHLD, SIGHUP, SIGINT, SIGPIPE, SIGPROF, SIGTERM, SIGUSR1,
    ];
    for task in tasks("rcu_") {
        assert!(asynchronous.iter().all(|&signal| blocks(&task, signal)));
        assert!(blocks(&task, libc::SIGRTMIN()));
        assert!(!blocks(&task, libc::SIGSEGV) && !blocks(&task, libc::SIGSYS));
    }
    let caller = Task::this_thread();
    assert!(!asynchronous.iter().any(|&signal| blocks(&caller, signal)));
}

#[test]
fn the_librarys_threads_block_them_and_the_caller_does_not() {
    in_child(|| {
        use_every_call::<Global>();
        assert_masks();
    });
}

#[test]
fn an_interrupted_wait_resumes() {
    static HANDLED: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn handle(_: c_int) {
        HANDLED.fetch_add(1, SeqCst);
    }

    in_child(|| {
        // SAFETY: all-zero bytes are a valid action: an empty mask, and no `SA_RESTART`.
        let mut action: libc::sigaction = unsafe { std::mem::zeroed() };
        action.sa_sigaction = handle as extern "C" fn(c_int) as usize;
        // SAFETY: the action is readable, and its handler touches only an atomic.
        let error = unsafe { libc::sigaction(SIGUSR1, &raw const action, std::ptr::null_mut()) };
        assert_eq!(error, 0);

        let reader = Parked::reader::<Global>();
        Global::call(|| ());
        let waits = [
            Global::synchronize,
            Global::synchronize_expedited,
            Global::barrier,
            Global::shutdown,
        ];
        let waiters = waits.map(thread::spawn);
        for _ in 0..20 {
            for waiter in &waiters {
                // SAFETY: the thread has been neither joined nor detached.
                let error = unsafe { libc::pthread_kill(waiter.as_pthread_t() as _, SIGUSR1) };
                assert_eq!(error, 0);
            }
            thread::sleep(Duration::from_millis(2));
        }
        wait_until("each has been interrupted", || {
            HANDLED.load(SeqCst) >= waiters.len()
        });
        assert!(!waiters.iter().any(|waiter| waiter.is_finished()));
        drop(reader);
        for waiter in waiters {
            waiter.join().unwrap();
        }
        assert_eq!(Global::stats().callbacks_invoked, 1);
    });
}
