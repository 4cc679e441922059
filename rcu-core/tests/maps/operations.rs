//! What each method returns and drops, on one thread.

use rcu_core::hash_map::{Compute, Equivalent, OccupiedError, Operation};
use rcu_core::{Domain, RcuHashMap, domain};

use crate::hashers::{CONSTANT, sorted_keys};
use crate::support::{Drops, panic_message};

#[test]
fn every_method_works_on_a_map_without_a_table() {
    let map = RcuHashMap::<u64, u64>::new();
    let view = map.pin();
    assert_eq!(view.get(&1), None);
    assert_eq!(view.remove(&1), None);
    assert_eq!(view.remove_if(&1, |_, _| true), Ok(None));
    assert_eq!(view.update(1, |value| *value), None);
    assert_eq!(view.iter().next(), None);
    view.retain(|_, _| unreachable!());
    view.clear();
    view.reserve(0);
    view.shrink_to_fit();
    assert!(view.is_empty());
    assert_eq!(map.capacity(), 0);
}

#[test]
fn conditional_inserts_keep_the_present_value() {
    let map = RcuHashMap::new();
    let view = map.pin();
    assert_eq!(view.try_insert(1, "a"), Ok(&"a"));
    let error = view.try_insert(1, "b").unwrap_err();
    assert_eq!(error.to_string(), "the key is already in the map");
    assert_eq!(
        error,
        OccupiedError {
            current: &"a",
            not_inserted: "b"
        }
    );
    assert_eq!(view.try_insert_with(1, || unreachable!()), Err(&"a"));
    assert_eq!(view.try_insert_with(2, || "c"), Ok(&"c"));
    assert_eq!(view.get_or_insert(2, "d"), &"c");
    assert_eq!(view.get_or_insert(3, "e"), &"e");
    assert_eq!(view.get_or_insert_with(3, || unreachable!()), &"e");
    assert_eq!(view.len(), 3);
}

#[test]
fn updates_return_the_new_value() {
    let map = RcuHashMap::new();
    let view = map.pin();
    assert_eq!(
        view.update_or_insert_with(1, |_| unreachable!(), || 10),
        &10
    );
    assert_eq!(
        view.update_or_insert_with(1, |n| n + 1, || unreachable!()),
        &11
    );
    assert_eq!(view.update_or_insert(1, |n| n + 1, 0), &12);
    assert_eq!(view.update(1, |n| n * 2), Some(&24));
    assert_eq!(view.len(), 1);
}

#[test]
fn compute_reports_what_it_did() {
    let map = RcuHashMap::new();
    let view = map.pin();
    let apply = |operation: Operation<u8, &'static str>| view.compute('k', |_| operation);
    assert_eq!(apply(Operation::Abort("no")), Compute::Aborted("no"));
    assert_eq!(apply(Operation::Insert(1)), Compute::Inserted(&'k', &1));
    assert_eq!(
        apply(Operation::Insert(2)),
        Compute::Updated {
            old: (&'k', &1),
            new: (&'k', &2)
        }
    );
    assert_eq!(
        view.compute('k', Operation::Abort),
        Compute::Aborted(Some((&'k', &2)))
    );
    assert_eq!(apply(Operation::Remove), Compute::Removed(&'k', &2));
    assert!(panic_message(|| _ = apply(Operation::Remove)).contains("absent key"));
    assert!(map.is_empty());
}

#[test]
fn lookups_take_borrowed_and_equivalent_keys() {
    #[derive(Hash)]
    struct Borrowed<'a>(&'a str, u16);

    impl Equivalent<(String, u16)> for Borrowed<'_> {
        fn equivalent(&self, key: &(String, u16)) -> bool {
            self.0 == key.0 && self.1 == key.1
        }
    }

    let names = RcuHashMap::from([("a".to_owned(), 1)]);
    assert_eq!(names.pin().get_key_value("a"), Some((&"a".to_owned(), &1)));
    assert_eq!(names.pin().remove_entry("a"), Some((&"a".to_owned(), &1)));
    assert!(!names.pin().contains_key("a"));

    let ports = RcuHashMap::from([(("host".to_owned(), 80), "http")]);
    assert_eq!(ports.pin().get(&Borrowed("host", 80)), Some(&"http"));
    assert_eq!(ports.pin().get(&Borrowed("host", 81)), None);
}

#[test]
fn zero_sized_and_overaligned_entries_work() {
    #[repr(align(256))]
    struct Aligned(u8);

    let unit = RcuHashMap::new();
    assert_eq!(unit.pin().insert((), ()), None);
    assert_eq!(unit.pin().insert((), ()), Some(&()));
    assert_eq!(unit.len(), 1);

    let aligned: RcuHashMap<_, _> = (0..20).map(|n| (n, Aligned(n))).collect();
    for (key, value) in &aligned.pin() {
        assert!(std::ptr::from_ref(value).is_aligned());
        assert_eq!(*key, value.0);
    }
}

#[test]
fn removed_values_live_until_the_guard_goes() {
    domain!(Private);
    let drops = Drops::new();
    let map = RcuHashMap::new_in(Private);
    let guard = map.owned_guard();
    for key in 0..3 {
        map.insert(key, drops.track(key), &guard);
    }
    let held = [
        map.insert(0, drops.track(10), &guard),
        map.remove(&1, &guard),
        map.get(&2, &guard),
    ];
    map.clear(&guard);
    assert!(map.is_empty());
    assert_eq!(held.map(|value| value.unwrap().value), [0, 1, 2]);
    assert_eq!(drops.dropped(), 0);
    drop(guard);
    Private::barrier();
    assert_eq!(drops.dropped(), 4);
}

#[test]
fn dropping_the_map_drops_its_entries_at_once() {
    let drops = Drops::new();
    let map = RcuHashMap::with_hasher(CONSTANT);
    (&map).extend((0..100_u64).map(|key| (key, drops.track(key))));
    drop(map);
    assert_eq!(drops.dropped(), 100);
}

#[test]
fn retain_asks_once_about_each_entry() {
    let map: RcuHashMap<u64, u64> = (0..1000).map(|key| (key, key)).collect();
    let mut asked = 0;
    map.pin().retain(|key, _| {
        asked += 1;
        key % 100 == 0
    });
    assert_eq!(asked, 1000);
    assert!(sorted_keys(&map).into_iter().eq((0..1000).step_by(100)));
    assert_eq!(map.len(), 10);
}

#[test]
fn the_default_hasher_is_randomly_keyed() {
    let order = || -> Vec<u64> {
        let map: RcuHashMap<u64, ()> = (0..100).map(|key| (key, ())).collect();
        map.into_iter().map(|(key, ())| key).collect()
    };
    assert_ne!(order(), order());
}

#[test]
fn an_asymmetric_eq_does_not_hang() {
    struct AtMost(u8);

    impl std::hash::Hash for AtMost {
        fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
    }

    impl PartialEq for AtMost {
        fn eq(&self, other: &Self) -> bool {
            self.0 <= other.0
        }
    }

    impl Eq for AtMost {}

    crate::support::within_timeout(|| {
        let map = RcuHashMap::new();
        map.pin().insert(AtMost(0), 0);
        assert_eq!(*map.pin().update_or_insert(AtMost(1), |n| n + 1, 7), 7);
    });
}
