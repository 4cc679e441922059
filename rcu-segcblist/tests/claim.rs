//! A head has one owner at a time.

use std::ptr::NonNull;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use rcu_segcblist::{Batch, Callback, Entry, RcuHead, SegCbList};

fn claim(head: &RcuHead, callback: Option<Callback>, lazy: bool) -> Option<Entry> {
    // SAFETY: each test keeps its heads in place for as long as it uses their entries.
    unsafe { Entry::claim(NonNull::from(head), callback, lazy) }
}

fn never_called(_: NonNull<RcuHead>) {
    unreachable!("the list runs no callbacks");
}

#[test]
fn a_head_is_two_words_and_shows_whether_it_is_queued() {
    assert_eq!(size_of::<RcuHead>(), 2 * size_of::<usize>());
    let head = RcuHead::default();
    let entry = claim(&head, None, false).unwrap();
    assert_eq!(format!("{head:?}"), "RcuHead { queued: true }");
    entry.release();
    assert_eq!(format!("{head:?}"), "RcuHead { queued: false }");
}

#[test]
fn a_second_claim_fails_and_changes_nothing() {
    let heads = [RcuHead::new(), RcuHead::new()];
    let (mut list, mut batch) = (SegCbList::new(), Batch::new());
    for head in &heads {
        let entry = claim(head, Some(never_called), false).unwrap();
        assert!(claim(head, None, true).is_none(), "claimed but not queued");
        list.enqueue(entry);
    }
    assert!(heads.iter().all(|head| claim(head, None, true).is_none()));

    list.extract_pending(&mut batch);
    for head in &heads {
        let entry = batch.pop().unwrap();
        assert!(claim(head, None, true).is_none(), "popped but not released");
        assert!(!entry.is_lazy());
        let (pointer, callback) = entry.release();
        assert_eq!(pointer, NonNull::from(head));
        assert!(callback.is_some());
    }
}

#[test]
fn a_released_head_keeps_nothing_of_its_last_claim() {
    let head = RcuHead::new();
    claim(&head, Some(never_called), true).unwrap().release();
    let entry = claim(&head, None, false).unwrap();
    assert!(!entry.is_lazy());
    assert!(entry.release().1.is_none());
}

#[test]
fn racing_claims_have_one_winner() {
    const WINS_EACH: usize = if cfg!(miri) { 50 } else { 20_000 };
    let shared = Arc::new((RcuHead::new(), AtomicUsize::new(0)));
    let (finished, finishes) = mpsc::channel();
    let racers = [false, true].map(|lazy| {
        let (shared, finished) = (Arc::clone(&shared), finished.clone());
        thread::spawn(move || {
            let (head, wins) = &*shared;
            for _ in 0..WINS_EACH {
                let entry = loop {
                    match claim(head, lazy.then_some(never_called), lazy) {
                        Some(entry) => break entry,
                        None => thread::yield_now(),
                    }
                };
                // ORDERING: only the claim orders these two, so a second winner loses a count.
                wins.store(wins.load(Relaxed) + 1, Relaxed);
                assert_eq!(entry.is_lazy(), lazy);
                assert_eq!(entry.release().1.is_some(), lazy);
            }
            finished.send(()).unwrap();
        })
    });
    drop(finished);
    for _ in &racers {
        finishes
            .recv_timeout(Duration::from_secs(120))
            .expect("a racer failed or hung");
    }
    for racer in racers {
        racer.join().unwrap();
    }
    assert_eq!(shared.1.load(Relaxed), 2 * WINS_EACH);
}
