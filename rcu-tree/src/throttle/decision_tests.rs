use std::time::{Duration, Instant};

use super::Reason::{CallbacksLag, Count, Memory};
use super::*;
use crate::config::Config;

const MIB: u64 = 1 << 20;

type Change = fn(&mut Config);

fn load(len: u64, bytes: u64, unmeasured: u64, lag: u64) -> Load {
    Load {
        len,
        bytes,
        unmeasured,
        lag,
    }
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
        let mut config = Config::with_batch_delay(Duration::from_millis(1));
        change(&mut config);
        let tuning = Tuning::new(&config, Instant::now());
        assert_eq!(
            reason_to_wait(load, &tuning),
            expected,
            "{load:?}, {tuning:?}"
        );
    }
}

#[test]
fn a_wait_with_no_progress_is_bounded() {
    let (small, large) = (load(MIB, 40 * MIB, 0, 0), load(40, 40 * MIB, 0, 0));
    let few = load(100, 4_000, 100, 0);
    #[rustfmt::skip]
    let table = [
        // Values retired, waiters, whether callbacks are running, microseconds.
        (small, 1,        1,  false, 4),
        (small, 100,      1,  false, 400),
        (small, 100,      8,  false, 3_200),
        (small, 100,      1,  true,  50_000),
        (small, u64::MAX, 64, false, 100_000),
        (large, 1,        1,  false, 31_457),
        (large, 1,        64, false, 100_000),
        (few,   1,        1,  false, 10_000),
        (large, 2,        1,  true,  62_914),
    ];
    for (load, retired, waiters, awaits_callbacks, expected) in table {
        let timeout = timeout(load, retired, waiters, awaits_callbacks);
        assert_eq!(
            timeout.as_micros(),
            expected,
            "{retired} by {waiters} of {load:?}"
        );
    }
}
