//! A sandbox that refuses new threads.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Barrier, mpsc};
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, Global, RcuPtr, RunCallbacks, configure, shutdown, stats};

use super::in_child;
use super::seccomp::{Scope, fail_with, filter};
use super::tasks::tasks;
use crate::fixtures::{Busy, Parked, queue_tracked, stalls_after, use_every_call};
use crate::support::{Drops, wait_until};

fn refuse_threads(scope: Scope) {
    filter(
        scope,
        &[libc::SYS_clone, libc::SYS_clone3],
        fail_with(libc::EAGAIN),
    );
}

#[track_caller]
pub fn assert_one_refusal(stderr: &str, thread: &str) {
    assert_eq!(stderr.lines().count(), 1, "{stderr}");
    assert!(
        stderr.contains(&format!("cannot start the thread {thread}")),
        "{stderr}"
    );
}

#[test]
fn callers_do_the_work_and_it_is_reported_once() {
    let stderr = in_child(|| {
        let _readers = (
            Busy::reader::<Global>(),
            Parked::after("idle", || drop(Global::read_lock())),
        );
        refuse_threads(Scope::Process);
        for _ in 0..3 {
            use_every_call::<Global>();
            // Long enough for another attempt.
            thread::sleep(Duration::from_millis(110));
        }
        let drops = Drops::new();
        queue_tracked::<Global>(&drops, 5_000);
        shutdown();
        assert_eq!((drops.live(), tasks("rcu_").len()), (0, 0));
    });
    assert_one_refusal(&stderr, "rcu_gp");
}

#[test]
fn barriers_finish_with_only_the_grace_period_thread() {
    let stderr = in_child(|| {
        let state = Global::start_poll();
        wait_until("the thread has run", || Global::poll_state(state));
        refuse_threads(Scope::Process);
        use_every_call::<Global>();
    });
    assert_one_refusal(&stderr, "rcu_cb/0");
}

#[test]
fn concurrent_barriers_share_the_work() {
    in_child(|| {
        let start = Barrier::new(4);
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| {
                    start.wait();
                    let drops = Drops::new();
                    for count in 0..100 {
                        queue_tracked::<Global>(&drops, count);
                        Global::barrier();
                        assert_eq!(drops.live(), 0);
                    }
                });
            }
            refuse_threads(Scope::Process);
            start.wait();
        });
    });
}

#[test]
fn a_barrier_that_stands_in_still_waits_for_readers() {
    in_child(|| {
        let stalls = stalls_after::<Global>(Duration::from_millis(20));
        let (reader, drops) = (Parked::reader::<Global>(), Drops::new());
        let counted = drops.clone();
        let releaser = thread::spawn(move || {
            stalls.recv().unwrap();
            let freed_early = counted.dropped();
            drop(reader);
            freed_early
        });
        refuse_threads(Scope::Process);
        queue_tracked::<Global>(&drops, 10);
        Global::barrier();
        assert_eq!((releaser.join().unwrap(), drops.dropped()), (0, 10));
    });
}

fn a_flood_keeps_a_short_backlog<T: Default + Send + Sync + 'static>() {
    refuse_threads(Scope::Process);
    let pointer = RcuPtr::new(Box::<T>::default());
    (0..200_000).for_each(|_| drop(pointer.assign(Box::default())));
    assert!(stats().callbacks_pending < 100_000, "{:?}", stats());
}

#[test]
fn a_writer_makes_its_own_plain_frees() {
    in_child(a_flood_keeps_a_short_backlog::<u64>);
}

#[test]
fn a_writer_runs_its_own_destructors_if_so_configured() {
    in_child(|| {
        configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
        a_flood_keeps_a_short_backlog::<String>();
    });
}

#[test]
fn a_later_call_from_outside_the_sandbox_starts_the_threads() {
    let stderr = in_child(|| {
        let (sender, ran_on) = mpsc::channel();
        drop(Parked::after("sandboxed", move || {
            refuse_threads(Scope::ThisThread);
            Global::call(move || sender.send(thread::current()).unwrap());
        }));
        assert!(tasks("rcu_").is_empty());
        wait_until("the threads start", || {
            Global::call(|| ());
            !tasks("rcu_gp").is_empty()
        });
        assert!(
            ran_on
                .recv()
                .unwrap()
                .name()
                .unwrap()
                .starts_with("rcu_cb/")
        );
    });
    assert_one_refusal(&stderr, "rcu_gp");
}

#[test]
fn a_barrier_that_stands_in_does_not_follow_an_endless_chain() {
    /// Each link is ready, and on the list that is being run, before the one ahead of it ends.
    fn link(has_ended: &'static AtomicBool) {
        if !has_ended.load(SeqCst) {
            Global::call(move || link(has_ended));
            drop(Global::barrier_async());
            Global::synchronize();
            drop(Global::barrier_async());
        }
    }

    in_child(|| {
        static HAS_ENDED: AtomicBool = AtomicBool::new(false);
        refuse_threads(Scope::Process);
        Global::call(|| link(&HAS_ENDED));
        Global::barrier();
        assert!(stats().callbacks_pending > 0, "the chain goes on");
        HAS_ENDED.store(true, SeqCst);
    });
}
