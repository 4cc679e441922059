//! What each write does to the list and to the cursor.

use rcu_core::list::Cursor;
use rcu_core::{RcuHList, RcuList, rcu_read_lock};

/// Reads the list forwards and backwards, so that both links and the tail are checked.
#[track_caller]
fn assert_holds(mut cursor: Cursor<'_, u32>, expected: &[u32]) {
    let mut values = Vec::new();
    cursor.move_to_front();
    cursor.find(|&value| {
        values.push(value);
        false
    });
    assert_eq!(values, expected, "forwards");

    values.clear();
    cursor.move_to_front();
    cursor.move_to_end();
    while cursor.move_prev() {
        values.insert(0, *cursor.current().unwrap());
    }
    assert_eq!(values, expected, "backwards");
}

#[test]
fn heads_are_small() {
    assert_eq!(size_of::<RcuHList<[u8; 100]>>(), size_of::<usize>());
    assert_eq!(size_of::<RcuList<[u8; 100]>>(), 2 * size_of::<usize>());
}

#[test]
fn push_back_follows_the_last_entry_whatever_happened_to_it() {
    let list = RcuList::new();
    list.push_front(1);
    list.push_back(2);
    list.retain(|&n| n != 2);
    list.push_back(3);
    assert_holds(list.lock(), &[1, 3]);
    list.clear();
    list.push_back(4);
    list.lock().replace_current(5).unwrap();
    list.push_back(6);
    assert_holds(list.lock(), &[5, 6]);
}

for_both_lists! {
    /// Makes one change at each place in lists of up to four entries, and the same in a `Vec`.
    /// `model` returns the index where the cursor should end up.
    fn at_every_entry(change: fn(&mut Cursor<'_, u32>), model: fn(&mut Vec<u32>, usize) -> usize) {
        for len in 1..=4 {
            for index in 0..len {
                let mut expected = Vec::from_iter(0..len);
                let list = List::from(expected.clone());
                let mut cursor = list.lock();
                assert_eq!(cursor.find(|&n| n == index), Some(&index));
                change(&mut cursor);
                let index = model(&mut expected, index as usize);
                assert_eq!(cursor.current(), expected.get(index));
                assert_holds(cursor, &expected);
                assert!(list.iter(&rcu_read_lock()).eq(&expected));
            }
        }
    }

    #[test]
    fn insert_before() {
        at_every_entry(|cursor| cursor.insert_before(9), |model, index| {
            model.insert(index, 9);
            index + 1
        });
    }

    #[test]
    fn insert_after() {
        at_every_entry(|cursor| cursor.insert_after(9).unwrap(), |model, index| {
            model.insert(index + 1, 9);
            index
        });
    }

    #[test]
    fn replace_current() {
        at_every_entry(|cursor| cursor.replace_current(9).unwrap(), |model, index| {
            model[index] = 9;
            index
        });
    }

    #[test]
    fn remove_current() {
        at_every_entry(|cursor| assert!(cursor.remove_current()), |model, index| {
            model.remove(index);
            index
        });
    }

    #[test]
    fn at_the_end_only_insert_before_changes_anything() {
        for mut expected in [vec![], vec![1, 2]] {
            let list = List::from(expected.clone());
            let mut cursor = list.lock();
            cursor.move_to_end();
            assert!(!cursor.move_next());
            assert_eq!(cursor.insert_after(7), Err(7));
            assert_eq!(cursor.replace_current(8), Err(8));
            assert!(!cursor.remove_current());
            cursor.insert_before(9);
            assert_eq!(cursor.current(), None);
            expected.push(9);
            assert_holds(cursor, &expected);
        }
    }

    #[test]
    fn push_front_retain_and_clear() {
        let list = List::new();
        assert!(list.is_empty());
        (0..6).for_each(|n| list.push_front(n));
        assert!(!list.is_empty());

        let mut offered = Vec::new();
        list.retain(|&n| {
            offered.push(n);
            n == 3 || n == 2
        });
        assert_eq!(offered, [5, 4, 3, 2, 1, 0]);
        assert_holds(list.lock(), &[3, 2]);

        list.clear();
        let cursor = list.lock();
        assert!(list.is_empty(), "the lock is not an entry");
        assert_eq!(list.front(&rcu_read_lock()), None);
        assert_holds(cursor, &[]);
    }

    #[test]
    fn a_list_with_entries_can_move() {
        let (mut left, mut right) = (List::from([1, 2]), Box::new(List::from([3])));
        std::mem::swap(&mut left, &mut right);
        let lists = vec![left, *right];
        for list in &lists {
            list.lock().remove_current();
            list.push_front(7);
        }
        assert_holds(lists[0].lock(), &[7]);
        assert_holds(lists[1].lock(), &[7, 2]);
    }

    #[test]
    fn values_may_be_empty_or_overaligned() {
        #[repr(align(256))]
        struct Aligned(u8);

        assert_eq!(List::from([(), ()]).into_iter().count(), 2);
        let list = List::from([Aligned(1), Aligned(2)]);
        list.retain(|value| value.0 == 2);
        let guard = rcu_read_lock();
        assert_eq!(std::ptr::from_ref(list.front(&guard).unwrap()).addr() % 256, 0);
    }
}
