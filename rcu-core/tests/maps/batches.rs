//! `get_many` and `contains_many`.

use rcu_core::{RcuHashMap, RcuHashSet};

use crate::hashers::{CLUSTERED, IDENTITY};

#[test]
fn any_number_of_keys_is_answered_in_order() {
    for hasher in [IDENTITY, CLUSTERED] {
        let map = RcuHashMap::with_hasher(hasher);
        assert!(map.pin().get_many(&[1]).eq([None]));
        (&map).extend((0..100_u64).map(|key| (2 * key, key)));
        let view = map.pin();
        for count in (0..70).chain([1000]) {
            let keys = Vec::from_iter((0..count).map(|n| n * 7 % 300));
            let expected = |key: &u64| (key % 2 == 0 && *key < 200).then_some(key / 2);
            let answers = view.get_many(&keys).map(Option::<&u64>::copied);
            assert!(answers.eq(keys.iter().map(expected)), "{count} keys");
        }
    }
}

#[test]
fn keys_may_be_borrowed_forms_and_the_answers_outlive_them() {
    let map = RcuHashMap::from([("a".to_owned(), 1)]);
    let (view, guard) = (map.pin(), map.guard());
    let (from_view, from_map): (Vec<_>, Vec<_>) = {
        let line = String::from("b a a");
        (
            view.get_many(line.split(' ')).collect(),
            map.get_many(line.split(' '), &guard).collect(),
        )
    };
    assert_eq!(from_view, [None, Some(&1), Some(&1)]);
    assert_eq!(from_map, from_view);

    let set = RcuHashSet::from(["a".to_owned()]);
    assert!(set.pin().contains_many(["a", "b"]).eq([true, false]));
}

#[test]
fn each_answer_is_as_of_its_turn_even_with_endless_keys() {
    let map = RcuHashMap::new();
    let view = map.pin();
    let mut answers = view.get_many(std::iter::repeat(&0));
    assert_eq!(answers.next(), Some(None));
    for value in 0..200 {
        // The other keys resize the table under the batch.
        view.insert(value + 1, value);
        view.insert(0, value);
        assert_eq!(answers.next(), Some(Some(&value)));
    }
    view.clear();
    assert_eq!(answers.next(), Some(None));
}

#[test]
fn the_size_hint_counts_the_keys_taken_ahead() {
    let (map, keys) = (RcuHashMap::from([(1, 1)]), [1; 50]);
    let view = map.pin();
    let mut answers = view.get_many(&keys);
    for left in (0..50).rev() {
        answers.next();
        assert_eq!(answers.size_hint(), (left, Some(left)));
    }
}
