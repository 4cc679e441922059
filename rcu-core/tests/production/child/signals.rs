//! Signals go to the user's threads, and do not cut a wait short.

use std::os::unix::thread::JoinHandleExt;
use std::process::Command;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use libc::{SIGALRM, SIGCHLD, SIGHUP, SIGINT, SIGPIPE, SIGPROF, SIGTERM, SIGUSR1, c_int};
use rcu_core::{Domain, Global, ThreadHook};

use super::in_child;
use super::tasks::{Task, tasks};
use crate::fixtures::{Parked, use_every_call};
use crate::support::{TIMEOUT, wait_until};

fn blocks(task: &Task, signal: c_int) -> bool {
    u64::from_str_radix(task.field("SigBlk"), 16).unwrap() >> (signal - 1) & 1 == 1
}

/// Checks the masks of the library's threads, which the caller has started, and its own.
pub fn assert_masks() {
    wait_until("both threads have their names", || {
        !tasks("rcu_gp").is_empty() && !tasks("rcu_cb").is_empty()
    });
    let asynchronous = [SIGALRM, SIGCHLD, SIGHUP, SIGINT, SIGPIPE, SIGTERM, SIGUSR1];
    for task in tasks("rcu_") {
        assert!(asynchronous.iter().all(|&signal| blocks(&task, signal)));
        assert!(blocks(&task, libc::SIGRTMIN()));
        assert!(!blocks(&task, libc::SIGSEGV) && !blocks(&task, libc::SIGSYS));
        assert!(!blocks(&task, SIGPROF) && !blocks(&task, libc::SIGVTALRM));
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

/// Changes this thread's mask by a set of every signal.
fn change_mask_by_every_signal(how: c_int) {
    // SAFETY: all-zero bytes are a valid set, and the old mask is not asked for.
    let error = unsafe {
        let mut signals = std::mem::zeroed();
        libc::sigfillset(&raw mut signals);
        libc::pthread_sigmask(how, &raw const signals, std::ptr::null_mut())
    };
    assert_eq!(error, 0);
}

#[test]
fn a_program_that_blocks_the_profilers_signal_keeps_it_blocked() {
    in_child(|| {
        change_mask_by_every_signal(libc::SIG_BLOCK);
        Global::call(|| assert!(blocks(&Task::this_thread(), SIGPROF)));
        Global::barrier();
        let stats = Global::stats();
        assert_eq!((stats.callbacks_invoked, stats.callbacks_panicked), (1, 0));
    });
}

/// Has a callback start a thread of tokio's blocking pool, on which another task starts a process.
fn sigterm_is_blocked_in_an_unrelated_process() -> bool {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder
        .max_blocking_threads(1)
        .thread_keep_alive(TIMEOUT)
        .build()
        .unwrap();
    let handle = runtime.handle().clone();
    Global::call(move || drop(handle.spawn_blocking(|| ())));
    Global::barrier();
    let cat = runtime.spawn_blocking(|| Command::new("cat").arg("/proc/self/status").output());
    let status = runtime.block_on(cat).unwrap().unwrap().stdout;
    blocks(&Task(String::from_utf8(status).unwrap()), SIGTERM)
}

#[test]
fn what_a_callback_starts_inherits_the_mask() {
    in_child(|| assert!(sigterm_is_blocked_in_an_unrelated_process()));
}

#[test]
fn a_thread_hook_can_clear_the_mask() {
    in_child(|| {
        let hook = ThreadHook::new(|_| change_mask_by_every_signal(libc::SIG_UNBLOCK));
        rcu_core::configure(|config| config.thread_hook = Some(hook)).unwrap();
        assert!(!sigterm_is_blocked_in_an_unrelated_process());
    });
}
