// A program written for dashmap. Its includer says what `Map` is.

use std::hash::{Hash, Hasher, RandomState};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Barrier, mpsc};
use std::thread;

use crate::support::{Drops, within_timeout};

const THREADS: usize = 4;

fn sorted<K: Ord + Hash + Clone, V: Ord + Clone>(map: &Map<K, V>) -> Vec<(K, V)> {
    let copy = |entry: RefMulti<'_, K, V>| (entry.key().clone(), entry.value().clone());
    let mut pairs = Vec::from_iter(map.iter().map(copy));
    pairs.sort();
    pairs
}

fn on_threads(work: impl Fn(usize) + Sync) {
    let (start, work) = (&Barrier::new(THREADS), &work);
    thread::scope(|scope| {
        for index in 0..THREADS {
            scope.spawn(move || {
                start.wait();
                work(index);
            });
        }
    });
}

#[test]
fn constructors_make_empty_maps() {
    let maps: [Map<u8, u8>; 5] = [
        Map::new(),
        Map::default(),
        Map::with_hasher(RandomState::new()),
        Map::with_capacity(100),
        Map::with_capacity_and_hasher(100, RandomState::new()),
    ];
    for map in &maps {
        assert!(map.is_empty() && map.get(&1).is_none() && map.iter().next().is_none());
        map.clear();
        assert_eq!((map.len(), map.remove(&1)), (0, None));
    }
    assert!(maps[3].capacity() >= 100 && maps[4].capacity() >= 100);
    maps[3].shrink_to_fit();
    assert_eq!(maps[3].capacity(), 0);
}

#[test]
fn keys_are_found_by_a_borrowed_form() {
    let map = Map::new();
    assert_eq!(map.insert("a".to_owned(), 1), None);
    assert_eq!(map.insert("a".to_owned(), 2), Some(1));
    assert!(map.contains_key("a") && !map.contains_key("b"));
    *map.get_mut("a").unwrap() += 1;
    map.alter("a", |key, value| value + key.len());
    map.alter("b", |_, _| unreachable!());
    assert_eq!(map.view("a", |_, value| *value), Some(4));
    assert_eq!(map.view("b", |_, value| *value), None);
    assert_eq!(map.remove_if("a", |_, value| *value == 5), None);
    let add_one = |_: &String, value: &mut usize| {
        *value += 1;
        *value == 6
    };
    assert_eq!(map.remove_if_mut("a", add_one), None);
    assert_eq!(map.remove_if_mut("a", add_one), Some(("a".to_owned(), 6)));
    assert_eq!((map.remove("a"), map.len()), (None, 0));
}

#[test]
fn references_show_and_change_their_entry() {
    let map = Map::new();
    map.insert(1, ("one".to_owned(), vec![1]));
    let mut entry: RefMut<'_, _, _> = map.get_mut(&1).unwrap();
    entry.value_mut().1.push(2);
    let (key, value) = entry.pair_mut();
    value.1.push(key + 2);
    let entry: Ref<'_, _, _> = entry.downgrade();
    assert!(map.try_get(&1).is_present() && map.try_get_mut(&1).is_locked());
    assert_eq!(entry.pair(), (&1, &("one".to_owned(), vec![1, 2, 3])));

    let entry = entry.try_map(|value| value.1.get(3)).unwrap_err();
    let word: MappedRef<'_, _, _, String> = entry.map(|value| &value.0);
    assert_eq!((word.key(), word.to_string()), (&1, "one".to_owned()));
    assert!(map.try_get_mut(&1).is_locked());
    drop(word);

    let numbers = map.get_mut(&1).unwrap().map(|value| &mut value.1);
    let numbers = numbers.try_map(|numbers| numbers.get_mut(3)).unwrap_err();
    *numbers.try_map(|numbers| numbers.first_mut()).unwrap() = 0;
    assert_eq!(map.get(&1).unwrap().1, [0, 2, 3]);
}

#[test]
fn attempts_say_why_they_fail() {
    let map = Map::new();
    assert!(matches!(map.try_get(&1), TryResult::Absent));
    assert!(map.try_get_mut(&1).is_absent());
    let vacant = map.try_entry(1).unwrap();
    assert!(matches!(map.try_get(&1), TryResult::Locked));
    let writer = vacant.or_insert("one");
    assert!(map.try_get_mut(&1).try_unwrap().is_none() && map.try_entry(1).is_none());
    drop(writer);
    let reader = map.try_get(&1).unwrap();
    assert!(matches!(map.try_get(&1), TryResult::Present(second) if *second == *reader));
    assert!(map.try_get_mut(&1).is_locked() && map.try_entry(1).is_none());
}

#[test]
fn entries_insert_change_and_remove() {
    let map = Map::new();
    assert_eq!(*map.entry(1).and_modify(|n| *n += 1).or_insert(10), 10);
    assert_eq!(*map.entry(1).and_modify(|n| *n += 1).or_insert(10), 11);
    assert_eq!(*map.entry(1).or_insert_with(|| unreachable!()), 11);
    assert_eq!(*map.entry(2).or_default(), 0);
    assert_eq!(
        map.entry(3).or_try_insert_with(|| Err("no")).err(),
        Some("no")
    );
    assert_eq!((map.entry(4).into_key(), map.entry(1).into_key()), (4, 1));
    assert_eq!(*map.entry(2).insert(20), 20);
    assert_eq!(map.entry(5).insert_entry(50).remove_entry(), (5, 50));
    assert_eq!(sorted(&map), [(1, 11), (2, 20)]);

    let Entry::Occupied(mut occupied) = map.entry(1) else {
        panic!()
    };
    *occupied.get_mut() += 1;
    assert_eq!(
        (occupied.insert(13), occupied.key(), occupied.get()),
        (12, &1, &13)
    );
    assert_eq!(occupied.remove(), 13);
    let Entry::Vacant(vacant) = map.entry(1) else {
        panic!()
    };
    assert_eq!(*vacant.key(), 1);
    *vacant.insert(14) += 1;
    assert_eq!((sorted(&map), map.len()), (vec![(1, 15), (2, 20)], 2));
}

#[test]
fn the_first_of_equal_keys_is_the_one_kept() {
    #[derive(Clone, Eq)]
    struct Tagged(&'static str);

    impl PartialEq for Tagged {
        fn eq(&self, _: &Self) -> bool {
            true
        }
    }

    impl Hash for Tagged {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }

    let map = Map::new();
    map.insert(Tagged("first"), 1);
    map.insert(Tagged("second"), 2);
    assert_eq!(map.entry(Tagged("third")).insert(3).key().0, "first");
    assert_eq!(map.entry(Tagged("fourth")).into_key().0, "fourth");
    assert_eq!(map.remove(&Tagged("fifth")).unwrap().0.0, "first");
}

#[test]
fn whole_maps_are_walked_copied_and_consumed() {
    let mut map: Map<u32, u32> = (0..500).map(|n| (n, n)).collect();
    map.extend((500..1000).map(|n| (n, n)));
    let double = |mut entry: RefMutMulti<'_, u32, u32>| *entry *= 2;
    map.iter_mut().for_each(double);
    map.alter_all(|key, value| key + value);
    let copy = map.clone();
    map.retain(|key, value| {
        *value += 1;
        *key < 2
    });
    map.shrink_to_fit();
    assert_eq!(sorted(&map), [(0, 1), (1, 4)]);
    assert_eq!((&map).into_iter().map(|entry| *entry).sum::<u32>(), 5);
    map.remove(&0);
    assert_eq!(format!("{map:?}"), "{1: 4}");

    let mut pairs = Vec::from_iter(copy);
    pairs.sort();
    assert!(pairs.into_iter().eq((0..1000).map(|n| (n, 3 * n))));
}

#[test]
fn values_leave_at_once() {
    let (map, drops) = (Map::new(), Drops::new());
    (0..10).for_each(|key| _ = map.insert(key, drops.track(key)));
    map.insert(0, drops.track(0));
    assert_eq!(drops.live(), 10);
    map.remove(&0);
    assert_eq!(drops.live(), 9);
    map.retain(|key, _| *key > 4);
    assert_eq!(drops.live(), 5);
    map.clear();
    assert_eq!(drops.live(), 0);
    map.insert(0, drops.track(0));
    drop(map);
    assert_eq!(drops.live(), 0);
}

#[test]
fn a_pending_request_is_answered_once() {
    within_timeout(|| {
        let pending = Map::new();
        let replies = Vec::from_iter((0..1000).map(|id| {
            let (reply, receiver) = tokio::sync::oneshot::channel();
            pending.insert(id, reply);
            receiver
        }));
        let answered = AtomicUsize::new(0);
        on_threads(|_| {
            for (id, reply) in (0..1000).filter_map(|id| pending.remove(&id)) {
                reply.send(id).unwrap();
                answered.fetch_add(1, SeqCst);
            }
        });
        assert_eq!((answered.into_inner(), pending.len()), (1000, 0));
        assert!(
            replies
                .into_iter()
                .map(|mut it| it.try_recv().unwrap())
                .eq(0..1000)
        );
    });
}

#[test]
fn a_loader_runs_once_among_racing_threads() {
    within_timeout(|| {
        let (map, loads) = (Map::new(), AtomicUsize::new(0));
        on_threads(|_| {
            for key in 0..500 {
                let load = || {
                    loads.fetch_add(1, SeqCst);
                    if key % 16 == 0 {
                        thread::yield_now();
                    }
                    key
                };
                assert_eq!(*map.entry(key).or_insert_with(load), key);
            }
        });
        assert_eq!((loads.into_inner(), map.len()), (500, 500));
    });
}

#[test]
fn no_subscription_is_lost_with_an_empty_topic() {
    within_timeout(|| {
        let topics = Map::<usize, Vec<usize>>::new();
        on_threads(|subscriber| {
            for topic in (0..3).cycle().take(10_000) {
                topics.entry(topic).or_default().push(subscriber);
                let mut subscribers = topics.get_mut(&topic).expect("the topic was lost");
                let place = subscribers.iter().position(|it| *it == subscriber);
                subscribers.swap_remove(place.expect("the subscription was lost"));
                drop(subscribers);
                topics.remove_if(&topic, |_, subscribers| subscribers.is_empty());
            }
        });
        assert!(topics.is_empty());
    });
}

#[test]
fn no_count_is_lost_to_a_sweep() {
    within_timeout(|| {
        let (counts, (sweep, swept)) = (Map::<usize, usize>::new(), mpsc::channel());
        on_threads(|index| {
            for key in (0..50).cycle().take(10_000) {
                *counts.entry(key).or_default() += 1;
                match (index, key) {
                    (0, 0) => counts.retain(|_, count| sweep.send(*count).is_err()),
                    (1, _) => _ = counts.remove(&key).map(|(_, count)| sweep.send(count)),
                    (2, 0) => counts.shrink_to_fit(),
                    _ => {}
                }
            }
        });
        let left = counts.into_iter().map(|(_, count)| count);
        assert_eq!(
            swept.try_iter().chain(left).sum::<usize>(),
            THREADS * 10_000
        );
    });
}
