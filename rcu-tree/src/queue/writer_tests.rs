//! When a writer checks its backlog, on a simulated clock.

use super::*;
use crate::config::Config;

/// Makes `count` writes that take `each`, and returns the longest run of them with no check.
fn longest_unchecked(writer: &mut Writer, now: &mut Instant, count: u32, each: Duration) -> u32 {
    let tuning = Tuning::new(&Config::with_batch_delay(Duration::ZERO), *now);
    let (mut run, mut longest) = (0, 0);
    for _ in 0..count {
        *now += each;
        run += 1;
        if writer.tick(true, || *now) {
            writer.begin_check(*now, Position::default(), &tuning);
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
        let (mut writer, mut now) = (Writer::default(), Instant::now());
        let mut write = |count, each| longest_unchecked(&mut writer, &mut now, count, each);
        assert_eq!(write(count, quick), MAX_STRIDE - 1);
        assert!(write(CLOCK_STRIDE, slow) < CLOCK_STRIDE);
        assert_eq!(write(200, slow), 0);
    }
}
