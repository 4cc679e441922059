//! What an array keeps alive, and what it does not.

use std::thread;

use rcu_core::Domain;

use crate::containers::{Subscriber, Topic, test_on};
use crate::support::Drops;

test_on!(
    [list: List, hlist: HList, set: Set, map: Map]:
    a_stuck_publisher_keeps_only_what_it_saw,
    an_array_that_nobody_holds_keeps_nothing,
    entries_go_with_the_last_array_or_clone_that_has_them,
    a_container_drops_its_entries_at_once_after_a_broadcast,
    a_task_keeps_its_entries_across_awaits,
);

fn a_stuck_publisher_keeps_only_what_it_saw<T: Topic>() {
    let (seen, later) = (Drops::new(), Drops::new());
    let topic = T::warm(0..100, &seen);
    let stuck = topic.entries();
    assert!(!T::Domain::read_lock_held());
    (0..50).for_each(|number| topic.leave(number));
    for number in 100..2_000 {
        topic.join(Subscriber::new(number, &later));
        assert_eq!(topic.broadcast().last(), Some(&number));
        topic.leave(number);
    }
    topic.clear();

    // Neither of these waits for it.
    T::Domain::synchronize();
    T::Domain::barrier();
    assert_eq!((seen.live(), later.live()), (100, 0));
    assert_eq!(T::numbers(&stuck), Vec::from_iter(0..100));
    let stats = T::Domain::stats();
    assert_eq!((stats.values_kept_back, stats.backlog_bytes), (100, 0));

    drop(stuck);
    T::Domain::barrier();
    assert_eq!((seen.live(), T::Domain::stats().values_kept_back), (0, 0));
}

fn an_array_that_nobody_holds_keeps_nothing<T: Topic>() {
    let drops = Drops::new();
    let topic = T::warm(0..10, &drops);
    topic.leave(3);
    T::Domain::barrier();
    assert_eq!(drops.live(), 9);

    topic.broadcast();
    topic.clear();
    T::Domain::barrier();
    assert_eq!(drops.live(), 0);
}

fn entries_go_with_the_last_array_or_clone_that_has_them<T: Topic>() {
    let drops = Drops::new();
    let live_after_dropping = |entries| {
        thread::scope(|scope| _ = scope.spawn(|| drop::<T::Entries<'_>>(entries)));
        T::Domain::barrier();
        drops.live()
    };
    let topic = T::warm(0..10, &drops);
    let (first, same) = (topic.entries(), topic.entries());
    let clone = first.clone();
    (0..4).for_each(|number| topic.leave(number));
    let shorter = topic.entries();
    topic.clear();

    assert_eq!(live_after_dropping(first), 10);
    assert_eq!(live_after_dropping(same), 10);
    assert_eq!(T::numbers(&clone), Vec::from_iter(0..10));
    assert_eq!(live_after_dropping(clone), 6);
    assert_eq!(T::numbers(&shorter), Vec::from_iter(4..10));
    assert_eq!(live_after_dropping(shorter), 0);
}

fn a_container_drops_its_entries_at_once_after_a_broadcast<T: Topic>() {
    let drops = Drops::new();
    let topic = T::warm(0..10, &drops);
    let _no_grace_period = T::Domain::read_lock();
    let moved = Box::new(topic);
    assert_eq!(moved.broadcast(), Vec::from_iter(0..10));
    drop(moved);
    assert_eq!(drops.live(), 0);
}

fn a_task_keeps_its_entries_across_awaits<T: Topic>() {
    let drops = Drops::new();
    let topic = T::warm(0..20, &drops);
    let runtime = tokio::runtime::Builder::new_current_thread().build();
    runtime.unwrap().block_on(async {
        let (entries, mut sum) = (topic.entries(), 0);
        for subscriber in T::visit(&entries) {
            topic.leave(subscriber.0.value);
            T::Domain::barrier_async().await;
            sum += subscriber.0.value;
        }
        assert_eq!((sum, drops.live()), (190, 20));
    });
    T::Domain::barrier();
    assert_eq!(drops.live(), 0);
}
