//! Records what threads see of one key while the table is resized, and searches for an order of
//! their calls that explains it.

use std::collections::HashSet;
use std::sync::Barrier;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use rcu_core::RcuHashMap;
use rcu_core::hash_map::{Compute, Operation};

use crate::hashers::{CONSTANT, IDENTITY, Masked};
use crate::support::within_timeout;

const THREADS: usize = 3;
const CALLS: u64 = 5000;
const KEY: u64 = 0;

type State = Option<u64>;

/// One call: when it ran, the state that it reported, and the state that it must then have left.
struct Call {
    began: u64,
    ended: u64,
    before: State,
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
        for (t, call) in next().filter(|(_, call)| call.began < first_end && call.before == state) {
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
fn call(map: &RcuHashMap<u64, u64, Masked>, fresh: u64, rng: &mut fastrand::Rng) -> (State, State) {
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

fn record(hasher: Masked) -> [Vec<Call>; THREADS] {
    let map = RcuHashMap::with_hasher(hasher);
    let clock = AtomicU64::new(0);
    let start = Barrier::new(THREADS);
    let run = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        start.wait();
        let timed_call = |_| {
            // Neighbours move the key between slots, and resizes between tables.
            match rng.u8(0..16) {
                0 => map.pin().reserve(40),
                1 => map.pin().shrink_to_fit(),
                2..5 => _ = map.pin().insert(rng.u64(1..14), 0),
                5..8 => _ = map.pin().remove(&rng.u64(1..14)),
                _ => {}
            }
            let began = clock.fetch_add(1, SeqCst);
            let (before, after) = call(&map, began, &mut rng);
            Call {
                began,
                ended: clock.fetch_add(1, SeqCst),
                before,
                after,
            }
        };
        (0..CALLS).map(timed_call).collect()
    };
    thread::scope(|scope| {
        let threads = std::array::from_fn(|seed| scope.spawn(move || run(seed as u64)));
        threads.map(|thread| thread.join().unwrap())
    })
}

#[test]
fn calls_on_one_key_are_linearizable() {
    within_timeout(|| {
        for hasher in [IDENTITY, CONSTANT] {
            assert!(is_linearizable(&record(hasher)), "with {hasher:?}");
        }
    });
}

#[test]
fn the_search_rejects_a_stale_read_and_a_double_insert() {
    let call = |began, ended, before, after| {
        vec![Call {
            began,
            ended,
            before,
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
