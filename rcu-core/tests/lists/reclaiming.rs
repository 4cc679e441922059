//! When values are dropped, and what panics do to that.

use std::sync::Arc;
use std::thread;

use rcu_core::{Domain, RunCallbacks, domain, rcu_barrier};

use crate::support::{Drops, Tracked, panic_message, within_timeout};

/// Panics when dropped, if armed. It is counted either way.
struct Bomb(Tracked<bool>);

impl Drop for Bomb {
    fn drop(&mut self) {
        assert!(!self.0.value, "boom");
    }
}

fn on_a_small_stack(work: impl FnOnce() + Send + 'static) {
    let builder = thread::Builder::new().stack_size(64 * 1024);
    within_timeout(|| builder.spawn(work).unwrap().join().unwrap());
}

for_both_lists! {
    #[test]
    fn unlinked_values_outlive_their_readers() {
        domain!(Private);
        within_timeout(|| {
            let drops = Drops::new();
            let list: List<_, Private> = (0..4).map(|n| drops.track(n)).collect();
            let guard = Private::read_lock();
            let seen = Vec::from_iter(list.iter(&guard));

            let mut cursor = list.lock();
            cursor.remove_current();
            assert!(cursor.replace_current(drops.track(9)).is_ok());
            drop(cursor);
            list.retain(|n| n.value != 2);
            list.clear();
            // Another domain's grace periods do not count.
            rcu_barrier();
            assert_eq!(drops.dropped(), 0);
            assert!(seen.iter().map(|n| n.value).eq(0..4));

            drop(guard);
            Private::barrier();
            assert_eq!(drops.dropped(), 5);
        });
    }

    #[test]
    fn linked_values_go_with_the_list_or_its_iterator() {
        let drops = Drops::new();
        drop(List::from([1, 2].map(|n| drops.track(n))));
        assert_eq!(drops.dropped(), 2);

        let mut values = List::from([3, 4, 5].map(|n| drops.track(n))).into_iter();
        let first = values.next().unwrap();
        assert_eq!(drops.dropped(), 2);
        drop(values);
        assert_eq!((first.value, drops.dropped()), (3, 4));
    }

    #[test]
    fn a_panic_in_retain_unlocks_and_keeps_what_was_not_rejected() {
        within_timeout(|| {
            let drops = Drops::new();
            let list: List<_> = (0..5).map(|n| drops.track(n)).collect();
            let message = panic_message(|| list.retain(|n| {
                assert!(n.value < 3, "undecided");
                n.value == 1
            }));
            assert_eq!(message, "undecided");
            rcu_barrier();
            assert_eq!(drops.dropped(), 2);
            list.push_front(drops.track(9));
            assert!(list.into_iter().map(|n| n.value).eq([9, 1, 3, 4]));
            assert_eq!(drops.dropped(), 6);
        });
    }

    #[test]
    fn a_panic_in_extend_keeps_what_was_added() {
        let mut list = List::from([0]);
        panic_message(|| list.extend((1..).inspect(|&n| assert!(n < 3))));
        list.extend([9]);
        assert_eq!(list, List::from([0, 1, 2, 9]));
    }

    #[test]
    fn panicking_destructors_do_not_stop_the_others() {
        within_timeout(|| {
            let drops = Drops::new();
            let bombs = || List::from([false, true, true, false].map(|armed| Bomb(drops.track(armed))));

            assert_eq!(panic_message(|| drop(bombs())), "boom");
            assert_eq!(drops.dropped(), 4);
            assert_eq!(panic_message(|| drop(bombs().into_iter())), "boom");
            assert_eq!(drops.dropped(), 8);

            let while_unwinding = || {
                let _list = bombs();
                panic!("earlier");
            };
            assert_eq!(panic_message(while_unwinding), "earlier");
            assert_eq!(drops.dropped(), 12);

            bombs().clear();
            rcu_barrier();
            assert_eq!(drops.dropped(), 16);
        });
    }

    #[test]
    fn a_destructor_may_write_to_its_list_even_when_writers_run_callbacks() {
        domain!(Eager);
        static LIST: List<Option<Tombstone>, Eager> = List::new_in(Eager);
        const ROUNDS: usize = 2_000;

        struct Tombstone;

        impl Drop for Tombstone {
            fn drop(&mut self) {
                LIST.push_front(None);
            }
        }

        within_timeout(|| {
            Eager::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
            for round in 0..ROUNDS {
                let mut cursor = LIST.lock();
                cursor.insert_before(Some(Tombstone));
                cursor.move_prev();
                if round % 100 == 0 {
                    // Earlier tombstones become ready while the lock is held.
                    Eager::synchronize();
                }
                cursor.remove_current();
            }
            Eager::barrier();
            assert_eq!(LIST.iter(&Eager::read_lock()).count(), ROUNDS);
        });
    }

    #[test]
    fn a_million_entries_drop_on_a_small_stack() {
        on_a_small_stack(|| {
            let token = Arc::new(());
            let list: List<_> = (0..1_000_000).map(|_| Arc::clone(&token)).collect();
            assert_eq!(Arc::strong_count(&token), 1_000_001);
            drop(list);
            assert_eq!(Arc::strong_count(&token), 1);
        });
    }

    #[test]
    fn a_long_list_clears_on_a_small_stack() {
        domain!(Private);
        on_a_small_stack(|| {
            let token = Arc::new(());
            let list: List<_, Private> = (0..100_000).map(|_| Arc::clone(&token)).collect();
            list.clear();
            Private::barrier();
            assert_eq!(Arc::strong_count(&token), 1);
        });
    }
}
