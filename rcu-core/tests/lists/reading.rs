//! What a reader sees of changes made in the middle of its walk.

use std::thread;

use rcu_core::list::{Iter, Position};
use rcu_core::{rcu_read_lock, rcu_read_lock_owned};

use crate::support::panic_message;

fn position_of(value: u32, mut walk: Iter<'_, u32>) -> Position<'_, u32> {
    walk.find(|&&n| n == value);
    walk.save_position().unwrap()
}

for_both_lists! {
    #[test]
    fn a_pinned_view_reads_under_a_guard_of_its_own() {
        use rcu_core::Domain;
        rcu_core::domain!(Private);

        let list: List<_, Private> = (1..=3).collect();
        let view = list.pin();
        assert!(Private::read_lock_held() && !rcu_core::rcu_read_lock_held());
        let first = view.front();
        list.retain(|&n| n != 1);
        assert_eq!((first, view.front()), (Some(&1), Some(&2)));
        assert!(view.iter().eq(&[2, 3]) && view.iter().eq(&view));
        assert_eq!(format!("{view:?}"), "[2, 3]");
        drop(view);
        assert!(!Private::read_lock_held());
    }

    #[test]
    fn a_reader_on_a_removed_entry_reaches_the_rest() {
        let list = List::from([1, 2, 3, 4]);
        let guard = rcu_read_lock();
        let two = position_of(2, list.iter(&guard));
        list.retain(|&n| n == 4);
        assert!(two.iter_from().eq(&[2, 3, 4]));
        list.clear();
        assert!(two.iter_after().eq(&[3, 4]));
    }

    #[test]
    fn a_reader_sees_one_version_of_a_replaced_entry_wherever_it_stands() {
        for replaced in 0..3 {
            for steps in 1..=3 {
                let list = List::from([0, 1, 2]);
                let guard = rcu_read_lock();
                let mut walk = list.iter(&guard);
                let mut seen = Vec::from_iter(walk.by_ref().take(steps).copied());

                let mut cursor = list.lock();
                cursor.find(|&n| n == replaced);
                cursor.replace_current(9).unwrap();
                seen.extend(walk);

                let mut expected = [0, 1, 2];
                if replaced >= steps {
                    expected[replaced] = 9;
                }
                assert_eq!(seen, expected);
            }
        }
    }

    #[test]
    fn a_clone_continues_from_the_same_place() {
        let list = List::from([1, 2, 3]);
        let guard = rcu_read_lock();
        let mut walk = list.iter(&guard);
        assert!(walk.clone().eq(&[1, 2, 3]));
        walk.next();
        assert!(walk.clone().eq(&[2, 3]));
        assert!(walk.eq(&[2, 3]));
    }

    #[test]
    fn a_finished_walk_stays_finished_but_a_position_sees_later_entries() {
        let list = List::from([1]);
        let guard = rcu_read_lock();
        let mut walk = list.iter(&guard);
        assert!(walk.save_position().is_none());
        walk.next();
        let last = walk.save_position().unwrap();
        assert_eq!(walk.next(), None);

        (&list).extend([2]);
        assert_eq!(walk.next(), None);
        assert!(walk.save_position().is_none());
        assert!(last.iter_after().eq(&[2]));
    }

    #[test]
    fn a_cursor_moves_to_a_position_only_while_its_entry_is_linked() {
        let list = List::from([1, 2, 3]);
        let guard = rcu_read_lock();
        let [one, two, three] = [1, 2, 3].map(|n| position_of(n, list.iter(&guard)));

        let mut cursor = list.lock();
        assert!(cursor.move_to(two));
        cursor.replace_current(9).unwrap();
        assert!(cursor.move_to(one));
        cursor.remove_current();
        assert!(cursor.move_to(three));
        assert!(!cursor.move_to(one));
        assert!(!cursor.move_to(two));
        assert_eq!(cursor.current(), Some(&3));
        drop(cursor);

        assert!(list.iter(&guard).eq(&[9, 3]));
        list.clear();
        assert!(!list.lock().move_to(three));
    }

    #[test]
    fn a_position_from_another_list_is_refused() {
        let (list, other) = (List::from([1]), List::from([1]));
        let guard = rcu_read_lock();
        let foreign = position_of(1, other.iter(&guard));
        let message = panic_message(|| _ = list.lock().move_to(foreign));
        assert!(message.contains("another list"), "{message}");
        assert_eq!(list.lock().current(), Some(&1));
    }

    #[test]
    fn a_walk_under_an_owned_guard_can_change_threads() {
        let list = List::from([1, 2, 3]);
        let guard = rcu_read_lock_owned();
        let mut walk = list.iter(&guard);
        walk.next();
        thread::scope(|scope| _ = scope.spawn(move || assert!(walk.eq(&[2, 3]))));
    }
}
