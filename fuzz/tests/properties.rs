//! Runs each fuzz driver on seeded random bytes.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{iter, panic, thread};

use rcu_fuzz::Reached;

const MAX_INPUT_LEN: usize = 1024;
const TIMEOUT_PER_INPUT: Duration = Duration::from_secs(120);

/// Runs `driver` on one input for each seed, and checks that they reach all the `hard_cases`.
fn check(driver: fn(&[u8]) -> Reached, seeds: u64, hard_cases: &[&str]) {
    let (sender, results) = mpsc::channel();
    let worker = thread::spawn(move || {
        for seed in 0..seeds {
            let mut rng = fastrand::Rng::with_seed(seed);
            let len = rng.u32(..MAX_INPUT_LEN as u32) as usize;
            let bytes: Vec<_> = iter::repeat_with(|| rng.u8(..)).take(len).collect();
            sender.send(driver(&bytes)).unwrap();
        }
    });
    let mut reached = Reached::new();
    for seed in 0..seeds {
        match results.recv_timeout(TIMEOUT_PER_INPUT) {
            Ok(more) => reached.extend(more),
            Err(RecvTimeoutError::Timeout) => panic!("seed {seed} hangs"),
            Err(RecvTimeoutError::Disconnected) => {
                eprintln!("seed {seed} fails");
                break;
            }
        }
    }
    worker
        .join()
        .unwrap_or_else(|cause| panic::resume_unwind(cause));
    for case in hard_cases {
        assert!(reached.contains(case), "no input reached `{case}`");
    }
    driver(&[]);
}

#[test]
fn segmented_list_matches_a_vector() {
    let hard_cases = [
        "four segments",
        "marker behind a batch",
        "merge of busy lists",
        "no room for a label",
        "second claim",
        "wrap",
    ];
    check(rcu_fuzz::segcblist::run, 300, &hard_cases);
}

#[test]
fn tree_clears_exactly_at_the_last_owed_report() {
    let hard_cases = [
        "cleared behind a scan's back",
        "cleared by a leave",
        "covered request",
        "four levels",
        "join in a grace period",
        "new root in a grace period",
        "wrap",
    ];
    check(rcu_fuzz::tree::run, 300, &hard_cases);
}

#[test]
fn lists_match_a_vector() {
    let hard_cases = [
        "hlist",
        "list",
        "panic in retain",
        "stale position",
        "value kept back",
        "value kept by an array",
        "walk on from an unlinked entry",
    ];
    check(rcu_fuzz::list::run, 200, &hard_cases);
}

#[test]
fn map_matches_std() {
    let hard_cases = [
        "clear or second resize of a half-moved table",
        "closure writes its own key",
        "growth",
        "long chain",
        "panic in a write",
        "panic in the drop of a half-moved table",
        "shrinking",
        "value kept back",
        "value kept by an array",
        "walk of a half-moved table",
        "write with a fuse to a half-moved table",
        "walk over an old table",
    ];
    check(rcu_fuzz::map::run, 150, &hard_cases);
}

#[test]
fn set_matches_std() {
    check(
        rcu_fuzz::set::run,
        60,
        &[
            "growth",
            "long chain",
            "shrinking",
            "value kept back",
            "value kept by an array",
        ],
    );
}

#[test]
fn lock_map_matches_dashmap() {
    let hard_cases = [
        "occupied key that is locked",
        "resize around a locked key",
        "vacant key that is locked",
        "walk across a resize",
    ];
    check(rcu_fuzz::lock_map::run, 60, &hard_cases);
}
