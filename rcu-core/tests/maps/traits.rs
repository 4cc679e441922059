//! The map's standard traits.

use std::collections::HashMap;
use std::panic::{RefUnwindSafe, UnwindSafe};

use rcu_core::{RcuHashMap, RcuHashSet, hash_map};

use crate::hashers::CONSTANT;
use crate::support::{Drops, panic_message};

#[test]
fn maps_owned_views_and_iterators_cross_threads() {
    fn shareable<T: Send + Sync>(_: &T) {}
    fn unwind_safe<T: UnwindSafe + RefUnwindSafe>(_: &T) {}

    let map = RcuHashMap::from([(1, String::new())]);
    shareable(&map);
    unwind_safe(&map);
    shareable(&map.pin_owned());
    shareable(&map.pin().iter());
    let entries: hash_map::IntoIter<_, _> = map.into_iter();
    assert_eq!(std::thread::spawn(|| entries.count()).join().unwrap(), 1);
}

#[test]
fn debug_looks_like_std() {
    let map = RcuHashMap::from([(1, "a")]);
    let view = map.pin();
    assert_eq!(format!("{map:?} {view:?}"), r#"{1: "a"} {1: "a"}"#);
    let iterators = format!("{:?} {:?} {:?}", view.iter(), view.keys(), view.values());
    assert_eq!(iterators, r#"[(1, "a")] [1] ["a"]"#);
}

#[test]
fn a_clone_is_equal_and_independent() {
    let map = RcuHashMap::from(HashMap::from([(1, 1), (2, 2)]));
    let copy = map.clone();
    assert_eq!(map, copy);
    copy.pin().insert(2, 3);
    assert_ne!(map, copy);
    copy.pin().remove(&2);
    assert_ne!(copy, map);
    assert_eq!(map.pin()[&2], 2);
}

#[test]
fn the_last_of_equal_keys_wins() {
    let mut map = RcuHashMap::from([(1, 'a'), (1, 'b')]);
    map.extend([(2, 'c'), (2, 'd')]);
    map.extend([(&3, &'e')]);
    assert_eq!(
        HashMap::from_iter(map),
        HashMap::from([(1, 'b'), (2, 'd'), (3, 'e')])
    );
}

#[test]
fn indexing_an_absent_key_panics() {
    let map = RcuHashMap::from([(1, 1)]);
    assert!(panic_message(|| _ = map.pin()[&2]).contains("not in the map"));
}

#[test]
fn a_consuming_iterator_drops_what_it_did_not_yield() {
    let drops = Drops::new();
    let mut map = RcuHashMap::with_hasher(CONSTANT);
    map.extend((0..40_u64).map(|key| (key, drops.track(key))));
    let mut entries = map.into_iter();
    let taken: Vec<_> = entries.by_ref().take(15).collect();
    assert_eq!((entries.len(), drops.dropped()), (25, 0));
    drop(entries);
    assert_eq!(drops.dropped(), 25);
    assert!(taken.iter().all(|(key, value)| *key == value.value));
}

#[test]
fn views_compare_as_their_containers_do() {
    let [one, same, other] = [1, 1, 2].map(|value| RcuHashMap::from([(1, value)]));
    assert_eq!(one.pin(), same.pin());
    assert_ne!(one.pin_owned(), other.pin_owned());
    let [one, same, other] = [1, 1, 2].map(|value| RcuHashSet::from([value]));
    assert_eq!(one.pin(), same.pin());
    assert_ne!(one.pin_owned(), other.pin_owned());
}

#[test]
fn a_view_is_extended_from_values_or_references() {
    let (map, other) = (RcuHashMap::from([(1, 'a')]), RcuHashMap::from([(2, 'b')]));
    map.pin().extend(&other.pin());
    map.pin().extend([(1, 'c')]);
    assert_eq!(map, RcuHashMap::from([(1, 'c'), (2, 'b')]));
    let set = RcuHashSet::from([1]);
    set.pin().extend(&[2, 3]);
    set.pin().extend([4]);
    assert_eq!(set, RcuHashSet::from([1, 2, 3, 4]));
}

/// None of these compiles once a reference to the container has a second `Extend`.
#[test]
fn extending_through_a_reference_infers_the_items_and_the_container() {
    let map = RcuHashMap::<u32, u64>::new();
    (&map).extend([("1".parse().unwrap(), 2_u8.into())]);
    assert_eq!(map.get_cloned(&1), Some(2));
    let of_references = RcuHashMap::new();
    (&of_references).extend([(&1, &2)]);
    assert_eq!(of_references.len(), 1);

    let set = RcuHashSet::<u16>::new();
    (&set).extend("80,443".split(',').map(|port| port.parse().unwrap()));
    assert_eq!(set, RcuHashSet::from([80, 443]));
    let of_references = RcuHashSet::new();
    (&of_references).extend(&[1]);
    assert_eq!(of_references.len(), 1);
}

#[test]
fn a_cloned_value_needs_no_guard_and_outlives_its_entry() {
    let map = RcuHashMap::from([("key".to_owned(), "value".to_owned())]);
    let (present, absent) = (map.get_cloned("key"), map.get_cloned("other"));
    assert!(!rcu_core::rcu_read_lock_held());
    drop(map);
    assert_eq!((present.as_deref(), absent), (Some("value"), None));
}
