//! When an array is made, shared and freed.

use rcu_core::Domain;

use crate::allocator::{Arrays, MANY, arrays_in};
use crate::containers::{Subscriber, Topic, test_on};
use crate::support::Drops;

test_on!(
    [list: List, set: Set, map: Map]:
    an_unchanged_container_is_walked_once,
    discarded_arrays_do_not_wait_for_a_stalled_reader,
    a_held_array_is_freed_with_its_hold,
    the_cached_array_is_freed_with_its_container,
);

fn arrays(made: usize, freed: usize) -> Arrays {
    Arrays { made, freed }
}

fn an_unchanged_container_is_walked_once<T: Topic>() {
    let drops = Drops::new();
    let topic = T::warm(0..MANY, &drops);
    let publish = || (0..10).for_each(|_| drop(topic.entries().clone()));
    assert_eq!(arrays_in(publish), arrays(0, 0));
    topic.join(Subscriber::new(MANY, &drops));
    assert_eq!(arrays_in(publish), arrays(1, 0));
}

fn discarded_arrays_do_not_wait_for_a_stalled_reader<T: Topic>() {
    const ROUNDS: usize = 100;
    let drops = Drops::new();
    let topic = T::warm(0..MANY, &drops);
    T::Domain::barrier();
    T::Domain::configure(|config| {
        // Less than the arrays together, and more than the entries.
        config.memory_budget = 1 << 20;
        // It would charge the entries for what other tests allocate.
        config.memory_meter = None;
    })
    .unwrap();
    let _stalled = T::Domain::read_lock_owned();
    let churn = || {
        for _ in 0..ROUNDS {
            topic.join(Subscriber::new(MANY, &drops));
            topic.leave(MANY);
            drop(topic.entries());
        }
    };
    assert_eq!(arrays_in(churn), arrays(ROUNDS, ROUNDS));
    let stats = T::Domain::stats();
    // With no meter, an entry counts as 1 KiB. An array is twenty times that or more.
    assert!(stats.backlog_bytes < 2048 * ROUNDS as u64, "{stats:?}");
    assert!(stats.throttled_time.is_zero(), "{stats:?}");
}

fn a_held_array_is_freed_with_its_hold<T: Topic>() {
    let drops = Drops::new();
    let topic = T::warm(0..MANY, &drops);
    T::Domain::barrier();
    // No scan can then have a count of the array.
    let _stalled = T::Domain::read_lock_owned();
    let entries = topic.entries();
    assert_eq!(arrays_in(|| topic.leave(MANY - 1)), arrays(0, 0));
    assert_eq!(arrays_in(|| drop(entries)), arrays(0, 1));
}

fn the_cached_array_is_freed_with_its_container<T: Topic>() {
    let drops = Drops::new();
    let (with, without) = (T::warm(0..MANY, &drops), T::warm(0..MANY, &drops));
    without.leave(0);
    T::Domain::barrier();
    // A map frees its table too.
    let freed = |topic| arrays_in(|| drop::<T>(topic)).freed;
    assert_eq!(freed(with), freed(without) + 1);
}
