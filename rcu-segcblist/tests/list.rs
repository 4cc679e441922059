//! What the kernel trace leaves out: moves, open batches, transfers by hand and misuse.

mod common;

use std::iter;
use std::panic::{self, AssertUnwindSafe};

use common::Pool;
use rcu_segcblist::{Batch, GpSeq, SegCbList};

const FULL: &str = "done=1 wait=2@8 next_ready=3@12 next=4 len=4 lazy=2";
const EMPTY: &str = "done=- wait=- next_ready=- next=- len=0 lazy=0";

/// A list in the state `FULL`. Even ids are lazy.
fn full_list(pool: &mut Pool) -> SegCbList {
    let mut list = SegCbList::new();
    for id in 1..=3 {
        list.enqueue(pool.entry(id, id % 2 == 0));
        assert!(list.accelerate(GpSeq::from_raw(4 * id)));
        list.advance(GpSeq::from_raw(4));
    }
    list.enqueue(pool.entry(4, true));
    list
}

fn drain(batch: &mut Batch, pool: &Pool) -> String {
    pool.ids(iter::from_fn(|| batch.pop()).map(|entry| entry.release().0))
}

#[test]
fn a_list_works_after_moving_to_the_heap_and_another_thread() {
    let mut pool = Pool::default();
    let mut boxed = Box::new(full_list(&mut pool));
    assert_eq!(pool.describe(&boxed), FULL);
    let entry = pool.entry(5, false);
    let mover = std::thread::spawn(move || {
        boxed.enqueue(entry);
        boxed.advance(GpSeq::from_raw(8));
        *boxed
    });
    let list = mover.join().unwrap();
    assert_eq!(
        pool.describe(&list),
        "done=1,2 wait=3@12 next_ready=- next=4,5 len=5 lazy=2"
    );
}

#[test]
fn queries_follow_an_entry_through_the_segments() {
    let queries = |list: &SegCbList| {
        [
            list.has_unlabelled(),
            list.has_pending(),
            list.has_ready(),
            list.is_empty(),
        ]
    };
    let (mut pool, mut list, mut batch) = (Pool::default(), SegCbList::new(), Batch::new());
    assert_eq!(queries(&list), [false, false, false, true]);
    list.enqueue(pool.entry(1, false));
    assert_eq!(queries(&list), [true, true, false, false]);
    list.accelerate(GpSeq::INITIAL.snap());
    assert_eq!(queries(&list), [false, true, false, false]);
    list.advance(GpSeq::INITIAL.snap());
    assert_eq!(queries(&list), [false, false, true, false]);
    list.extract_done(&mut batch);
    assert_eq!(drain(&mut batch, &pool), "1");
    assert_eq!(
        queries(&list),
        [false; 4],
        "an unsettled batch still counts"
    );
    list.insert_count(&mut batch);
    assert_eq!(queries(&list), [false, false, false, true]);
}

#[test]
fn a_batch_can_be_topped_up_and_settled_piecemeal() {
    let (mut pool, mut batch) = (Pool::default(), Batch::new());
    let mut list = full_list(&mut pool);
    list.extract_done(&mut batch);
    list.advance(GpSeq::from_raw(12));
    list.extract_done(&mut batch);
    for (id, counts) in [("1", (3, 2)), ("2", (2, 1)), ("3", (1, 1))] {
        assert_eq!(pool.ids(iter::once(batch.pop().unwrap().release().0)), id);
        list.insert_count(&mut batch);
        list.insert_count(&mut batch); // The tally is zero now.
        assert_eq!((list.len(), list.lazy_len()), counts);
    }
    assert!(batch.is_empty());
}

#[test]
fn a_marker_cannot_overtake_a_batch_in_flight() {
    let (mut pool, mut list, mut batch) = (Pool::default(), SegCbList::new(), Batch::new());
    let marker = list.entrain(pool.entry(9, false)).unwrap_err();
    list.enqueue(pool.entry(1, false));
    list.extract_pending(&mut batch);
    list.entrain(marker).unwrap();
    list.insert_done(&mut batch);
    assert_eq!(
        pool.describe(&list),
        "done=1,9 wait=- next_ready=- next=- len=2 lazy=0"
    );
}

#[test]
fn entries_and_counts_move_to_another_list_in_steps() {
    let (mut pool, mut batch) = (Pool::default(), Batch::new());
    let (mut source, mut target) = (full_list(&mut pool), SegCbList::new());
    source.extract_done(&mut batch);
    source.extract_pending(&mut batch);
    target.insert_pending(&mut batch);
    assert!(target.check_invariants().is_err(), "the counts lag behind");
    source.extract_count(&mut batch);
    target.insert_count(&mut batch);
    assert_eq!(target.check_invariants(), Ok(()));
    assert_eq!(pool.describe(&source), EMPTY);
    assert_eq!(
        pool.describe(&target),
        "done=- wait=- next_ready=- next=1,2,3,4 len=4 lazy=2"
    );
}

#[test]
fn a_popped_entry_brings_no_neighbour_along() {
    let (mut pool, mut batch, mut other) = (Pool::default(), Batch::new(), SegCbList::new());
    full_list(&mut pool).extract_pending(&mut batch);
    other.enqueue(batch.pop().unwrap());
    assert_eq!(
        pool.describe(&other),
        "done=- wait=- next_ready=- next=2 len=1 lazy=1"
    );
    assert_eq!(drain(&mut batch, &pool), "3,4");
}

#[test]
fn settling_with_the_wrong_list_panics_and_loses_nothing() {
    let (mut pool, mut batch) = (Pool::default(), Batch::new());
    let (mut list, mut stranger) = (full_list(&mut pool), SegCbList::new());
    list.extract_done(&mut batch);
    assert_eq!(drain(&mut batch, &pool), "1");
    let panic = panic::catch_unwind(AssertUnwindSafe(|| stranger.insert_count(&mut batch)));
    let message = panic.unwrap_err().downcast::<String>().unwrap();
    assert!(message.contains("does not count its entries"), "{message}");
    assert_eq!(pool.describe(&stranger), EMPTY);
    list.insert_count(&mut batch);
    assert_eq!(list.len(), 3);
}
