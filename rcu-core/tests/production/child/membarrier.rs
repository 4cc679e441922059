//! Sandboxes that refuse `membarrier`, or kill for it.

use std::os::unix::process::ExitStatusExt;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use libc::{EPERM, SYS_membarrier, SYS_sched_setaffinity, c_long};
use rcu_core::{Domain, Fences, Global, RcuCell, Reader, configure, domain, stats};

use super::seccomp::{Scope, fail_with, filter};
use super::tasks::tasks;
use super::{in_child, output_of_child};
use crate::fixtures::{Busy, Parked, stalls_after, use_every_call};
use crate::support::wait_until;

fn refuse(calls: &[c_long]) {
    filter(Scope::Process, calls, fail_with(EPERM));
}

/// A thread that has read and is now idle, which only a heavy fence can pass.
fn idle_reader() -> Parked {
    Parked::after("idle", || drop(Global::read_lock()))
}

/// Runs `midway` while busy readers check that no value is reclaimed under them.
fn under_load(midway: impl FnOnce()) {
    let cell = Arc::new(RcuCell::new(AtomicBool::new(true)));
    let _readers = [(); 2].map(|()| {
        let cell = Arc::clone(&cell);
        Busy::repeating(move || {
            let is_live = cell.load();
            thread::yield_now();
            assert!(is_live.load(SeqCst), "reclaimed under a reader");
        })
    });
    let replace = || {
        for _ in 0..25 {
            let old = cell.swap(AtomicBool::new(true));
            Global::call(move || old.store(false, SeqCst));
            let old = cell.swap(AtomicBool::new(true));
            Global::synchronize();
            old.store(false, SeqCst);
        }
    };
    replace();
    midway();
    replace();
    Global::barrier();
}

/// Checks that grace periods pass idle readers, and wait for live ones, with real fences.
fn real_fences_work() {
    let _idle = idle_reader();
    use_every_call::<Global>();
    assert_eq!(stats().fences, Some(Fences::Real));
    assert_eq!(stats().stalls, 0);
}

#[test]
fn refused_from_the_start() {
    in_child(|| {
        refuse(&[SYS_membarrier, SYS_sched_setaffinity]);
        drop(Global::read_lock());
        assert_eq!(stats().fences, Some(Fences::Real));
        under_load(real_fences_work);
    });
}

#[test]
fn refused_between_the_first_read_and_the_first_fence() {
    in_child(|| {
        let _idle = idle_reader();
        assert_eq!(stats().fences, Some(Fences::Membarrier));
        refuse(&[SYS_membarrier]);
        real_fences_work();
    });
}

#[test]
fn refused_while_readers_run() {
    in_child(|| {
        under_load(|| {
            assert_eq!(stats().fences, Some(Fences::Membarrier));
            refuse(&[SYS_membarrier]);
            real_fences_work();
        });
        // The substitute barrier moved one of them from CPU to CPU.
        let tasks = tasks("");
        let cpus = Vec::from_iter(tasks.iter().map(|task| task.field("Cpus_allowed")));
        assert!(cpus.iter().all(|&allowed| allowed == cpus[0]), "{cpus:?}");
    });
}

#[test]
fn a_section_that_spans_the_refusal_is_waited_for() {
    in_child(|| {
        let reader = Parked::reader::<Global>();
        refuse(&[SYS_membarrier]);
        let stalls = stalls_after::<Global>(Duration::from_millis(20));
        let state = Global::start_poll();
        assert_eq!(stalls.recv().unwrap().holdouts.len(), 1);
        assert_eq!(stats().fences, Some(Fences::Real));
        assert!(!Global::poll_state(state));
        drop(reader);
        wait_until("the grace period ends", || Global::poll_state(state));
    });
}

#[test]
fn with_affinity_refused_too_running_readers_acknowledge() {
    in_child(|| {
        under_load(|| {
            refuse(&[SYS_membarrier, SYS_sched_setaffinity]);
            // It makes a grace period try a heavy fence, and acknowledges the change by exiting.
            let idle = idle_reader();
            let state = Global::start_poll();
            wait_until("the fences change", || stats().fences == Some(Fences::Real));
            drop(idle);
            Global::cond_synchronize(state);
            real_fences_work();
        });
    });
}

#[test]
fn with_affinity_refused_too_an_idle_reader_is_named_until_it_reads() {
    in_child(|| {
        let (ask, asked) = mpsc::channel();
        let (answer, answered) = mpsc::channel();
        let read_on_request = move || {
            for () in asked {
                drop((Global::read_lock(), Global::read_lock_owned()));
                answer.send(()).unwrap();
            }
        };
        thread::Builder::new()
            .name("idle".into())
            .spawn(read_on_request)
            .unwrap();
        let read = || (ask.send(()).unwrap(), answered.recv().unwrap());
        read();

        refuse(&[SYS_membarrier, SYS_sched_setaffinity]);
        let stalls = stalls_after::<Global>(Duration::from_millis(20));
        let state = Global::start_poll();
        let stall = stalls.recv().unwrap();
        assert!(
            stall
                .holdouts
                .iter()
                .all(|holdout| holdout.awaits_fence_switch)
        );
        let thread = &stall.holdouts[0].reader;
        assert!(matches!(thread, Reader::Thread { name: Some(name), .. } if name == "idle"));
        assert!(
            stall
                .to_string()
                .contains("has not acknowledged the move to real fences")
        );
        assert!(!Global::poll_state(state));

        read();
        wait_until("the grace period ends", || Global::poll_state(state));
        // Once is enough.
        use_every_call::<Global>();
    });
}

#[test]
fn with_affinity_refused_too_a_plain_read_acknowledges_for_past_owned_guards() {
    in_child(|| {
        drop((Global::read_lock(), Global::read_lock_owned()));
        refuse(&[SYS_membarrier, SYS_sched_setaffinity]);
        let stalls = stalls_after::<Global>(Duration::from_millis(20));
        let state = Global::start_poll();
        assert_eq!(stalls.recv().unwrap().holdouts.len(), 2);
        drop(Global::read_lock());
        wait_until("the grace period ends", || Global::poll_state(state));
    });
}

#[test]
fn a_want_of_memory_is_no_refusal() {
    in_child(|| {
        let _idle = idle_reader();
        under_load(|| filter(Scope::Process, &[SYS_membarrier], fail_with(libc::ENOMEM)));
        let before = stats().heavy_fences;
        let _idle = idle_reader();
        Global::synchronize();
        assert!(stats().heavy_fences > before);
        assert_eq!(stats().fences, Some(Fences::Membarrier));

        refuse(&[SYS_membarrier]);
        real_fences_work();
    });
}

#[test]
fn a_want_of_memory_that_never_ends_hangs_nothing() {
    in_child(|| {
        let idle = idle_reader();
        let calls = [SYS_membarrier, SYS_sched_setaffinity];
        filter(Scope::Process, &calls, fail_with(libc::ENOMEM));
        let state = Global::start_poll();
        wait_until("the fences change", || stats().fences == Some(Fences::Real));
        drop(idle);
        Global::cond_synchronize(state);
    });
}

fn kill_for_membarrier() {
    let calls = [SYS_membarrier, SYS_sched_setaffinity];
    filter(Scope::Process, &calls, libc::SECCOMP_RET_KILL_PROCESS);
}

#[test]
fn the_setting_avoids_a_filter_that_kills() {
    in_child(|| {
        kill_for_membarrier();
        configure(|config| config.fences = Fences::Real).unwrap();
        under_load(real_fences_work);
        rcu_core::shutdown();
    });
}

#[test]
fn the_setting_covers_only_its_own_domain() {
    domain!(Unset);
    let output = output_of_child(|| {
        kill_for_membarrier();
        configure(|config| config.fences = Fences::Real).unwrap();
        drop(Unset::read_lock());
    });
    assert_eq!(output.status.signal(), Some(libc::SIGSYS));
}
