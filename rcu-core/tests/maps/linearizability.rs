//! Records what threads see of one key while the table is resized, and searches for an order of
//! their calls that explains it.

use std::collections::HashSet;
use std::sync::Barrier;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use fastrand::Rng;
use rcu_core::RcuHashMap;
use rcu_core::hash_map::{Compute, Operation};

use crate::hashers::{CONSTANT, IDENTITY, Masked};
use crate::support::within_timeout;

const THREADS: usize = 3;
const CALLS: u64 = 5000;
/// Its chain moves in the middle of a resize.
const KEY: u64 = 1 << 20 | 40;

type Map = RcuHashMap<u64, u64, Masked>;
type State = Option<u64>;

/// One call: when it ran, the state that it reported, and the state that it must then have left.
struct Call {
    began: u64,
    ended: u64,
    /// A `clear` reports none.
    before: Option<State>,
    after: State,
}

fn is_linearizable(threads: &[Vec<Call>; THREADS]) -> bool {
    let mut visited = HashSet::new();
    let mut pending = vec![([0; THREADS], None)];
    while let Some((done, state)) = pending.pop() {
        let next = || (0..THREADS).filter_map(|t| Some((t, threads[t].get(done[t])?)));
        let Some(first_end) = next().map(|(_, call)| call.ended).min() else {
            return true;
        };
        let fits = |call: &Call| call.before.is_none_or(|before| before == state);
        for (t, call) in next().filter(|(_, call)| call.began < first_end && fits(call)) {
            let mut done = done;
            done[t] += 1;
            if visited.insert((done, call.after)) {
                pending.push((done, call.after));
            }
        }
    }
    false
}

/// Makes one call at random, which writes `fresh` if it writes. Returns the states around it.
fn call(map: &Map, fresh: u64, rng: &mut Rng) -> (State, State) {
    let view = map.pin();
    let unchanged = |seen: Option<&u64>| (seen.copied(), seen.copied());
    match rng.u8(0..8) {
        0 => (view.insert(KEY, fresh).copied(), Some(fresh)),
        1 => (view.remove(&KEY).copied(), None),
        2 => match view.try_insert(KEY, fresh) {
            Ok(_) => (None, Some(fresh)),
            Err(error) => unchanged(Some(error.current)),
        },
        3 => {
            let mut seen = None;
            let updated = view.update(KEY, |value| {
                seen = Some(*value);
                fresh
            });
            (updated.and(seen), updated.copied())
        }
        4 => match view.remove_if(&KEY, |_, value| value % 2 == 0) {
            Ok(removed) => (removed.map(|(_, value)| *value), None),
            Err((_, kept)) => unchanged(Some(kept)),
        },
        5 => {
            let toggle =
                |entry: Option<_>| entry.map_or(Operation::Insert(fresh), |_| Operation::Remove);
            match view.compute::<()>(KEY, toggle) {
                Compute::Inserted(..) => (None, Some(fresh)),
                Compute::Removed(_, value) => (Some(*value), None),
                other => panic!("a toggle gave {other:?}"),
            }
        }
        _ => unchanged(view.get(&KEY)),
    }
}

/// Between its calls on the key, each thread does `disturb`, which says if it cleared the map.
fn record(hasher: Masked, disturb: fn(&Map, &mut Rng) -> bool) -> [Vec<Call>; THREADS] {
    let map = Map::with_hasher(hasher);
    let clock = AtomicU64::new(0);
    let start = Barrier::new(THREADS);
    let run = |seed| {
        let mut rng = Rng::with_seed(seed);
        start.wait();
        let mut calls = Vec::new();
        for _ in 0..CALLS {
            let began = clock.fetch_add(1, SeqCst);
            if disturb(&map, &mut rng) {
                calls.push(Call {
                    began,
                    ended: clock.fetch_add(1, SeqCst),
                    before: None,
                    after: None,
                });
            }
            let began = clock.fetch_add(1, SeqCst);
            let (before, after) = call(&map, began, &mut rng);
            calls.push(Call {
                began,
                ended: clock.fetch_add(1, SeqCst),
                before: Some(before),
                after,
            });
        }
        calls
    };
    thread::scope(|scope| {
        let threads = std::array::from_fn(|seed| scope.spawn(move || run(seed as u64)));
        threads.map(|thread| thread.join().unwrap())
    })
}

#[test]
fn calls_on_one_key_are_linearizable() {
    // Neighbours move the key between slots, and resizes between tables.
    let disturb = |map: &Map, rng: &mut Rng| {
        match rng.u8(0..16) {
            0 => map.pin().reserve(40),
            1 => map.pin().shrink_to_fit(),
            2..5 => _ = map.pin().insert(rng.u64(1..14), 0),
            5..8 => _ = map.pin().remove(&rng.u64(1..14)),
            _ => {}
        }
        false
    };
    within_timeout(move || {
        for hasher in [IDENTITY, CONSTANT] {
            assert!(is_linearizable(&record(hasher, disturb)), "with {hasher:?}");
        }
    });
}

#[test]
fn calls_and_clears_are_linearizable_in_a_half_moved_table() {
    // The table grows by itself, in several steps, and is cleared at any stage of that.
    let disturb = |map: &Map, rng: &mut Rng| {
        map.pin().insert(rng.u64(..KEY), 0);
        let is_due = map.capacity() >= 512 && rng.u8(0..4) == 0;
        is_due.then(|| map.pin().clear()).is_some()
    };
    within_timeout(move || assert!(is_linearizable(&record(IDENTITY, disturb))));
}

#[test]
fn clears_of_a_map_that_is_often_empty_are_linearizable() {
    let disturb = |map: &Map, rng: &mut Rng| {
        map.pin().reserve(64);
        (rng.u8(0..4) == 0).then(|| map.pin().clear()).is_some()
    };
    within_timeout(move || assert!(is_linearizable(&record(IDENTITY, disturb))));
}

#[test]
fn the_search_rejects_a_stale_read_and_a_double_insert() {
    let call = |began, ended, before, after| {
        vec![Call {
            began,
            ended,
            before: Some(before),
            after,
        }]
    };
    let insert = || call(0, 2, None, Some(7));
    assert!(is_linearizable(&[insert(), call(1, 4, None, None), vec![]]));
    assert!(!is_linearizable(&[
        insert(),
        call(3, 4, None, None),
        vec![]
    ]));
    assert!(!is_linearizable(&[
        insert(),
        call(1, 4, None, Some(8)),
        vec![]
    ]));
}
