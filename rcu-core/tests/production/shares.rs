//! A writer sleeps only for what it retired itself, and only if that can help.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;

use rcu_core::{Domain, MemoryMeter, RcuCell, RcuHashMap, domain};

use crate::fixtures::Parked;
use crate::support::within_timeout;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// It claims to own this many bytes.
struct Claim(usize);

impl Drop for Claim {
    fn drop(&mut self) {}
}

/// Weighs claims, with a meter that sees nothing, and stalls the domain.
fn stall<D: Domain>() -> Parked {
    prepare::<D>();
    Parked::reader::<D>()
}

fn prepare<D: Domain>() {
    let changed = D::configure(|config| {
        config.weigh::<Claim>(|it| it.0);
        config.memory_meter = Some(MemoryMeter::new(|| Some(0)));
    });
    changed.unwrap();
}

fn sleeps<D: Domain>(write: impl FnOnce()) -> bool {
    let before = D::stats().throttled_time;
    write();
    D::stats().throttled_time > before
}

/// How many claims of `bytes` this thread retires with no sleep, if fewer than `most`.
fn writes_before_a_sleep<D: Domain>(most: usize, bytes: usize) -> Option<usize> {
    let cell = RcuCell::new_in(Claim(bytes), D::default());
    (0..most).find(|_| sleeps::<D>(|| cell.store(Claim(bytes))))
}

#[test]
fn weighed_values_sleep_exactly_at_the_budget() {
    domain!(D);
    within_timeout(|| {
        let _reader = stall::<D>();
        assert_eq!(writes_before_a_sleep::<D>(100, MIB - KIB), Some(32));
        assert_eq!(writes_before_a_sleep::<D>(100, MIB - KIB), Some(0));
    });
}

#[test]
fn beside_anothers_large_value_a_writer_runs_free_up_to_its_share() {
    domain!(D);
    within_timeout(|| {
        let _reader = stall::<D>();
        let large = || assert_eq!(writes_before_a_sleep::<D>(1, 50 * MIB), Some(0));
        let _other = Parked::after("large", large);
        let status = RcuCell::new_in(String::new(), D);
        assert!(!sleeps::<D>(
            || (0..10_000).for_each(|turn| status.store(turn.to_string()))
        ));
        // Half of the budget, less what the strings took.
        assert_eq!(writes_before_a_sleep::<D>(100, MIB), Some(15));
    });
}

#[test]
fn small_writes_run_free_after_their_own_threads_clear() {
    domain!(D);
    within_timeout(|| {
        let _reader = stall::<D>();
        let cache = RcuHashMap::new_in(D);
        (0..300).for_each(|key| _ = cache.pin().insert(key, Claim(MIB)));
        assert!(sleeps::<D>(|| cache.pin().clear()));
        assert_eq!(writes_before_a_sleep::<D>(10_000, 0), None);
        assert_eq!(writes_before_a_sleep::<D>(100, MIB), Some(31));
    });
}

#[test]
fn no_estimate_applies_to_a_weighed_type() {
    domain!(D);
    within_timeout(|| {
        let _reader = stall::<D>();
        let readings = Arc::new(AtomicU64::new(0));
        let counted = Arc::clone(&readings);
        let soaring = MemoryMeter::new(move || Some(counted.fetch_add(1, SeqCst) << 30));
        D::configure(|config| config.memory_meter = Some(soaring)).unwrap();
        let map = RcuHashMap::new_in(D);
        let write = || {
            thread::sleep(std::time::Duration::from_millis(1));
            map.pin().insert(String::new(), Claim(KIB));
        };
        assert!(!sleeps::<D>(|| (0..30).for_each(|_| write())));
        assert_eq!(readings.load(SeqCst), 0);

        // Another writer's values bring the estimate into force.
        let _other = Parked::after("unweighed", || while !sleeps::<D>(|| D::call(|| ())) {});
        assert!(!sleeps::<D>(|| (0..30).for_each(|_| write())));
    });
}

#[test]
fn with_no_meter_a_weighed_value_is_not_taken_for_a_kibibyte() {
    domain!(D);
    within_timeout(|| {
        let _reader = stall::<D>();
        D::configure(|config| (config.memory_meter, config.memory_budget) = (None, 50 * KIB))
            .unwrap();
        assert_eq!(writes_before_a_sleep::<D>(500, 0), None);
    });
}

#[test]
fn a_thread_does_not_sleep_for_memory_behind_an_owned_guard_that_it_took() {
    domain!(D);
    domain!(Other);
    within_timeout(|| {
        let _reader = stall::<D>();
        let (guard, _unrelated) = (D::read_lock_owned(), Other::read_lock_owned());
        assert_eq!(writes_before_a_sleep::<D>(1_000, MIB), None);
        let elsewhere = Parked::after("task", || guard);
        assert_eq!(writes_before_a_sleep::<D>(10, MIB), None);
        drop(elsewhere);
        assert_eq!(writes_before_a_sleep::<D>(10, MIB), Some(0));
    });
}

#[test]
fn a_thread_sleeps_behind_an_owned_guard_that_another_took() {
    domain!(D);
    within_timeout(|| {
        prepare::<D>();
        let _guard = thread::spawn(D::read_lock_owned).join().unwrap();
        // This one is likely to get the first one's stack and thread-locals.
        let writer = thread::spawn(|| {
            drop(D::read_lock_owned());
            writes_before_a_sleep::<D>(100, MIB - KIB)
        });
        assert_eq!(writer.join().unwrap(), Some(32));
    });
}

#[test]
fn an_owned_guard_does_not_excuse_a_writer_from_its_lagging_destructors() {
    domain!(D);
    within_timeout(|| {
        prepare::<D>();
        let (permit, permitted) = mpsc::sync_channel::<()>(0);
        let permitted = Arc::new(Mutex::new(permitted));
        for _ in 0..10 {
            let permitted = Arc::clone(&permitted);
            D::call(move || _ = permitted.lock().unwrap().recv());
        }
        D::synchronize();
        permit.send(()).unwrap();
        let _guard = D::read_lock_owned();
        assert_eq!(writes_before_a_sleep::<D>(10, MIB), None);
        // Once the next has begun, one has finished since the writer last looked.
        (0..2).for_each(|_| permit.send(()).unwrap());
        assert!(writes_before_a_sleep::<D>(100, MIB).is_some());
    });
}
