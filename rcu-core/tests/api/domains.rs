//! Domains are independent, and the kernel-named functions act on the predefined ones.

// Also shows that `domain!` expands to nothing that this lint objects to.
#![forbid(unsafe_code)]

use std::sync::Mutex;
use std::time::Duration;

use rcu_core::*;

use crate::actors::{BlockedCallback, Counter, Holder, Task, block_on, give_it_time};
use crate::allocations::allocations_in;
use crate::support::{Drops, wait_until, within_timeout};

/// Held by each test that uses `Global` or `Bh` and counts on what happens there.
static PREDEFINED: Mutex<()> = Mutex::new(());

fn in_predefined_domains(test: fn()) {
    let _alone = PREDEFINED.lock();
    within_timeout(test);
}

fn assert_everything_completes<D: Domain>() {
    let calls = Counter::default();
    D::call(calls.incrementer());
    D::synchronize();
    D::synchronize_expedited();
    D::cond_synchronize(D::start_poll());
    block_on(D::synchronize_async());
    D::barrier();
    assert_eq!(calls.get(), 1);
}

#[test]
fn a_stuck_domain_delays_nothing_in_another() {
    domain!(Stuck);
    domain!(Free);
    within_timeout(|| {
        Stuck::configure(|config| config.max_callback_threads = 1).unwrap();
        let blocked = BlockedCallback::running::<Stuck>();
        let guard = Stuck::read_lock();
        let waiter = Task::spawn(Stuck::synchronize);
        assert!(!Free::read_lock_held());
        assert_everything_completes::<Free>();
        waiter.assert_blocked();
        drop((guard, blocked));
        waiter.finish();
        Stuck::barrier();
    });
}

#[test]
fn domains_of_one_name_share_nothing() {
    mod first {
        rcu_core::domain!(pub Twin);
    }
    mod second {
        rcu_core::domain!(
            /// Attributes, a restricted visibility and a semicolon are all accepted.
            #[derive(PartialOrd)]
            pub(super) Twin;
        );
    }
    within_timeout(|| {
        first::Twin::configure(|config| config.batch_limit = 1).unwrap();
        assert_everything_completes::<first::Twin>();
        assert_eq!(second::Twin::stats(), Stats::default());
        second::Twin::configure(|config| assert_eq!(config.batch_limit, 7)).unwrap();
    });
}

/// Starting a thread allocates on the thread that starts it, so this rules out both.
#[test]
#[cfg_attr(
    any(rcu_os_keys, all(windows, target_env = "gnu")),
    ignore = "thread-locals allocate"
)]
fn an_unused_domain_starts_no_thread_and_allocates_nothing() {
    domain!(Unused);
    within_timeout(|| {
        let allocations = allocations_in(|| {
            assert!(RcuPtr::<u8, _>::null_in(Unused).take().is_none());
            assert!(!Unused::read_lock_held());
            assert_eq!(Unused::stats(), Stats::default());
        });
        assert_eq!(allocations, 0);
        assert_ne!(allocations_in(|| Unused::call(|| ())), 0);
        Unused::barrier();
    });
}

#[test]
fn reads_and_blocking_waits_allocate_nothing_after_the_first() {
    domain!(Warm);
    within_timeout(|| {
        let cell = RcuCell::new_in(1, Warm);
        let read = || assert_eq!(*cell.load() + *cell.get(&Warm::read_lock_owned()), 2);
        read();
        let allocations = allocations_in(|| {
            for _ in 0..100 {
                read();
                Warm::read_lock().quiescent();
                Warm::synchronize();
            }
        });
        assert_eq!(allocations, 0);
    });
}

#[test]
fn the_plain_functions_act_on_the_global_domain() {
    in_predefined_domains(|| {
        let drops = Drops::new();
        let waits: [fn(); 7] = [
            synchronize_rcu,
            synchronize_rcu_expedited,
            || block_on(synchronize_rcu_async()),
            || cond_synchronize_rcu(get_state_synchronize_rcu()),
            || {
                let state = start_poll_synchronize_rcu();
                wait_until("the state comes true", || poll_state_synchronize_rcu(state));
            },
            rcu_barrier,
            || block_on(rcu_barrier_async()),
        ];
        for reader in [
            || Holder::of(rcu_read_lock),
            || Holder::of(rcu_read_lock_owned),
        ] {
            let (reader, before) = (reader(), stats());
            let value = drops.track(0);
            call_rcu(|| drop(value));
            kfree_rcu(RcuPtr::new(Box::new(drops.track(0))).take().unwrap());
            let waiters = waits.map(Task::spawn);
            waiters.iter().for_each(Task::assert_blocked);
            assert_eq!(drops.live(), 2);
            reader.release();
            waiters.into_iter().for_each(Task::finish);
            assert_eq!(drops.live(), 0);
            assert!(stats().grace_periods > before.grace_periods);
        }
        assert!(!rcu_read_lock_held());
        let _guard = Global::read_lock();
        assert!(rcu_read_lock_held());
    });
}

#[test]
fn the_bh_functions_wait_for_bh_readers_only() {
    in_predefined_domains(|| {
        let ordinary = Holder::of(rcu_read_lock);
        let (guard, calls) = (rcu_read_lock_bh(), Counter::default());
        assert!(Bh::read_lock_held() && !rcu_read_lock_held());
        call_rcu_bh(calls.incrementer());
        let waiters = [synchronize_rcu_bh, rcu_barrier_bh].map(Task::spawn);
        give_it_time();
        assert!(calls.get() == 0 && !waiters.iter().any(Task::is_finished));
        drop(guard);
        waiters.into_iter().for_each(Task::finish);
        assert_eq!(calls.get(), 1);
        ordinary.release();

        let _guard = rcu_read_lock_bh();
        assert_everything_completes::<Global>();
    });
}

#[test]
fn only_bh_has_no_batching_delay() {
    Bh::configure(|config| assert_eq!(config.batch_delay, Duration::ZERO)).unwrap();
    configure(|config| assert_eq!(config.batch_delay, Duration::from_millis(1))).unwrap();
}
