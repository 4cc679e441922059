//! When and where keys and values are dropped.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, LazyLock};

use rcu_core::{Domain, RcuLockMap, domain};

use crate::support::{Drops, within_timeout};

#[test]
fn a_reader_delays_the_keys_but_not_the_values() {
    domain!(Private);
    within_timeout(|| {
        let (map, drops, key) = (RcuLockMap::new_in(Private), Drops::new(), Arc::new(()));
        let guard = Private::read_lock();
        (0..100).for_each(|n| _ = map.insert((n, key.clone()), drops.track(n)));
        map.clear();
        assert_eq!((drops.live(), Arc::strong_count(&key)), (0, 101));
        drop(guard);
        Private::barrier();
        assert_eq!(Arc::strong_count(&key), 1);
    });
}

#[test]
fn a_destructor_may_use_its_own_key_and_wait_for_a_grace_period() {
    domain!(Private);
    static MAP: LazyLock<RcuLockMap<u8, Reentrant, std::hash::RandomState, Private>> =
        LazyLock::new(RcuLockMap::default);
    static DROPS: AtomicUsize = AtomicUsize::new(0);

    struct Reentrant;

    impl Drop for Reentrant {
        fn drop(&mut self) {
            drop(MAP.entry(0));
            Private::synchronize();
            DROPS.fetch_add(1, SeqCst);
        }
    }

    let writes: [fn(); 3] = [
        || _ = MAP.remove(&0),
        || MAP.retain(|_, _| false),
        || MAP.clear(),
    ];
    within_timeout(move || {
        for write in writes {
            MAP.insert(0, Reentrant);
            MAP.insert(0, Reentrant);
            write();
        }
    });
    assert_eq!(DROPS.load(SeqCst), 6);
}

#[test]
fn a_half_consumed_map_drops_the_rest() {
    let (drops, key) = (Drops::new(), Arc::new(()));
    let pairs = (0..100).map(|n| ((n, key.clone()), drops.track(n)));
    let mut pairs = RcuLockMap::<_, _>::from_iter(pairs).into_iter();
    pairs.by_ref().take(40).for_each(drop);
    assert_eq!((pairs.len(), drops.live()), (60, 60));
    drop(pairs);
    assert_eq!((drops.live(), Arc::strong_count(&key)), (0, 1));
}

#[test]
fn a_removed_key_is_weighed_and_its_value_is_not() {
    domain!(Private);
    static WEIGHED: AtomicUsize = AtomicUsize::new(0);

    let configured = Private::configure(|config| {
        config.weigh::<String>(|text| {
            WEIGHED.fetch_add(text.len(), SeqCst);
            text.len()
        });
    });
    configured.unwrap();
    let map = RcuLockMap::new_in(Private);
    map.insert("key".to_owned(), "a longer value".to_owned());
    map.remove("key");
    assert_eq!(WEIGHED.load(SeqCst), 3);
}

#[test]
fn a_reference_may_be_dropped_as_its_thread_exits() {
    static MAP: LazyLock<RcuLockMap<u8, u8>> = LazyLock::new(RcuLockMap::new);
    thread_local!(static KEPT: std::cell::Cell<Option<Entry>> = const { std::cell::Cell::new(None) });
    type Entry = rcu_core::lock_map::Entry<'static, u8, u8>;

    within_timeout(|| {
        let keep = || KEPT.with(|kept| kept.set(Some(MAP.entry(0))));
        std::thread::spawn(keep).join().unwrap();
        assert!(MAP.get(&0).is_none());
    });
}
