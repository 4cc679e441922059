//! The serialized forms are those of std's map and set.

use std::collections::HashMap;
use std::hash::RandomState;

use rcu_core::{RcuHashMap, RcuHashSet, domain};
use serde_json::{from_str, to_string};

#[test]
fn a_map_round_trips_through_std_in_any_domain() {
    domain!(Private);
    let model: HashMap<String, u32> = (0..100).map(|n| (n.to_string(), n)).collect();
    let map: RcuHashMap<String, u32, RandomState, Private> =
        from_str(&to_string(&model).unwrap()).unwrap();
    assert_eq!(
        from_str::<HashMap<_, _>>(&to_string(&map).unwrap()).unwrap(),
        model
    );
}

#[test]
fn duplicates_collapse() {
    let map: RcuHashMap<String, u8> = from_str(r#"{"a":1,"a":2}"#).unwrap();
    assert_eq!(to_string(&map.pin()).unwrap(), r#"{"a":2}"#);
    let set: RcuHashSet<u8> = from_str("[7,7]").unwrap();
    assert_eq!(to_string(&set).unwrap(), "[7]");
}

#[test]
fn bad_input_is_an_error_that_says_what_was_expected() {
    let map = |text| {
        from_str::<RcuHashMap<String, u8>>(text)
            .unwrap_err()
            .to_string()
    };
    assert!(map("[1]").contains("expected a map"));
    assert!(map(r#"{"a":1,"b":"x"}"#).contains("expected u8"));
    let set = from_str::<RcuHashSet<u8>>("{}").unwrap_err();
    assert!(set.to_string().contains("expected a sequence"));
}
