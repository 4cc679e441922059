//! The map's format, and serializing beside writers.

use std::collections::BTreeMap;
use std::thread;

use rcu_core::RcuLockMap;

use crate::support::{panic_message, within_timeout};

type Map = RcuLockMap<u32, u32>;

#[test]
fn it_has_the_format_of_any_map() {
    let map: Map = serde_json::from_str(r#"{"1": 0, "2": 20, "1": 10}"#).unwrap();
    let text = serde_json::to_string(&map).unwrap();
    let read: BTreeMap<u32, u32> = serde_json::from_str(&text).unwrap();
    assert_eq!(read, BTreeMap::from([(1, 10), (2, 20)]));
    assert_eq!(serde_json::to_string(&map.get(&1)).unwrap(), "10");
    let error = serde_json::from_str::<Map>("[1]").unwrap_err();
    assert!(error.to_string().contains("expected a map"));
}

#[test]
fn a_writer_that_has_one_key_can_get_all_the_others() {
    within_timeout(|| {
        let map = Map::from_iter((0..50).map(|key| (key, 0)));
        let (first, last) = {
            let keys = Vec::from_iter(map.iter().map(|entry| *entry.key()));
            (keys[0], keys[49])
        };
        let mut kept = map.get_mut(&last).unwrap();
        let message = panic_message(|| serde_json::to_value(&map));
        assert!(message.contains("already has a reference"));
        thread::scope(|scope| {
            let serializer = scope.spawn(|| serde_json::to_value(&map).unwrap());
            for _ in 0..1000 {
                *map.get_mut(&first).unwrap() += 1;
                *kept += 1;
                if *kept % 100 == 0 {
                    thread::yield_now();
                }
            }
            drop(kept);
            let value = serializer.join().unwrap();
            assert!(value[first.to_string()] == 1000 && value[last.to_string()] == 1000);
        });
    });
}

#[test]
fn a_running_loader_is_not_waited_for() {
    within_timeout(|| {
        let map = Map::from_iter([(1, 10)]);
        let _loading = map.entry(2);
        let text = thread::scope(|scope| scope.spawn(|| serde_json::to_string(&map)).join());
        assert_eq!(text.unwrap().unwrap(), r#"{"1":10}"#);
    });
}
