//! The map's standard traits.

use std::collections::HashMap;
use std::panic::{RefUnwindSafe, UnwindSafe};

use rcu_core::{RcuHashMap, hash_map};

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
