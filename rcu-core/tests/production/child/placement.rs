//! Where and how the library's threads run. A test's thread is never the main one.

use std::ffi::c_long;
use std::sync::mpsc;
use std::{hint, process};

use libc::{
    SCHED_BATCH, SCHED_FIFO, SECCOMP_RET_KILL_PROCESS, SYS_getpid, SYS_getpriority,
    SYS_sched_getattr, SYS_sched_getparam, SYS_sched_getscheduler, SYS_sched_setaffinity,
    SYS_sched_setattr, SYS_sched_setparam, SYS_sched_setscheduler, SYS_setpriority,
};
use rcu_core::{Global, ThreadHook, call_rcu, configure, rcu_barrier, start_threads};

use super::scheduling::{Scheduling, THIS_THREAD, pin_to_one_cpu, set_policy};
use super::seccomp::{Scope, fail_with, filter};
use super::tasks::{tasks, wait_until_asleep};
use super::{in_child, in_fork};
use crate::fixtures::use_every_call;

const CHANGES: [c_long; 5] = [
    SYS_sched_setaffinity,
    SYS_sched_setattr,
    SYS_sched_setparam,
    SYS_sched_setscheduler,
    SYS_setpriority,
];
const READS: [c_long; 4] = [
    SYS_getpriority,
    SYS_sched_getattr,
    SYS_sched_getparam,
    SYS_sched_getscheduler,
];

fn main_thread() -> libc::pid_t {
    process::id().try_into().unwrap()
}

fn add_nice(thread: libc::pid_t, more: i32) {
    let nice = Scheduling::of(thread).nice + more;
    // SAFETY: the call takes only integers.
    let error = unsafe { libc::setpriority(libc::PRIO_PROCESS, thread as _, nice) };
    assert_eq!(error, 0);
}

/// Makes this thread differ from the main one in ways that need no privilege to undo.
fn be_unlike_main() {
    pin_to_one_cpu();
    assert!(set_policy(SCHED_BATCH, 0));
    add_nice(main_thread(), 3);
}

#[track_caller]
fn assert_all_run_like(thread: libc::pid_t) {
    wait_until_asleep("rcu_");
    let tasks = tasks("rcu_");
    assert!(tasks.len() >= 2);
    for task in tasks {
        let id = task.field("Pid").parse().unwrap();
        assert_eq!(Scheduling::of(id), Scheduling::of(thread));
    }
}

#[test]
fn they_run_like_the_main_thread_whichever_writes_first() {
    in_child(|| {
        be_unlike_main();
        let before = Scheduling::of(THIS_THREAD);
        use_every_call::<Global>();
        assert_all_run_like(main_thread());
        assert_eq!(Scheduling::of(THIS_THREAD), before);
    });
}

/// Without the privilege, the poller only shares its CPU. With one CPU it must not keep it.
#[test]
fn callbacks_run_beside_a_real_time_poller_that_wrote_first() {
    in_child(|| {
        if Scheduling::of(main_thread()).cpus.len() > 1 {
            pin_to_one_cpu();
            set_policy(SCHED_FIFO, 1);
        }
        let (sender, seen) = mpsc::channel();
        call_rcu(move || sender.send(Scheduling::of(THIS_THREAD)).unwrap());
        let seen = std::iter::repeat_with(|| (hint::spin_loop(), seen.try_recv()).1);
        assert_eq!(seen.flatten().next(), Some(Scheduling::of(main_thread())));
    });
}

#[test]
fn nothing_is_set_that_is_so_already() {
    in_child(|| {
        filter(Scope::Process, &CHANGES, SECCOMP_RET_KILL_PROCESS);
        use_every_call::<Global>();
        assert_all_run_like(main_thread());
    });
}

#[test]
fn nothing_is_read_if_the_main_thread_writes_first() {
    in_child(|| {
        in_fork(|| {
            filter(
                Scope::Process,
                &[CHANGES.as_slice(), &READS].concat(),
                SECCOMP_RET_KILL_PROCESS,
            );
            use_every_call::<Global>();
        });
    });
}

#[test]
fn they_stay_as_they_began_if_the_changes_are_refused() {
    let stderr = in_child(|| {
        be_unlike_main();
        filter(Scope::Process, &CHANGES, fail_with(libc::EPERM));
        use_every_call::<Global>();
        assert_all_run_like(THIS_THREAD);
    });
    assert_eq!(stderr, "");
}

#[test]
fn start_threads_starts_them_all_like_its_caller() {
    in_child(|| {
        be_unlike_main();
        start_threads();
        assert_eq!((tasks("rcu_gp").len(), tasks("rcu_cb/").len()), (1, 4));
        use_every_call::<Global>();
        start_threads();
        assert_eq!(tasks("rcu_").len(), 5);
        assert_all_run_like(THIS_THREAD);
    });
}

#[test]
fn start_threads_avoids_a_filter_that_kills() {
    in_child(|| {
        be_unlike_main();
        let calls = [CHANGES.as_slice(), &READS, &[SYS_getpid]].concat();
        filter(Scope::Process, &calls, SECCOMP_RET_KILL_PROCESS);
        start_threads();
        filter(
            Scope::Process,
            &[libc::SYS_clone, libc::SYS_clone3],
            SECCOMP_RET_KILL_PROCESS,
        );
        use_every_call::<Global>();
    });
}

#[test]
fn what_the_hook_sets_is_not_overwritten() {
    in_child(|| {
        be_unlike_main();
        let (sender, seen) = mpsc::channel();
        let hook = ThreadHook::new(move |_| {
            sender.send(Scheduling::of(THIS_THREAD)).unwrap();
            assert!(set_policy(libc::SCHED_IDLE, 0));
        });
        configure(|config| config.thread_hook = Some(hook)).unwrap();
        call_rcu(|| ());
        assert_eq!(seen.recv().unwrap(), Scheduling::of(main_thread()));
        rcu_barrier();
        wait_until_asleep("rcu_");
        for task in tasks("rcu_") {
            let id = task.field("Pid").parse().unwrap();
            assert_eq!(Scheduling::of(id).policy, libc::SCHED_IDLE);
        }
    });
}
