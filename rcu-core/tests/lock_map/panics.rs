//! A panic in the user's code leaves no key locked, and loses nothing else.

use std::hash::{Hash, Hasher};

use rcu_core::RcuLockMap;

use crate::support::{Drops, Tracked, panic_message, within_timeout};

#[test]
fn a_loader_leaves_no_entry() {
    within_timeout(|| {
        let map = RcuLockMap::new();
        assert_eq!(
            panic_message(|| map.entry(0).or_insert_with(|| panic!("no"))),
            "no"
        );
        assert!(map.is_empty() && map.try_get(&0).is_absent());
        assert_eq!(*map.entry(0).or_insert(1), 1);
    });
}

#[test]
fn a_closure_leaves_the_value_as_it_stood() {
    within_timeout(|| {
        let map = RcuLockMap::<_, _>::from_iter([(0, 0)]);
        let add_and_panic = |value: &mut u32| -> bool {
            *value += 1;
            panic!("no")
        };
        panic_message(|| map.retain(|_, value| add_and_panic(value)));
        panic_message(|| map.remove_if_mut(&0, |_, value| add_and_panic(value)));
        panic_message(|| map.entry(0).and_modify(|value| _ = add_and_panic(value)));
        panic_message(|| map.view(&0, |_, _| panic!("no")));
        assert_eq!(map.remove(&0), Some((0, 3)));
    });
}

#[test]
fn alter_removes_the_key_whose_value_it_lost() {
    within_timeout(|| {
        let (map, drops) = (RcuLockMap::new(), Drops::new());
        (0..3).for_each(|key| _ = map.insert(key, drops.track(key)));
        map.alter(&0, |_, value| {
            assert!(map.contains_key(&0) && map.len() == 3);
            value
        });
        panic_message(|| map.alter(&0, |_, _| panic!("no")));
        assert!(map.try_get(&0).is_absent());
        panic_message(|| map.alter_all(|_, _| panic!("no")));
        assert_eq!((map.len(), drops.live()), (1, 1));
    });
}

#[test]
fn a_key_that_cannot_be_cloned_or_compared_stays() {
    #[derive(Eq)]
    struct Fragile(bool);

    impl PartialEq for Fragile {
        fn eq(&self, other: &Self) -> bool {
            assert!(!self.0 && !other.0, "cannot compare");
            true
        }
    }

    impl Hash for Fragile {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }

    impl Clone for Fragile {
        fn clone(&self) -> Self {
            panic!("cannot clone")
        }
    }

    within_timeout(|| {
        let (map, drops) = (RcuLockMap::new(), Drops::new());
        map.insert(Fragile(false), drops.track(1));
        assert_eq!(
            panic_message(|| map.remove(&Fragile(false))),
            "cannot clone"
        );
        assert_eq!(
            panic_message(|| map.insert(Fragile(true), drops.track(2))),
            "cannot compare"
        );
        assert_eq!(
            (map.get_mut(&Fragile(false)).unwrap().value, drops.live()),
            (1, 1)
        );
    });
}

#[test]
fn destructors_do_not_stop_the_others() {
    struct Bomb(#[expect(dead_code, reason = "it counts the drop")] Tracked);

    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("no");
        }
    }

    within_timeout(|| {
        let drops = Drops::new();
        let map = RcuLockMap::<_, _>::from_iter((0..20).map(|key| (key, Bomb(drops.track(key)))));
        panic_message(|| map.clear());
        assert_eq!(
            (map.len(), map.iter_mut().count(), drops.live()),
            (19, 19, 19)
        );
        panic_message(|| drop(map));
        assert_eq!(drops.live(), 0);
    });
}
