//! Writers that retire faster than memory can come back.

use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use rcu_core::{Domain, RcuPtr, RunCallbacks, domain};

use crate::fixtures::{Busy, Parked, queue_tracked};
use crate::support::{Drops, wait_until, within_timeout};

const MARK: u64 = 32_768;

fn lower_the_mark<D: Domain>() {
    D::configure(|config| config.throttle_mark = MARK as usize).unwrap();
}

/// Retires `count` values, and returns the longest backlog that it saw.
fn flood<D: Domain, T: Send + Sync + 'static>(count: u64, value: impl Fn() -> T) -> u64 {
    let pointer = RcuPtr::null_in(D::default());
    let mut peak = 0;
    for round in 0..count {
        pointer.assign(Box::new(value()));
        if round % (count / 500) == 0 {
            peak = peak.max(D::stats().callbacks_pending);
        }
    }
    drop(pointer.take());
    peak
}

fn assert_drains_by_itself<D: Domain>(retired: u64) {
    wait_until("the backlog drains", || D::stats().callbacks_pending == 0);
    assert_eq!(D::stats().callbacks_invoked, retired);
}

fn two_writers_keep_a_short_backlog<D: Domain, T: Send + Sync + 'static>(value: fn() -> T) {
    const EACH: u64 = 8 * MARK;
    within_timeout(move || {
        lower_the_mark::<D>();
        let _reader = Busy::reader::<D>();
        let writers = [(); 2].map(|()| thread::spawn(move || flood::<D, T>(EACH, value)));
        for peak in writers.map(|writer| writer.join().unwrap()) {
            // The mark would do, but for a reader that loses its CPU.
            assert!(peak < 6 * MARK, "{peak} were pending");
        }
        assert_drains_by_itself::<D>(2 * EACH);
    });
}

#[test]
fn plain_frees_keep_up() {
    domain!(Frees);
    two_writers_keep_a_short_backlog::<Frees, _>(|| [0_u64; 8]);
}

#[test]
fn destructors_keep_up() {
    domain!(Offloaded);
    two_writers_keep_a_short_backlog::<Offloaded, _>(String::new);
}

#[test]
fn destructors_keep_up_on_the_writer() {
    domain!(OnWriter);
    OnWriter::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
    two_writers_keep_a_short_backlog::<OnWriter, _>(String::new);
}

#[test]
fn slow_destructors_slow_the_writer() {
    domain!(Slow);
    struct Sluggish;

    impl Drop for Sluggish {
        fn drop(&mut self) {
            thread::sleep(Duration::from_micros(50));
        }
    }

    within_timeout(|| {
        Slow::configure(|config| config.throttle_mark = 100).unwrap();
        let peak = flood::<Slow, _>(4_000, || Sluggish);
        assert!(peak < 1_000, "{peak} were pending");
        assert!(!Slow::stats().throttled_time.is_zero());
        assert_drains_by_itself::<Slow>(4_000);
    });
}

/// The reader that `stall` makes goes away only once the writer has finished.
fn writer_outlasts<D: Domain, R: 'static>(count: u64, stall: fn() -> R) {
    within_timeout(move || {
        lower_the_mark::<D>();
        let reader = stall();
        flood::<D, _>(count, || 0_u64);
        assert_eq!(D::stats().callbacks_pending, count, "freed too early");
        drop(reader);
        // If the grace periods end at once, a writer that leaves its own guard frees without a sleep.
        let stats = D::stats();
        assert!(
            !stats.throttled_time.is_zero() || stats.callbacks_pending <= MARK,
            "{stats:?}"
        );
        assert_drains_by_itself::<D>(count);
    });
}

#[test]
fn a_reader_that_waits_for_the_writer_does_not_stop_it() {
    domain!(Waiting);
    writer_outlasts::<Waiting, _>(1_000_000, Parked::reader::<Waiting>);
    assert!(!Waiting::stats().throttled_time.is_zero());
}

#[test]
fn a_writer_is_not_stopped_by_its_own_guard() {
    domain!(Own);
    writer_outlasts::<Own, _>(1_000_000, Own::read_lock);
}

#[test]
fn a_writer_is_not_stopped_by_its_own_owned_guard() {
    domain!(Owned);
    writer_outlasts::<Owned, _>(100_000, Owned::read_lock_owned);
    assert!(!Owned::stats().throttled_time.is_zero());
}

#[test]
fn a_stalled_reader_limits_the_writers_pace() {
    domain!(Paced);
    within_timeout(|| {
        lower_the_mark::<Paced>();
        let _reader = Parked::reader::<Paced>();
        let began = Instant::now();
        flood::<Paced, _>(MARK + 50_000, || 0_u64);
        // Past the mark, a second for each of its own lengths: ln(2.5) s, less a stride's slack.
        assert!(began.elapsed() >= Duration::from_millis(800));
    });
}

#[test]
fn a_writer_waits_at_the_end_of_its_section_not_inside() {
    domain!(Inner);
    domain!(Outer);
    within_timeout(|| {
        Inner::configure(|config| config.throttle_mark = 10).unwrap();
        let _reader = Parked::reader::<Inner>();
        let of_another_domain = Outer::read_lock();
        flood::<Inner, _>(1_000, || 0_u64);
        assert_eq!(Inner::stats().throttled_time, Duration::ZERO);
        drop(of_another_domain);
        assert!(!Inner::stats().throttled_time.is_zero());
    });
}

#[test]
fn a_writer_may_hold_the_lock_that_its_callbacks_need() {
    domain!(Locked);
    within_timeout(|| {
        Locked::configure(|config| config.throttle_mark = 100).unwrap();
        let total = Arc::new(Mutex::new(0));
        let held = total.lock().unwrap();
        for _ in 0..20_000 {
            let total = Arc::clone(&total);
            Locked::call(move || *total.lock().unwrap() += 1);
        }
        drop(held);
        assert_drains_by_itself::<Locked>(20_000);
        assert_eq!(*total.lock().unwrap(), 20_000);
    });
}

#[test]
fn a_callback_that_floods_is_not_throttled() {
    domain!(Nested);
    within_timeout(|| {
        Nested::configure(|config| config.throttle_mark = 10).unwrap();
        let drops = Drops::new();
        let counted = drops.clone();
        Nested::call(move || queue_tracked::<Nested>(&counted, 10_000));
        wait_until("all have run", || drops.dropped() == 10_000);
        assert_eq!(Nested::stats().throttled_time, Duration::ZERO);
    });
}

/// Neither limit is near, and the destructors keep finishing.
#[test]
fn a_writer_stays_within_the_high_mark_of_its_callback_thread() {
    domain!(Lagging);
    within_timeout(|| {
        Lagging::configure(|config| (config.low_mark, config.high_mark) = (10, 100)).unwrap();
        let (permit, permitted) = mpsc::sync_channel::<()>(0);
        let permitted = Arc::new(Mutex::new(permitted));
        let queue = || {
            let permitted = Arc::clone(&permitted);
            Lagging::call(move || _ = permitted.lock().unwrap().recv());
        };
        // One finishes for every ten that are queued.
        let rounds = (0..1_000).take_while(|_| {
            (0..10).for_each(|_| queue());
            permit.send(()).unwrap();
            Lagging::stats().throttled_time.is_zero()
        });
        assert!((10..100).contains(&rounds.count()));
    });
}
