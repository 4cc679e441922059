//! When a writer checks its backlog, on a simulated clock.

use std::sync::LazyLock;

use super::*;
use crate::config::Config;

static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);

/// Makes `count` writes that take `each`, and returns the longest run of them with no check.
fn longest_unchecked(writer: &mut Writer, now: &mut Instant, count: u32, each: Duration) -> u32 {
    let (mut run, mut longest) = (0, 0);
    for _ in 0..count {
        *now += each;
        run += 1;
        if writer.tick(true, || (*now - *EPOCH).as_millis() as u64) {
            writer.begin_check(*now);
            run = 0;
        }
        longest = longest.max(run);
    }
    longest
}

#[test]
fn quick_writes_are_seldom_checked_and_slow_ones_soon() {
    let (quick, slow) = (Duration::from_nanos(100), Duration::from_millis(2));
    for count in 1_000..1_000 + MAX_STRIDE {
        let (mut writer, mut now) = (Writer::default(), *EPOCH);
        let mut write = |count, each| longest_unchecked(&mut writer, &mut now, count, each);
        assert_eq!(write(count, quick), MAX_STRIDE - 1);
        assert!(write(CLOCK_STRIDE, slow) < CLOCK_STRIDE);
        assert_eq!(write(200, slow), 0);
    }
}

#[test]
fn callbacks_are_overdue_until_one_is_on_time() {
    let tuning = Tuning::new(&Config::with_batch_delay(Duration::ZERO), *EPOCH);
    let (timer, callbacks, limit) = (Timer::new(), Backlog::new(), tuning.overdue_after);
    let mut now = *EPOCH;
    let mut is_overdue_after = |time, added, finished| {
        (0..added).for_each(|_| callbacks.add(Amount::UNKNOWN_CALL));
        (0..finished).for_each(|_| callbacks.remove(Amount::UNKNOWN_CALL));
        now += time;
        timer.is_overdue(&callbacks, now, &tuning)
    };
    let moment = Duration::from_micros(1);
    assert!(!is_overdue_after(limit * 100, 2, 0));
    assert!(!is_overdue_after(limit, 2, 0));
    assert!(is_overdue_after(moment, 0, 1));
    assert!(is_overdue_after(moment, 0, 1));
    assert!(is_overdue_after(moment, 2, 0));
    assert!(!is_overdue_after(moment, 0, 2));
}

#[test]
fn lag_counts_from_the_first_callback_that_finishes() {
    let mut writer = Writer::default();
    #[rustfmt::skip]
    let table = [
        // Queued, finished, whether a callback thread has some, and the lag.
        (100, 0,   true,  0),
        (500, 0,   true,  0),
        (600, 10,  true,  90),
        (700, 10,  true,  190),
        (700, 400, true,  0),
        (750, 400, true,  50),
        (800, 400, false, 0),
        (900, 400, true,  0),
    ];
    for (queued, invoked, is_offloaded, lag) in table {
        assert_eq!(writer.lag(Position { queued, invoked }, is_offloaded), lag);
    }
}
