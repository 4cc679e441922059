//! Every way to change a map shows in the next broadcast.

use std::collections::BTreeMap;

use rcu_core::hash_map::Operation;
use rcu_core::{RcuHashMap, synchronize_rcu};

use crate::support::within_timeout;

type Map = RcuHashMap<u8, u8>;
type Write = fn(&mut Map);

fn broadcast(map: &Map) -> Vec<(u8, u8)> {
    let entries = map.hold_entries();
    Vec::from_iter(BTreeMap::from_iter(entries.iter().map(|(&k, &v)| (k, v))))
}

#[test]
fn each_write_discards_the_cached_array() {
    let (added, replaced, removed) = (&[(1, 1), (2, 2)][..], &[(1, 9)][..], &[][..]);
    let writes: [(Write, _); 13] = [
        (|map| _ = map.pin().insert(2, 2), added),
        (|map| _ = map.pin_owned().get_or_insert(2, 2), added),
        (|map| _ = map.pin().try_insert(2, 2), added),
        (|map| map.extend([(2, 2)]), added),
        (|map| _ = map.pin().insert(1, 9), replaced),
        (|map| _ = map.pin().update(1, |_| 9), replaced),
        (|map| map.extend([(1, 9)]), replaced),
        (|map| _ = map.pin().remove(&1), removed),
        (|map| _ = map.pin().remove_if(&1, |_, _| true), removed),
        (
            |map| _ = map.pin().compute(1, |_| Operation::<_, ()>::Remove),
            removed,
        ),
        (|map| map.pin().retain(|_, _| false), removed),
        (|map| map.pin().clear(), removed),
        (|map| map.pin().reserve(1_000), &[(1, 1)]),
    ];
    within_timeout(move || {
        for (number, (write, expected)) in writes.into_iter().enumerate() {
            let mut map = Map::from_iter([(1, 1)]);
            broadcast(&map);
            synchronize_rcu();
            assert_eq!(broadcast(&map), [(1, 1)]);
            write(&mut map);
            assert_eq!(broadcast(&map), expected, "write {number}");
        }
    });
}
