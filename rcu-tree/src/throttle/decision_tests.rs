use std::time::{Duration, Instant};

use super::Reason::{CallbacksLag, Count, Memory};
use super::*;
use crate::config::Config;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

type Change = fn(&mut Config);

/// The load of a domain's only writer, who has just retired it all.
fn load(len: u64, bytes: u64, unmeasured: u64, lag: u64) -> Load {
    Load {
        len,
        bytes,
        queues: 1,
        unmeasured,
        own_bytes: bytes,
        added_len: len,
        added_bytes: bytes,
        waited_for: 0,
        lag,
    }
}

fn tuning(change: Change) -> Tuning {
    let mut config = Config::with_batch_delay(Duration::from_millis(1));
    change(&mut config);
    Tuning::new(&config, Instant::now())
}

#[test]
fn each_limit_gives_its_reason() {
    let default: Change = |_| ();
    let age_off: Change = |it| it.throttle_age = Duration::MAX;
    let all_off: Change = |it| (it.throttle_age, it.throttle_mark) = (Duration::MAX, usize::MAX);
    let low_mark: Change = |it| it.throttle_mark = 100;
    let big_budget: Change = |it| it.memory_budget = 1 << 30;
    #[rustfmt::skip]
    let table = [
        // Settings, then: values, bytes, unmeasured values, lag.
        (default,    load(0,       0,            0,      0),      None),
        (default,    load(800_000, 32 * MIB,     0,      0),      None),
        (default,    load(33,      32 * MIB + 1, 0,      0),      Some(Memory)),
        (default,    load(MIB,     MIB,          0,      0),      None),
        (default,    load(MIB + 1, MIB,          0,      0),      Some(Count)),
        (default,    load(40_000,  MIB,          32_768, 0),      None),
        (default,    load(40_000,  MIB,          32_769, 0),      Some(Count)),
        (default,    load(20_000,  MIB,          0,      10_000), None),
        (default,    load(20_000,  MIB,          0,      10_001), Some(CallbacksLag)),
        (default,    load(20_000,  64 * MIB,     0,      10_001), Some(Memory)),
        (low_mark,   load(100,     0,            0,      0),      None),
        (low_mark,   load(101,     0,            0,      0),      Some(Count)),
        (big_budget, load(40_000,  999 * MIB,    40_000, 0),      None),
        (age_off,    load(MIB,     u64::MAX,     MIB,    MIB),    None),
        (age_off,    load(MIB + 1, 0,            0,      0),      Some(Count)),
        (all_off,    load(1 << 30, u64::MAX,     MIB,    MIB),    None),
    ];
    for (change, load, expected) in table {
        let tuning = tuning(change);
        assert_eq!(
            reason_to_wait(load, &tuning),
            expected,
            "{load:?}, {tuning:?}"
        );
    }
}

#[test]
fn past_the_budget_a_writer_waits_only_for_its_own_bytes() {
    #[rustfmt::skip]
    let table = [
        // Queues, its own bytes, those added since its last wait, and what that wait was for.
        (2,    16 * MIB,      MIB,           0,         false),
        (2,    16 * MIB + 1,  MIB,           0,         true),
        (1000, 256 * KIB,     256 * KIB,     0,         false),
        (1000, 256 * KIB + 1, 256 * KIB,     0,         true),
        (1,    300 * MIB,     256 * KIB - 1, 0,         false),
        (1,    300 * MIB,     256 * KIB,     256 * KIB, true),
        (1,    300 * MIB,     4 * MIB - 1,   8 * MIB,   false),
        (1,    300 * MIB,     4 * MIB,       8 * MIB,   true),
        (1,    300 * MIB,     32 * MIB - 1,  200 * MIB, false),
        (1,    300 * MIB,     32 * MIB,      200 * MIB, true),
    ];
    for (queues, own_bytes, added_bytes, waited_for, waits) in table {
        let load = Load {
            queues,
            own_bytes,
            added_bytes,
            waited_for,
            ..load(100, 300 * MIB, 0, 0)
        };
        let reason = reason_to_wait(load, &tuning(|_| ()));
        assert_eq!(reason, waits.then_some(Memory), "{load:?}");
    }
}

#[test]
fn a_wait_with_no_progress_is_bounded() {
    let (small, large) = (load(MIB, 40 * MIB, 0, 0), load(40, 40 * MIB, 0, 0));
    let few = load(100, 4_000, 100, 0);
    #[rustfmt::skip]
    let table = [
        // Values and bytes retired, waiters, whether callbacks are running, microseconds.
        (small, Count,  1,        40,       1,  false, 4),
        (small, Count,  100,      4_000,    1,  false, 400),
        (small, Count,  100,      4_000,    8,  false, 3_200),
        (small, Count,  100,      4_000,    1,  true,  50_000),
        (small, Count,  u64::MAX, u64::MAX, 64, false, 100_000),
        (small, Memory, 1,        MIB,      1,  false, 31_457),
        (large, Memory, 1,        MIB,      1,  false, 31_457),
        (large, Memory, 1,        MIB,      64, false, 100_000),
        (large, Memory, 10,       MIB / 4,  1,  false, 7_864),
        (large, Memory, 2,        2 * MIB,  1,  true,  62_914),
        (few,   Count,  1,        40,       1,  false, 10_000),
        (few,   Memory, 1,        80,       1,  false, 20_000),
    ];
    for (load, reason, added_len, added_bytes, waiters, awaits_callbacks, expected) in table {
        let load = Load {
            added_len,
            added_bytes,
            ..load
        };
        let timeout = timeout(load, reason, waiters, awaits_callbacks);
        assert_eq!(timeout.as_micros(), expected, "{waiters} for {load:?}");
    }
}
