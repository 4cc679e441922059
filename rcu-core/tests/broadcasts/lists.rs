//! What only the lists have: an order, a cursor and a lock.

use std::thread;

use rcu_core::list::Cursor;
use rcu_core::{Domain, HeldEntries, RcuHList, RcuList, domain};

use crate::allocator::{MANY, arrays_in};
use crate::support::{Drops, within_timeout};

fn copied<D: Domain>(entries: &HeldEntries<'_, u64, D>) -> Vec<u64> {
    entries.iter().copied().collect()
}

#[test]
fn each_change_of_a_cursor_shows_before_it_unlocks() {
    type Change = fn(&mut Cursor<'_, u64>);
    let changes: [(Change, &[u64]); 5] = [
        (|cursor| cursor.insert_before(0), &[0, 1, 2]),
        (|cursor| cursor.insert_after(9).unwrap(), &[0, 1, 9, 2]),
        (|cursor| cursor.replace_current(8).unwrap(), &[0, 8, 9, 2]),
        (|cursor| _ = cursor.remove_current(), &[0, 9, 2]),
        (|cursor| cursor.move_to_end(), &[0, 9, 2]),
    ];
    within_timeout(move || {
        let mut list = RcuList::from([1, 2]);
        assert_eq!(copied(&list.hold_entries()), [1, 2]);
        let mut cursor = list.lock();
        for (change, expected) in changes {
            change(&mut cursor);
            assert_eq!(copied(&list.hold_entries()), expected);
        }
        drop(cursor);

        list.push_back(3);
        assert_eq!(copied(&list.hold_entries()), [0, 9, 2, 3]);
        list.extend([4]);
        assert_eq!(copied(&list.hold_entries()), [0, 9, 2, 3, 4]);
        assert!(list.into_iter().eq([0, 9, 2, 3, 4]));
    });
}

/// A cursor is in no read section, so what it has removed can be freed while it lives.
#[test]
fn an_entry_that_a_live_cursor_removed_is_in_no_later_broadcast() {
    domain!(Tested);
    within_timeout(|| {
        let drops = Drops::new();
        let list: RcuList<_, Tested> = (0..2).map(|number| drops.track(number)).collect();
        drop(list.hold_entries());
        let mut cursor = list.lock();
        cursor.remove_current();
        thread::scope(|scope| {
            scope.spawn(|| {
                Tested::barrier();
                assert_eq!(drops.live(), 1);
                assert!(list.hold_entries().iter().map(|it| it.value).eq([1]));
            });
        });
    });
}

#[test]
fn a_first_broadcast_does_not_wait_for_the_lock() {
    within_timeout(|| {
        let list = RcuList::<_>::from_iter(0..MANY);
        let len = || list.hold_entries().len() as u64;
        let mut cursor = list.lock();
        assert_eq!(len(), MANY);
        cursor.remove_current();
        thread::scope(|scope| _ = scope.spawn(|| assert_eq!(len(), MANY - 1)));
        drop(cursor);

        assert_eq!(len(), MANY - 1);
        assert_eq!(arrays_in(|| _ = len()).made, 0);
    });
}

#[test]
fn both_lists_keep_their_size() {
    assert_eq!(size_of::<RcuList<u64>>(), 2 * size_of::<usize>());
    assert_eq!(size_of::<RcuHList<u64>>(), size_of::<usize>());
}

#[test]
fn the_iterator_skips_from_either_end() {
    let list = RcuHList::<_>::from_iter(0..10);
    let entries = list.hold_entries();
    let mut rest = entries.iter();
    assert_eq!((rest.nth(2), rest.nth_back(1)), (Some(&2), Some(&8)));
    assert_eq!((rest.next_back(), rest.len()), (Some(&7), 4));
    assert_eq!(format!("{:?}", rest.clone()), "[3, 4, 5, 6]");
    assert_eq!((rest.nth(4), rest.next()), (None, None));
    assert_eq!(format!("{entries:?}"), format!("{list:?}"));
}

#[test]
fn values_of_any_layout_are_found_in_their_nodes() {
    #[derive(Debug, PartialEq)]
    #[repr(align(128))]
    struct Aligned(u8);

    let aligned = RcuList::from([Aligned(1), Aligned(2)]);
    assert!(aligned.hold_entries().iter().eq(&[Aligned(1), Aligned(2)]));
    assert_eq!(RcuList::from([(); 3]).hold_entries().iter().count(), 3);
}
