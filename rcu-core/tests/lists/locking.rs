//! The writers' lock.

use std::sync::mpsc;
use std::thread;

use rcu_core::rcu_read_lock;

use crate::support::{panic_message, within_timeout};

#[track_caller]
fn assert_refused(write: impl FnOnce()) {
    let message = panic_message(write);
    assert!(message.contains("already locked this list"), "{message}");
}

for_both_lists! {
    #[test]
    fn every_write_under_ones_own_cursor_panics() {
        within_timeout(|| {
            let list = List::from([1]);
            let mut cursor = list.lock();
            assert_refused(|| drop(list.lock()));
            assert_refused(|| list.push_front(0));
            assert_refused(|| list.retain(|_| false));
            assert_refused(|| list.clear());
            assert_refused(|| (&list).extend([0]));
            cursor.insert_before(2);
            drop(cursor);
            list.push_front(3);
            assert_eq!(list, List::from([3, 2, 1]));
        });
    }

    #[test]
    fn a_retain_closure_may_read_the_list_but_not_write_it() {
        within_timeout(|| {
            let list = List::from([1, 2, 3]);
            list.retain(|n| list.front(&rcu_read_lock()) == Some(n) || *n == 3);
            assert_refused(|| list.retain(|&n| {
                list.push_front(n);
                false
            }));
            assert_eq!(list.lock().current(), Some(&1));
            assert_eq!(list, List::from([1, 3]));
        });
    }

    #[test]
    fn one_thread_can_hold_many_lists_and_release_them_in_any_order() {
        within_timeout(|| {
            let lists = [const { List::<u8>::new() }; 1_000];
            let mut cursors = Vec::from_iter(lists.iter().map(List::lock).enumerate());
            fastrand::Rng::with_seed(1).shuffle(&mut cursors);
            while let Some((index, cursor)) = cursors.pop() {
                if index % 100 == 0 {
                    assert_refused(|| lists[index].push_front(0));
                }
                drop(cursor);
                lists[index].push_front(1);
            }
            assert!(lists.iter().all(|list| *list == List::from([1])));
        });
    }

    #[test]
    fn a_held_lock_stops_neither_readers_nor_other_lists() {
        within_timeout(|| {
            let lists = [const { List::new() }; 1_000];
            let mut cursor = lists[0].lock();
            cursor.insert_before(1);
            thread::scope(|scope| {
                scope.spawn(|| {
                    assert_eq!(lists[0].front(&rcu_read_lock()), Some(&1));
                    lists[1..].iter().for_each(|list| list.push_front(2));
                });
            });
        });
    }

    #[test]
    fn a_leaked_cursor_keeps_the_lock_but_not_the_entries() {
        within_timeout(|| {
            let list = List::from([1, 2]);
            std::mem::forget(list.lock());
            assert_refused(|| list.push_front(0));
            assert!(list.into_iter().eq([1, 2]));
        });
    }

    #[test]
    fn relocking_is_caught_in_a_thread_local_destructor() {
        struct OnExit(mpsc::Sender<String>);

        impl Drop for OnExit {
            fn drop(&mut self) {
                let (first, second) = (List::from([1]), List::from([2]));
                let _cursors = (first.lock(), second.lock());
                self.0.send(panic_message(|| second.push_front(0))).unwrap();
            }
        }

        thread_local!(static ON_EXIT: std::cell::Cell<Option<OnExit>> = const { std::cell::Cell::new(None) });

        within_timeout(|| {
            let (sender, message) = mpsc::channel();
            thread::spawn(|| {
                ON_EXIT.set(Some(OnExit(sender)));
                List::new().push_front(1);
            });
            assert!(message.recv().unwrap().contains("already locked this list"));
        });
    }

    #[test]
    fn a_leaked_cursor_does_not_haunt_the_next_list_in_its_place() {
        fn write_behind_another_thread(list: &List<u8>) {
            let (sender, locked) = mpsc::channel();
            thread::scope(|scope| {
                scope.spawn(|| {
                    let _cursor = list.lock();
                    sender.send(()).unwrap();
                    // A slow machine can only make the test miss the contention.
                    thread::sleep(std::time::Duration::from_millis(20));
                });
                locked.recv().unwrap();
                list.push_front(2);
            });
            assert_eq!(list.front(&rcu_read_lock()), Some(&2));
        }

        type Succession = fn(List<u8>, u8) -> (Option<List<u8>>, List<u8>);
        /// Each ends the old list, or returns it, and makes one of the same length. An allocator
        /// tends to give the new node the address of the one that it has just freed.
        const SUCCESSIONS: [Succession; 4] = [
            |old, len| (Some(old), List::<u8>::from_iter(0..len)),
            |old, len| (drop(old), (None, List::<u8>::from_iter(0..len))).1,
            |old, len| (old.into_iter().count(), (None, List::<u8>::from_iter(0..len))).1,
            |old, len| {
                let replace = move || (drop(old), List::<u8>::from_iter(0..len)).1;
                (None, thread::spawn(replace).join().unwrap())
            },
        ];
        for (succeed, len) in SUCCESSIONS.into_iter().flat_map(|it| [(it, 0), (it, 1)]) {
            within_timeout(move || {
                let mut list = List::<u8>::from_iter(0..len);
                std::mem::forget(list.lock());
                let _moved;
                (_moved, list) = succeed(std::mem::take(&mut list), len);
                write_behind_another_thread(&list);
            });
        }
    }

    #[test]
    fn a_leaked_cursor_is_still_known_after_its_list_has_moved() {
        for len in 0..2 {
            within_timeout(move || {
                let list = List::<u8>::from_iter(0..len);
                std::mem::forget(list.lock());
                let moved = Box::new(list);
                assert_refused(|| moved.push_front(0));
            });
        }
    }

    #[test]
    fn relocking_is_caught_whatever_the_cursor_has_done_to_the_front() {
        within_timeout(|| {
            let list = List::new();
            let mut cursor = list.lock();
            assert_refused(|| list.clear());
            cursor.insert_before(1);
            assert_refused(|| list.clear());
            cursor.move_to_front();
            cursor.replace_current(2).unwrap();
            assert_refused(|| list.clear());
            cursor.move_to_front();
            assert!(cursor.remove_current());
            assert_refused(|| list.clear());
            drop(cursor);
            assert_eq!(list, List::new());
        });
    }

    /// A record that was searched from end to end would take this past its timeout.
    #[test]
    fn very_many_lists_can_be_unlocked_in_the_order_of_locking() {
        within_timeout(|| {
            let lists = Vec::from_iter((0..300_000).map(|n| List::from([n])));
            let cursors = Vec::from_iter(lists.iter().map(List::lock));
            assert_refused(|| lists[100_000].clear());
            drop(cursors);
            assert_eq!(lists[100_000].lock().current(), Some(&100_000));
        });
    }

    /// The word of an empty list names its owner, which must change hands with the lock.
    #[test]
    fn sleepers_take_turns_at_an_empty_list() {
        within_timeout(|| {
            let (list, turns) = (List::<u8>::new(), std::sync::Mutex::new(0));
            let take_turns = || {
                for round in 0..50 {
                    let _cursor = list.lock();
                    let mut turns = turns.try_lock().expect("the list's lock excludes others");
                    if round % 10 == 0 {
                        assert_refused(|| list.clear());
                    }
                    thread::sleep(std::time::Duration::from_micros(200));
                    *turns += 1;
                }
            };
            thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(take_turns)));
            assert_eq!(turns.into_inner().unwrap(), 200);
        });
    }

    /// Pausing under the lock sends the other writers to sleep, so this covers waking them too.
    #[test]
    fn writers_exclude_each_other() {
        const WRITERS: u32 = 8;
        const ROUNDS: u32 = 2_000;
        within_timeout(|| {
            let counter = List::from([0]);
            let count = || {
                for round in 0..ROUNDS {
                    let mut cursor = counter.lock();
                    let old = *cursor.current().unwrap();
                    if round % 100 == 0 {
                        thread::sleep(std::time::Duration::from_micros(200));
                    }
                    cursor.replace_current(old + 1).unwrap();
                }
            };
            thread::scope(|scope| (0..WRITERS).for_each(|_| _ = scope.spawn(count)));
            assert_eq!(counter, List::from([WRITERS * ROUNDS]));
        });
    }
}
