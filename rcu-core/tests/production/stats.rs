//! What each counter counts. Throttled time, stalls, panics and the fences in use are checked
//! with the situations that change them.

use std::thread;
use std::time::{Duration, Instant};

use rcu_core::{Domain, Fences, RcuPtr, Stats, domain};

use crate::fixtures::{Parked, block_a_callback, queue_tracked};
use crate::support::{Drops, wait_until, within_timeout};

#[test]
fn reading_them_is_not_a_use() {
    domain!(Unused);
    assert_eq!(Unused::stats(), Stats::default());
    Unused::configure(|config| config.fences = Fences::Real).unwrap();
    assert_eq!(Unused::stats().fences, None);
    drop(Unused::read_lock());
    assert_eq!(Unused::stats().fences, Some(Fences::Real));
}

#[test]
fn grace_periods_are_counted_and_timed() {
    domain!(Timed);
    const HELD: Duration = Duration::from_millis(30);
    within_timeout(|| {
        let reader = Parked::reader::<Timed>();
        let waiter = thread::spawn(Timed::synchronize);
        wait_until("it has begun", || Timed::stats().heavy_fences == 1);
        thread::sleep(HELD);
        assert_eq!(Timed::stats().grace_periods, 0);
        assert!(Timed::stats().running_grace_period >= Some(HELD));
        drop(reader);
        waiter.join().unwrap();
        let slow = Timed::stats();
        assert_eq!((slow.grace_periods, slow.running_grace_period), (1, None));
        assert!(slow.latest_grace_period >= HELD);
        assert_eq!(slow.longest_grace_period, slow.latest_grace_period);

        let began = Instant::now();
        Timed::synchronize();
        let (quick, took) = (Timed::stats(), began.elapsed());
        assert_eq!(quick.grace_periods, 2);
        assert!(quick.latest_grace_period <= took);
        assert_eq!(
            quick.longest_grace_period,
            slow.longest_grace_period.max(quick.latest_grace_period)
        );
    });
}

#[test]
fn idle_readers_go_dormant_and_then_cost_no_fence() {
    domain!(Idle);
    let readers = || (Idle::stats().readers_online, Idle::stats().readers_dormant);
    within_timeout(move || {
        let idle = [(); 3].map(|()| Parked::after("idle", || drop(Idle::read_lock())));
        assert_eq!(readers(), (3, 0));
        (0..5).for_each(|_| Idle::synchronize());
        assert_eq!(readers(), (0, 3));
        let fences = Idle::stats().heavy_fences;
        assert!((1..=5).contains(&fences), "{fences} heavy fences");
        (0..5).for_each(|_| Idle::synchronize());
        assert_eq!(Idle::stats().heavy_fences, fences);

        let _owned = Idle::read_lock_owned();
        assert_eq!(readers(), (1, 3));
        drop(idle);
        assert_eq!(readers(), (1, 0));
    });
}

#[test]
fn callbacks_and_frees_are_pending_until_they_finish() {
    domain!(Counted);
    let counts = || {
        (
            Counted::stats().callbacks_pending,
            Counted::stats().callbacks_invoked,
        )
    };
    within_timeout(move || {
        let blocked = block_a_callback::<Counted>();
        let guard = Counted::read_lock();
        queue_tracked::<Counted>(&Drops::new(), 3);
        drop(RcuPtr::new_in(Box::new(0_u64), Counted).take());
        assert_eq!(counts(), (5, 0));
        drop((guard, blocked));
        Counted::barrier();
        assert_eq!(counts(), (0, 5));
    });
}
