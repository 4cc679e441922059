//! With nothing to do, or only a reader to wait for, nothing runs.

use std::thread;
use std::time::Duration;

use rcu_core::{Bh, Domain, Global, RcuPtr, RunCallbacks, domain};

use super::in_child;
use super::scheduling::{Scheduling, THIS_THREAD, pin_to_one_cpu, set_policy};
use super::tasks::{sleep_through, tasks, wait_until_asleep};
use crate::fixtures::{Busy, Parked, block_on, queue_tracked, use_every_call};
use crate::support::{Drops, wait_until};

/// Retires bursts of every kind, and after each only watches the counts.
fn leftovers_are_freed<D: Domain>() {
    let drops = Drops::new();
    let pointer = RcuPtr::new_in(Box::new(0), D::default());
    let retire_plain = |count| (0..count).for_each(|value| drop(pointer.assign(Box::new(value))));
    let all_are_freed = || wait_until("all are freed", || D::stats().callbacks_pending == 0);
    for count in [1, 2, 63, 257, 12_000] {
        queue_tracked::<D>(&drops, count);
        all_are_freed();
        retire_plain(count);
        all_are_freed();
        thread::scope(|scope| {
            drop(scope.spawn(|| (retire_plain(count), queue_tracked::<D>(&drops, count))))
        });
        all_are_freed();
    }
    assert_eq!(drops.live(), 0);
}

#[test]
fn leftovers_are_freed_and_then_no_thread_wakes() {
    domain!(OnWriter);
    in_child(|| {
        OnWriter::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
        // No timer may outlive the grace period that it watched.
        Global::configure(|config| config.stall_timeout = Duration::from_secs(1)).unwrap();
        let _idle = Parked::after("idle", use_every_call::<Global>);
        drop((Global::synchronize_async(), Global::barrier_async()));
        leftovers_are_freed::<Global>();
        leftovers_are_freed::<Bh>();
        leftovers_are_freed::<OnWriter>();
        wait_until_asleep("rcu_");
        assert_eq!(tasks("rcu_gp").len(), 3);

        let reading = Busy::reader::<Global>();
        assert!(sleep_through("rcu_", Duration::from_millis(1_200)));
        drop(reading);
    });
}

#[test]
fn reading_and_synchronizing_start_no_thread() {
    in_child(|| {
        let threads = tasks("").len();
        drop((Global::read_lock(), Global::read_lock_owned()));
        Global::synchronize();
        Global::barrier();
        assert_eq!(tasks("").len(), threads);
    });
}

#[test]
fn waiters_sleep_while_a_reader_stalls() {
    in_child(|| {
        let reader = Parked::reader::<Global>();
        Global::call(|| ());
        let waits: [fn(); 5] = [
            Global::synchronize,
            Global::synchronize_expedited,
            Global::barrier,
            || block_on(Global::synchronize_async()),
            || block_on(Global::barrier_async()),
        ];
        let waiters = waits.map(|wait| thread::Builder::new().name("waiter".into()).spawn(wait));
        wait_until("all have started", || tasks("waiter").len() == waits.len());
        wait_until_asleep("waiter");
        wait_until_asleep("rcu_");
        assert_eq!(tasks("waiter").len(), waits.len());
        drop(reader);
        for waiter in waiters {
            waiter.unwrap().join().unwrap();
        }
    });
}

/// On one CPU, a real-time `rcu_gp` that spun while a caller was in mid request would never let
/// that caller finish. Without the privilege, the threads only share the CPU.
#[test]
fn a_grace_period_thread_of_higher_priority_starves_no_caller() {
    in_child(|| {
        pin_to_one_cpu();
        set_policy(libc::SCHED_FIFO, 2);
        Bh::start_threads();
        use_every_call::<Bh>();
        let gp_thread = tasks("rcu_gp")[0].field("Pid").parse().unwrap();
        assert_eq!(Scheduling::of(gp_thread), Scheduling::of(THIS_THREAD));
        set_policy(libc::SCHED_FIFO, 1);
        let drops = Drops::new();
        for count in [1, 300, 2, 600].repeat(10) {
            queue_tracked::<Bh>(&drops, count);
            block_on(Bh::synchronize_async());
            Bh::barrier();
        }
        assert_eq!(drops.live(), 0);
    });
}
