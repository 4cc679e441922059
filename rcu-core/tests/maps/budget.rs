//! What a map retires counts toward the memory budget.

use rcu_core::hash_map::Operation;
use rcu_core::{Domain, RcuHashMap, RcuHashSet, domain};

use crate::hashers::{IDENTITY, grow};
use crate::support::{wait_until, within_timeout};

#[test]
fn a_cleared_map_and_an_old_table_count_their_bytes() {
    domain!(Private);
    const LEN: u64 = 6_000;
    let counts_at_least = |bytes| {
        wait_until("it is counted", || Private::stats().backlog_bytes >= bytes);
    };
    within_timeout(move || {
        let map = RcuHashMap::with_capacity_in(LEN as usize, Private);
        (0..LEN).for_each(|key| _ = map.pin().insert(key, [0_u8; 500]));
        let view = map.pin();
        view.reserve(10 * LEN as usize);
        counts_at_least(LEN * 8);
        view.clear();
        counts_at_least(LEN * 500);
        drop(view);
        wait_until("it is freed", || Private::stats().backlog_bytes == 0);
    });
}

const MIB: usize = 1 << 20;

/// Claims to own so many mebibytes.
#[derive(PartialEq, Eq, Hash)]
struct Weighed(usize);

fn weigh<D: Domain>() {
    D::configure(|config| {
        config.weigh::<Weighed>(|it| it.0 * MIB);
        config.memory_budget = usize::MAX;
    })
    .unwrap();
}

/// The whole mebibytes that `write` adds to an empty backlog.
fn counted<D: Domain>(write: impl FnOnce()) -> usize {
    D::barrier();
    wait_until("all is freed", || D::stats().backlog_bytes == 0);
    let _guard = D::read_lock();
    write();
    // A barrier has every queue report what it has.
    drop(D::barrier_async());
    D::stats().backlog_bytes as usize / MIB
}

#[test]
fn every_write_counts_the_weighed_keys_and_values_that_it_retires_and_no_others() {
    domain!(Private);
    type Map = RcuHashMap<Weighed, Weighed, std::hash::RandomState, Private>;
    const KEY: Weighed = Weighed(1);
    const NEW: Weighed = Weighed(100);
    type Write = fn(&Map);
    let writes: [(Write, usize); 16] = [
        (|map| _ = map.pin().insert(KEY, NEW), 3),
        (|map| _ = map.pin().update(KEY, |_| NEW), 3),
        (|map| _ = map.pin().update_or_insert(KEY, |_| NEW, NEW), 3),
        (
            |map| _ = map.pin().compute(KEY, |_| Operation::<_, ()>::Insert(NEW)),
            3,
        ),
        (
            |map| _ = map.pin().compute(KEY, |_| Operation::<_, ()>::Remove),
            3,
        ),
        (|map| _ = map.pin().remove(&KEY), 3),
        (|map| _ = map.remove(&KEY, &map.owned_guard()), 3),
        (|map| _ = map.pin().remove_if(&KEY, |_, _| true), 3),
        (|mut map| map.extend([(KEY, NEW), (KEY, NEW)]), 104),
        (|map| map.pin().retain(|key, _| *key == KEY), 12),
        (|map| map.pin().clear(), 15),
        (|map| map.clear(&map.owned_guard()), 15),
        (|map| _ = map.pin().insert(NEW, NEW), 0),
        (|map| _ = map.pin().try_insert(KEY, NEW), 0),
        (|map| _ = map.pin().get_or_insert(KEY, NEW), 0),
        (|map| map.pin().reserve(100), 0),
    ];
    within_timeout(move || {
        weigh::<Private>();
        for (index, (write, mebibytes)) in writes.into_iter().enumerate() {
            let map = Map::from_iter([(KEY, Weighed(2)), (Weighed(4), Weighed(8))]);
            assert_eq!(
                counted::<Private>(|| write(&map)),
                mebibytes,
                "write {index}"
            );
        }
        let set = RcuHashSet::new_in(Private);
        (&set).extend([1, 2, 4, 8].map(Weighed));
        assert_eq!(counted::<Private>(|| _ = set.pin().insert(KEY)), 0);
        assert_eq!(counted::<Private>(|| _ = set.pin().remove(&KEY)), 1);
        assert_eq!(counted::<Private>(|| set.pin().retain(|it| it.0 > 2)), 2);
        assert_eq!(counted::<Private>(|| set.pin().clear()), 12);
    });
}

#[test]
fn an_old_table_counts_its_size_up_to_sixteen_mebibytes() {
    domain!(Private);
    let table_for = |capacity| {
        let map = RcuHashMap::<u64, (), _, _>::with_capacity_in(capacity, Private);
        counted::<Private>(|| map.pin().shrink_to_fit())
    };
    within_timeout(move || {
        weigh::<Private>();
        let small = table_for(1 << 19);
        assert!((5..=8).contains(&small), "{small} MiB");
        assert_eq!(table_for(1 << 21), 16, "it is four times as large");
    });
}

#[test]
fn a_clear_in_mid_resize_weighs_each_entry_once() {
    domain!(Private);
    within_timeout(|| {
        weigh::<Private>();
        let (map, mut len) = (RcuHashMap::with_hasher_in(IDENTITY, Private), 0);
        let mebibytes = counted::<Private>(|| {
            len = grow(&map, 256, |key| (key, Weighed(1))).count();
            map.pin().clear();
        });
        assert_eq!(mebibytes, len);
    });
}
