//! A broadcast sees every write that finished before it began.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::thread;

use rcu_core::Domain;

use crate::containers::{Subscriber, Topic, test_on};
use crate::support::Drops;

test_on!(
    [list: List, hlist: HList, set: Set, map: Map]:
    from_empty_and_back_to_it,
    while_no_grace_period_can_pass,
    of_its_own_beside_other_publishers_and_writers,
    of_another_thread,
);

fn from_empty_and_back_to_it<T: Topic>() {
    let (topic, drops) = (T::default(), Drops::new());
    assert_eq!(topic.broadcast(), []);
    // Enough for a map to grow and shrink.
    for number in 0..300 {
        topic.join(Subscriber::new(number, &drops));
        assert_eq!(topic.broadcast(), Vec::from_iter(0..=number));
        T::Domain::synchronize();
    }
    for number in 0..300 {
        topic.leave(number);
        assert_eq!(topic.broadcast(), Vec::from_iter(number + 1..300));
    }
}

fn while_no_grace_period_can_pass<T: Topic>() {
    let (topic, drops) = (T::default(), Drops::new());
    let _guard = T::Domain::read_lock();
    for number in 0..3 {
        topic.join(Subscriber::new(number, &drops));
        assert_eq!(topic.broadcast(), Vec::from_iter(0..=number));
    }
    topic.clear();
    assert_eq!(topic.broadcast(), []);
}

/// Each round has a new container, so that first broadcasts race too.
fn of_its_own_beside_other_publishers_and_writers<T: Topic>() {
    let drops = Drops::new();
    for _ in 0..10 {
        let topic = T::default();
        let come_and_go = |number| {
            for _ in 0..200 {
                topic.join(Subscriber::new(number, &drops));
                assert!(topic.broadcast().contains(&number), "a join was missed");
                topic.leave(number);
                assert!(!topic.broadcast().contains(&number), "a leave was missed");
            }
        };
        thread::scope(|scope| {
            (0..4).for_each(|number| _ = scope.spawn(move || come_and_go(number)));
        });
    }
    T::Domain::barrier();
    assert_eq!(drops.live(), 0);
}

/// Subscriber `n` joins just before `n - 1` leaves.
fn of_another_thread<T: Topic>() {
    let (drops, newest) = (Drops::new(), AtomicU64::new(0));
    let topic = T::warm(0..1, &drops);
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for number in 1..5_000 {
                topic.join(Subscriber::new(number, &drops));
                topic.leave(number - 1);
                newest.store(number, Release);
            }
        });
        while !writer.is_finished() {
            let before = newest.load(Acquire);
            let seen = topic.broadcast();
            assert!(seen.iter().all(|&it| it >= before), "{seen:?}, {before}");
        }
    });
    assert_eq!(topic.broadcast(), [4_999]);
}
