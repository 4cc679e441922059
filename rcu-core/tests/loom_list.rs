//! Loom models of the lists, on the real engine.

#![cfg(rcu_loom)]

#[path = "support/model_value.rs"]
mod model_value;

use std::sync::Arc;

use loom::thread;
use model_value::Value;
use rcu_core::{RcuHList, RcuList, rcu_barrier, rcu_read_lock};
use rcu_tree::model::Model;

fn list_of(numbers: &[u64]) -> Arc<RcuList<Value>> {
    Arc::new(numbers.iter().copied().map(Value::new).collect())
}

fn walk(list: &RcuList<Value>) -> Vec<u64> {
    list.iter(&rcu_read_lock()).map(Value::get).collect()
}

fn spawn_reader(list: &Arc<RcuList<Value>>) -> thread::JoinHandle<Vec<u64>> {
    let list = Arc::clone(list);
    thread::spawn(move || walk(&list))
}

/// The first entry hangs from the head, and the second from a node.
#[test]
fn replace_shows_old_or_new() {
    for (old, after) in [(1, [9, 2, 3]), (2, [1, 9, 3])] {
        Model::new().preemptions(2).check(move || {
            let list = list_of(&[1, 2, 3]);
            let reader = spawn_reader(&list);

            let mut cursor = list.lock();
            cursor.find(|value| value.get() == old);
            assert!(cursor.replace_current(Value::new(9)).is_ok());
            drop(cursor);
            rcu_barrier();

            let seen = reader.join().unwrap();
            assert!(seen == [1, 2, 3] || seen == after, "{seen:?}");
        });
    }
}

/// The removal gives readers a second way to an entry that was added just before it.
#[test]
fn delete_keeps_the_rest() {
    for doomed in [1, 2] {
        Model::new().preemptions(2).check(move || {
            let list = list_of(&[1, 2, 3]);
            let reader = spawn_reader(&list);

            let mut cursor = list.lock();
            cursor.find(|value| value.get() == doomed);
            assert!(cursor.insert_after(Value::new(9)).is_ok());
            assert!(cursor.remove_current());
            drop(cursor);
            rcu_barrier();

            let mut seen = reader.join().unwrap();
            assert!(seen.contains(&doomed) || seen.contains(&9), "{seen:?}");
            seen.retain(|&number| number != doomed && number != 9);
            assert_eq!(seen, [3 - doomed, 3]);
        });
    }
}

/// A reader on the first entry follows its link to the second, which is removed later.
#[test]
fn delete_of_neighbours_frees_neither_early() {
    Model::new().preemptions(2).check(|| {
        let list = list_of(&[1, 2, 3]);
        let reader = spawn_reader(&list);

        list.retain(|value| value.get() == 3);
        rcu_barrier();

        let seen = reader.join().unwrap();
        assert!(matches!(seen[..], [1, 2, 3] | [2, 3] | [3]), "{seen:?}");
    });
}

#[test]
fn writers_exclude_each_other() {
    Model::new().preemptions(3).check(|| {
        let list = list_of(&[1]);
        let other = Arc::clone(&list);
        let writer = thread::spawn(move || other.push_back(Value::new(2)));
        list.push_back(Value::new(3));
        writer.join().unwrap();

        let seen = walk(&list);
        assert!(matches!(seen[..], [1, 2, 3] | [1, 3, 2]), "{seen:?}");
    });
}

/// The reader may load the head after another writer's lock or unlock has rewritten it.
#[test]
fn locking_the_head_does_not_hide_a_publication() {
    Model::new().preemptions(2).check(|| {
        let list = Arc::new(RcuHList::new());
        let (for_writer, for_reader) = (Arc::clone(&list), Arc::clone(&list));
        let walk = |list: &RcuHList<_>| Vec::from_iter(list.iter(&rcu_read_lock()).map(Value::get));
        let writer = thread::spawn(move || for_writer.push_front(Value::new(1)));
        let reader = thread::spawn(move || walk(&for_reader));
        list.push_front(Value::new(2));
        writer.join().unwrap();

        let (seen, last) = (reader.join().unwrap(), walk(&list));
        assert!(matches!(last[..], [1, 2] | [2, 1]), "{last:?}");
        assert!(last.ends_with(&seen), "{seen:?} then {last:?}");
    });
}
