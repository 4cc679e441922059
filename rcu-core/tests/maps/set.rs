//! What the set adds to the map beneath it.

use std::collections::HashSet;
use std::sync::Arc;

use rcu_core::{Domain, RcuHashSet, domain};

#[test]
fn insert_and_remove_report_whether_they_changed_the_set() {
    domain!(Private);
    let set = RcuHashSet::new_in(Private);
    let guard = Private::read_lock();
    assert!(set.insert("a".to_owned(), &guard));
    assert!(!set.insert("a".to_owned(), &guard));
    assert!(set.contains("a", &guard) && !set.contains("b", &guard));
    assert_eq!(set.len(), 1);
    assert!(set.remove("a", &guard));
    assert!(!set.remove("a", &guard));
    assert!(set.is_empty());
}

#[test]
fn the_first_of_equal_values_stays() {
    let first: Arc<str> = Arc::from("a");
    let set = RcuHashSet::from([first.clone(), Arc::from("a")]);
    assert!(!set.pin().insert(Arc::from("a")));
    assert!(Arc::ptr_eq(set.pin_owned().get("a").unwrap(), &first));
}

#[test]
fn whole_set_operations_reach_the_table() {
    let mut set = RcuHashSet::with_capacity(10);
    set.extend(0..50);
    set.extend(&[50, 51]);
    let view = set.pin();
    view.retain(|value| value % 10 == 0);
    assert_eq!((view.len(), view.iter().sum::<i32>()), (6, 150));
    view.reserve(1000);
    assert!(set.capacity() >= 1006);
    view.clear();
    view.shrink_to_fit();
    assert!(view.is_empty());
    assert_eq!(view.set().capacity(), 0);
}

#[test]
fn standard_traits_agree_with_std() {
    let model = HashSet::from([1, 2, 3]);
    let set = RcuHashSet::from(model.clone());
    assert_eq!(set, set.clone());
    assert_ne!(set, RcuHashSet::default());
    assert_eq!(set.clone().into_iter().len(), 3);
    assert_eq!(HashSet::from_iter(set), model);

    let one = RcuHashSet::from([1]);
    assert_eq!(format!("{one:?} {:?}", one.pin().iter()), "{1} [1]");
}
