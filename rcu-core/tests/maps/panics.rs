//! A panic in user code loses no entry and drops none twice.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic::{self, AssertUnwindSafe};

use rcu_core::hash_map::Operation;
use rcu_core::{Domain, RcuHashMap, domain};

use crate::hashers::{CLUSTERED, CONSTANT, IDENTITY, Masked, grow};
use crate::support::{Drops, Tracked, within_timeout};

thread_local! {
    /// The calls of user code that succeed on this thread before one panics.
    static FUSE: Cell<Option<u32>> = const { Cell::new(None) };
}

/// Unwinds without the panic hook, to keep the output short.
fn unwind() -> ! {
    panic::resume_unwind(Box::new("planted"))
}

fn burn_fuse() {
    match FUSE.take() {
        Some(0) => unwind(),
        left => FUSE.set(left.map(|left| left - 1)),
    }
}

fn panics(body: impl FnOnce()) -> bool {
    let payload = panic::catch_unwind(AssertUnwindSafe(body)).err();
    payload.is_some_and(|payload| *payload.downcast::<&str>().unwrap() == "planted")
}

/// A key or value whose `Hash`, `Eq` and `Clone` burn the fuse.
struct Fragile(Tracked<u64>, Drops);

impl Fragile {
    fn new(number: u64, drops: &Drops) -> Self {
        Self(drops.track(number), drops.clone())
    }
}

impl Hash for Fragile {
    fn hash<H: Hasher>(&self, state: &mut H) {
        burn_fuse();
        self.0.value.hash(state);
    }
}

impl PartialEq for Fragile {
    fn eq(&self, other: &Self) -> bool {
        burn_fuse();
        self.0.value == other.0.value
    }
}

impl Eq for Fragile {}

impl Clone for Fragile {
    fn clone(&self) -> Self {
        burn_fuse();
        Self::new(self.0.value, &self.1)
    }
}

#[test]
fn a_panic_at_any_call_of_user_code_leaves_the_map_as_it_was() {
    domain!(Private);
    type Map = RcuHashMap<Fragile, Fragile, Masked, Private>;

    let operations: [fn(&Map, Fragile, Fragile); 12] = [
        |map, key, value| _ = map.pin().insert(key, value),
        |map, key, value| _ = map.pin().try_insert(key, value),
        |map, key, value| _ = map.pin().get_or_insert_with(key, || value.clone()),
        |map, key, _| _ = map.pin().update(key, Fragile::clone),
        |map, key, value| {
            _ = map
                .pin()
                .update_or_insert_with(key, Fragile::clone, || value.clone())
        },
        |map, key, value| {
            _ = map
                .pin()
                .compute(key, |_| Operation::<_, ()>::Insert(value.clone()))
        },
        |map, key, _| _ = map.pin().remove(&key),
        |map, key, value| _ = map.pin().remove_if(&key, |_, present| *present != value),
        |map, _, value| map.pin().retain(|_, present| *present != value),
        |map, key, value| (&mut &*map).extend([(key, value)]),
        |map, _, _| drop(map.clone()),
        |map, key, value| _ = map.pin().get_many([&key, &value]).count(),
    ];
    within_timeout(move || {
        let drops = Drops::new();
        let fragile = |number| Fragile::new(number, &drops);
        // A table so full that an insertion resizes it, and one that is half moved.
        let small = |map: &Map| (&mut &*map).extend((0..16).map(|n| (fragile(n), fragile(n))));
        let half_moved = |map: &Map| _ = grow(map, 128, |n| (fragile(n), fragile(n)));
        let starts = [
            (CLUSTERED, &small as &dyn Fn(&Map), u32::MAX),
            (IDENTITY, &half_moved, 8),
        ];
        let cases = operations.iter().flat_map(|op| [(op, 1), (op, 0)]);
        for ((operation, below_end), (hasher, fill, fuses)) in
            cases.flat_map(|case| starts.map(|start| (case, start)))
        {
            for fuse in 0..fuses {
                let _guard = Private::read_lock();
                let map = Map::with_hasher_in(hasher, Private);
                fill(&map);
                let keys = map.len() as u64;
                let key = keys - below_end;
                FUSE.set(Some(fuse));
                let panicked = panics(|| operation(&map, fragile(key), fragile(999)));
                FUSE.set(None);
                if !panicked {
                    assert!(fuse > 0, "every operation runs user code");
                    break;
                }
                assert_eq!(map.len() as u64, keys);
                for n in 0..keys {
                    assert_eq!(
                        map.pin().remove(&fragile(n)).map(|value| value.0.value),
                        Some(n)
                    );
                }
            }
        }
        Private::barrier();
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn a_resize_runs_no_user_code() {
    let drops = Drops::new();
    let map: RcuHashMap<_, _> = (0..100).map(|n| (Fragile::new(n, &drops), ())).collect();
    FUSE.set(Some(0));
    map.pin().reserve(1000);
    map.pin().shrink_to_fit();
    assert_eq!(FUSE.take(), Some(0));
    assert_eq!(drops.dropped(), 0);
}

/// Every third one panics when it is dropped.
struct Bomb(Tracked<u64>);

impl Drop for Bomb {
    fn drop(&mut self) {
        if self.0.value % 3 == 0 {
            unwind();
        }
    }
}

#[test]
fn panicking_destructors_do_not_stop_the_other_drops() {
    type Map = RcuHashMap<u64, Bomb, Masked>;
    let endings: [fn(Map); 2] = [drop, |map| drop(map.into_iter())];
    for ending in endings {
        let drops = Drops::new();
        let mut map = RcuHashMap::with_hasher(CONSTANT);
        map.extend((0..30).map(|n| (n, Bomb(drops.track(n)))));
        assert!(panics(|| ending(map)));
        assert_eq!(drops.dropped(), 30);
    }
}

#[test]
fn panicking_destructors_of_retired_entries_lose_nothing() {
    domain!(Private);
    within_timeout(|| {
        let drops = Drops::new();
        let mut map = RcuHashMap::new_in(Private);
        map.extend((0..30).map(|n| (n, Bomb(drops.track(n)))));
        map.pin().retain(|key, _| *key >= 10);
        map.pin().clear();
        Private::barrier();
        assert_eq!(drops.dropped(), 30);
    });
}

#[test]
fn panicking_destructors_in_a_half_moved_table_lose_nothing() {
    domain!(Private);
    type Map = RcuHashMap<u64, Bomb, Masked, Private>;
    let endings: [fn(Map); 2] = [|map| assert!(panics(|| drop(map))), |map| map.pin().clear()];
    within_timeout(move || {
        for ending in endings {
            let (drops, guard) = (Drops::new(), Private::read_lock());
            let map = Map::with_hasher_in(IDENTITY, Private);
            grow(&map, 256, |n| (n, Bomb(drops.track(n))));
            ending(map);
            drop(guard);
            Private::barrier();
            assert_eq!(drops.live(), 0);
        }
    });
}
