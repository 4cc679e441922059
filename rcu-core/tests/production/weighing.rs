//! `Config::weigh`. Values only claim to be large, so no meter can see them.

use std::sync::Arc;

use rcu_core::{
    Domain, RcuCell, RcuHList, RcuHashMap, RcuHashSet, RcuList, RcuOption, RcuPtr, domain,
};

use crate::fixtures::Parked;
use crate::support::{Drops, wait_until, within_timeout};

const MIB: usize = 1 << 20;

/// So many mebibytes.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Mapped(usize);

impl Drop for Mapped {
    fn drop(&mut self) {}
}

fn weigh_mapped<D: Domain>() {
    D::configure(|config| config.weigh::<Mapped>(|it| it.0 * MIB)).unwrap();
}

/// Checks the whole mebibytes that `write` adds to the backlog, and that they leave it again.
#[track_caller]
fn assert_counts<D: Domain>(mebibytes: usize, write: impl FnOnce()) {
    let reader = Parked::reader::<D>();
    write();
    // The barrier has every queue report what it has.
    let barrier = D::barrier_async();
    assert_eq!(D::stats().backlog_bytes as usize / MIB, mebibytes);
    drop((reader, barrier));
    wait_until("it is freed", || D::stats().backlog_bytes == 0);
}

#[test]
fn cells_and_pointers_count_a_weighed_value() {
    domain!(D);
    within_timeout(|| {
        weigh_mapped::<D>();
        let cell = RcuCell::new_in(Mapped(1), D);
        assert_counts::<D>(1, || cell.store(Mapped(2)));
        assert_counts::<D>(2, || drop(cell.swap(Mapped(3))));
        let option = RcuOption::new_in(Some(Arc::new(Mapped(4))), D);
        assert_counts::<D>(4, || drop(option.take()));
        let pointer = RcuPtr::new_in(Box::new(Mapped(5)), D);
        assert_counts::<D>(5, || drop(pointer.assign(Box::new(Mapped(6)))));
        assert_counts::<D>(6, || pointer.take().unwrap().call_rcu(drop));
    });
}

#[test]
fn lists_count_each_weighed_entry() {
    domain!(D);
    within_timeout(|| {
        weigh_mapped::<D>();
        let (list, hlist) = (RcuList::new_in(D), RcuHList::new_in(D));
        for size in 1..=4 {
            list.push_back(Mapped(size));
            hlist.push_front(Mapped(size));
        }
        assert_counts::<D>(1, || {
            assert!(list.lock().replace_current(Mapped(5)).is_ok())
        });
        assert_counts::<D>(14, || list.clear());
        assert_counts::<D>(10, || hlist.clear());
    });
}

#[test]
fn maps_and_sets_count_weighed_keys_and_values() {
    domain!(D);
    within_timeout(|| {
        weigh_mapped::<D>();
        let (map, set) = (RcuHashMap::new_in(D), RcuHashSet::new_in(D));
        for size in 1..=3 {
            map.pin().insert(Mapped(size), Mapped(2 * size));
            set.pin().insert(Mapped(size));
        }
        assert_counts::<D>(3, || _ = map.pin().insert(Mapped(1), Mapped(7)));
        assert_counts::<D>(6, || _ = map.pin().remove(&Mapped(2)));
        assert_counts::<D>(2, || _ = set.pin().remove(&Mapped(2)));
        assert_counts::<D>(17, || map.pin().clear());
        assert_counts::<D>(4, || set.pin().clear());
    });
}

#[test]
fn a_type_may_be_unsized_or_have_no_destructor() {
    domain!(D);
    within_timeout(|| {
        D::configure(|config| {
            config.weigh::<str>(|it| it.len() * MIB);
            config.weigh::<u8>(|&it| usize::from(it) * MIB);
        })
        .unwrap();
        let text = RcuCell::<str, _>::from_arc_in("abc".into(), D);
        assert_counts::<D>(3, || text.store(Arc::<str>::from("")));
        assert_counts::<D>(7, || RcuCell::new_in(7_u8, D).store(0));
    });
}

#[test]
fn a_weigher_serves_one_type_in_one_domain_until_it_is_replaced() {
    domain!(D);
    domain!(Other);
    within_timeout(|| {
        weigh_mapped::<D>();
        assert_counts::<Other>(0, || RcuCell::new_in(Mapped(1), Other).store(Mapped(0)));
        assert_counts::<D>(0, || RcuCell::new_in(Some(Mapped(1)), D).store(None));

        let write = || RcuCell::new_in(Mapped(1), D).store(Mapped(0));
        let refused = D::configure(|config| {
            config.weigh::<Mapped>(|_| 9 * MIB);
            config.memory_budget = 0;
        });
        assert!(refused.is_err());
        assert_counts::<D>(1, write);
        D::configure(|config| config.weigh::<Mapped>(|_| 2 * MIB)).unwrap();
        assert_counts::<D>(2, write);
    });
}

#[test]
fn an_absurd_weight_leaves_the_backlog_as_it_was() {
    domain!(D);
    within_timeout(|| {
        D::configure(|config| config.weigh::<Mapped>(|_| usize::MAX)).unwrap();
        let (map, reader) = (RcuHashMap::new_in(D), Parked::reader::<D>());
        (0..3).for_each(|_| _ = map.pin().insert(Mapped(0), Mapped(0)));
        assert!(D::stats().backlog_bytes >= u64::from(u32::MAX));
        drop(reader);
        wait_until("it is freed", || D::stats().backlog_bytes == 0);
    });
}

#[test]
fn a_weigher_that_panics_loses_nothing() {
    domain!(D);
    fn refuse<T>(_: &T) -> usize {
        std::panic::resume_unwind(Box::new("on purpose"))
    }
    fn weigh_like<T: 'static>(_: &T) {
        D::configure(|config| config.weigh::<T>(refuse)).unwrap();
    }
    within_timeout(|| {
        let drops = Drops::new();
        let value = || drops.track(());
        weigh_like(&value());
        let (cell, list) = (RcuCell::new_in(value(), D), RcuList::new_in(D));
        let map = RcuHashMap::new_in(D);
        cell.store(value());
        list.push_back(value());
        list.clear();
        (0..2).for_each(|_| _ = map.pin().insert(0, value()));
        map.pin().clear();
        D::barrier();
        assert_eq!((drops.live(), D::stats().callbacks_panicked), (1, 4));
    });
}
