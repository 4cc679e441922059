//! Closures, comparisons and destructors that use the map that called them.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock, Weak};

use rcu_core::hash_map::{Compute, Operation};
use rcu_core::{Domain, RcuHashMap, domain};

use crate::hashers::{CONSTANT, Masked};
use crate::support::{panic_message, within_timeout};

#[test]
fn a_closure_that_writes_its_own_key_is_called_again() {
    within_timeout(|| {
        let map = RcuHashMap::from([(1, 0)]);
        let view = map.pin();
        let mut seen = Vec::new();
        let updated = view.update(1, |value| {
            seen.push(*value);
            if *value < 20 {
                view.update(1, |inner| inner + 1);
            }
            value + 100
        });
        assert_eq!(updated, Some(&120));
        assert!(seen.into_iter().eq(0..=20));
    });
}

#[test]
fn a_closure_may_insert_or_remove_its_own_key() {
    within_timeout(|| {
        let map = RcuHashMap::new();
        let view = map.pin();
        assert_eq!(
            view.get_or_insert_with(1, || *view.get_or_insert(1, 10) + 1),
            &10
        );
        assert_eq!(view.update(1, |_| *view.remove(&1).unwrap()), None);
        let made = view.update_or_insert_with(1, |n| n + 1, || *view.get_or_insert(1, 20) * 2);
        assert_eq!(made, &21);
        assert_eq!(
            view.update_or_insert(1, |_| *view.remove(&1).unwrap(), 30),
            &30
        );
        assert_eq!(
            view.remove_if(&1, |_, n| *n == 30 && view.insert(1, 31).is_some()),
            Err((&1, &31))
        );
        view.retain(|_, n| *n == 32 || view.insert(1, 32).is_none());
        assert_eq!(view.get(&1), Some(&32));

        let computed = view.compute(2, |entry| match entry {
            None => Operation::<_, ()>::Insert(*view.get_or_insert(2, 40) * 2),
            Some((_, n)) => Operation::Insert(n + 1),
        });
        assert_eq!(
            computed,
            Compute::Updated {
                old: (&2, &40),
                new: (&2, &41)
            }
        );
    });
}

#[test]
fn writes_to_other_keys_and_resizes_do_not_repeat_a_closure() {
    within_timeout(|| {
        let map = RcuHashMap::with_hasher(CONSTANT);
        let view = map.pin();
        let mut calls = 0;
        for _absent_then_present in 0..2 {
            view.compute(0_u64, |_| {
                calls += 1;
                (&map).extend((1..50 * calls).map(|key| (key, 0)));
                Operation::<_, ()>::Insert(calls)
            });
        }
        assert_eq!((calls, view.get(&0), view.len()), (2, Some(&2), 100));
    });
}

#[test]
fn a_closure_that_always_rewrites_its_key_panics_and_does_not_hang() {
    let attempts: [fn(&RcuHashMap<u8, u32>); 5] = [
        |map| {
            _ = map
                .pin()
                .update(1, |n| *map.pin().insert(1, n + 1).unwrap())
        },
        |map| {
            _ = map
                .pin()
                .update(1, |_| *map.pin().update(1, |n| n + 1).unwrap())
        },
        |map| {
            map.pin()
                .retain(|_, n| map.pin().insert(1, n + 1).is_none())
        },
        |map| {
            map.pin().update(1, |n| {
                map.pin().clear();
                *map.pin().get_or_insert(1, n + 1)
            });
        },
        |map| {
            map.pin().compute(1, |_| {
                if map.pin().remove(&1).is_none() {
                    map.pin().insert(1, 0);
                }
                Operation::<_, ()>::Insert(0)
            });
        },
    ];
    within_timeout(move || {
        for attempt in attempts {
            let map = RcuHashMap::from([(1, 0)]);
            assert!(panic_message(|| attempt(&map)).contains("rewriting its own key"));
            assert_eq!(map.len(), 1);
            assert_eq!(map.pin().update(1, |_| 7), Some(&7));
        }
    });
}

#[test]
fn a_closure_may_lose_to_other_threads_any_number_of_times() {
    within_timeout(|| {
        let map = RcuHashMap::with_hasher(CONSTANT);
        map.pin().insert(1_u64, 0);
        let view = map.pin();
        let updated = view.update(1, |&n| {
            view.insert(2, n);
            if n < 1100 {
                std::thread::scope(|scope| _ = scope.spawn(|| _ = map.pin().insert(1, n + 1)));
            }
            -n
        });
        assert_eq!(updated, Some(&-1100));
    });
}

#[test]
fn eq_may_write_to_the_chain_that_is_being_searched() {
    static MAP: LazyLock<RcuHashMap<Meddler, (), Masked>> =
        LazyLock::new(|| RcuHashMap::with_hasher(CONSTANT));

    /// Key 0 inserts key 100 + n when it is compared with a key n below 100.
    struct Meddler(u64);

    impl Hash for Meddler {
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.0.hash(state);
        }
    }

    impl PartialEq for Meddler {
        fn eq(&self, other: &Self) -> bool {
            if let (0, n @ 1..100) | (n @ 1..100, 0) = (self.0, other.0) {
                MAP.pin().insert(Meddler(100 + n), ());
            }
            self.0 == other.0
        }
    }

    impl Eq for Meddler {}

    within_timeout(|| {
        for key in (0..10).rev() {
            assert_eq!(MAP.pin().insert(Meddler(key), ()), None);
        }
        assert_eq!(MAP.len(), 19);
    });
}

#[test]
fn a_destructor_may_use_the_map() {
    domain!(Private);
    type Map = RcuHashMap<u64, Option<LeavesMark>, Masked, Private>;

    struct LeavesMark(u64, Weak<Map>);

    impl Drop for LeavesMark {
        fn drop(&mut self) {
            self.1.upgrade().unwrap().pin().insert(self.0, None);
        }
    }

    within_timeout(|| {
        let map = Arc::new(Map::with_hasher_in(CONSTANT, Private));
        let mark = |key| Some(LeavesMark(key, Arc::downgrade(&map)));
        map.pin().insert(0, mark(1));
        map.pin().clear();
        // The first mark is rejected after the second wins the key, and is dropped in the call.
        map.pin().get_or_insert_with(0, || {
            map.pin().insert(0, mark(2));
            mark(3)
        });
        map.pin().insert(0, mark(4));
        map.pin().remove(&0);
        Private::barrier();
        assert_eq!(crate::hashers::sorted_keys(&map), [1, 2, 3, 4]);
    });
}
