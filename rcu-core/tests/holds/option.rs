//! `RcuOption`'s own operations.

use std::sync::Arc;
use std::thread;

use rcu_core::{Domain, RcuOption, domain};

use crate::support::{Drops, panic_message, within_timeout};

#[test]
fn every_read_sees_it_empty_or_full() {
    domain!(Tested);
    static NAME: RcuOption<str, Tested> = RcuOption::empty_in(Tested);
    for value in [None, Some("a"), Some(""), None] {
        NAME.store(value.map(Arc::from));
        assert_eq!(NAME.load().as_deref(), value);
        assert_eq!(NAME.get(&Tested::read_lock()), value);
        assert_eq!(NAME.hold().as_deref(), value);
        assert_eq!(NAME.load_full().as_deref(), value);
        assert_eq!(format!("{NAME:?}"), format!("RcuOption({value:?})"));
        assert!(!Tested::read_lock_held());
    }
}

#[test]
fn each_value_is_dropped_once_and_not_under_a_reader() {
    domain!(Tested);
    within_timeout(|| {
        let drops = Drops::new();
        let track = |n| Some(Arc::new(drops.track(n)));
        let option = RcuOption::new_in(track(1), Tested);
        let first = option.load().unwrap();
        assert_eq!(option.swap(track(2)).unwrap().value, 1);
        assert_eq!(option.take().unwrap().value, 2);
        assert!(option.take().is_none());
        assert_eq!((first.value, drops.dropped()), (1, 0));
        drop(first);

        option.store(track(3));
        assert_eq!(option.into_inner().unwrap().value, 3);
        drop(RcuOption::new_in(track(4), Tested));
        Tested::barrier();
        assert_eq!((drops.made(), drops.live()), (4, 0));
    });
}

#[test]
fn compare_exchange_goes_by_identity() {
    let (ours, equal) = (Arc::<str>::from("a"), Arc::<str>::from("a"));
    let option = RcuOption::from(None);
    assert_eq!(option.compare_exchange(&ours, None), Err(None));
    assert_eq!(option.compare_exchange(None, Some(ours.clone())), Ok(None));
    assert_eq!(option.compare_exchange(None, None), Err(Some(ours.clone())));
    assert!(option.compare_exchange(&equal, None).is_err());
    assert_eq!(
        option.compare_exchange(Some(&ours), None),
        Ok(Some(ours.clone()))
    );
    assert!(option.load().is_none());
}

/// It counts in threes, and is empty in place of zero.
#[test]
fn no_update_is_lost() {
    within_timeout(|| {
        let option = RcuOption::<u32>::empty();
        let next = |old: Option<&u32>| Some((old.unwrap_or(&0) + 1) % 3).filter(|&n| n > 0);
        let emptied = thread::scope(|scope| {
            let updates =
                scope.spawn(|| (0..3_000).filter(|_| option.update(next).is_none()).count());
            let olds = (0..3_001).map(|_| option.rcu(|old| next(old.as_deref()).map(Arc::new)));
            olds.filter(|old| old.as_deref() == Some(&2)).count() + updates.join().unwrap()
        });
        assert_eq!((emptied, option.load().as_deref()), (2_000, Some(&1)));
    });
}

#[test]
fn an_update_that_keeps_writing_its_own_cell_panics() {
    within_timeout(|| {
        let option = RcuOption::empty();
        let spoil = |_: Option<&u8>| option.swap(Some(Arc::new(1))).and(None);
        assert!(panic_message(|| option.update(spoil)).contains("keeps writing"));
    });
}
