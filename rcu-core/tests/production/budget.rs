//! The memory budget. Values only claim to be large, and a meter of the test's own adds them up.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, MemoryMeter, RcuCell, RcuList, domain};

use crate::fixtures::Parked;
use crate::support::{wait_until, within_timeout};

const MIB: u64 = 1 << 20;

#[derive(Clone, Default)]
struct Heap {
    bytes: Arc<AtomicU64>,
    readings: Arc<AtomicU64>,
}

struct Value(u64, Heap);

impl Drop for Value {
    fn drop(&mut self) {
        self.1.bytes.fetch_sub(self.0, SeqCst);
    }
}

impl Heap {
    fn metering<D: Domain>() -> Self {
        let heap = Self::default();
        let seen = heap.clone();
        let meter = MemoryMeter::new(move || {
            seen.readings.fetch_add(1, SeqCst);
            Some(seen.bytes.load(SeqCst))
        });
        D::configure(|config| config.memory_meter = Some(meter)).unwrap();
        heap
    }

    /// Takes a millisecond at least, so that a count of values bounds the time from below.
    fn make(&self, bytes: u64) -> Value {
        thread::sleep(Duration::from_millis(1));
        self.bytes.fetch_add(bytes, SeqCst);
        Value(bytes, self.clone())
    }
}

/// How many times `write` ran before a writer of `D` was made to wait, if fewer than `most`.
fn writes_before_a_wait<D: Domain>(most: usize, mut write: impl FnMut()) -> Option<usize> {
    let before = D::stats().throttled_time;
    (0..most).find(|_| {
        write();
        D::stats().throttled_time > before
    })
}

#[test]
fn small_values_do_not_wait_for_a_stalled_reader() {
    domain!(Small);
    within_timeout(|| {
        let heap = Heap::metering::<Small>();
        let _reader = Parked::reader::<Small>();
        let (plain, name) = (
            RcuCell::new_in(0, Small),
            RcuCell::new_in(heap.make(0), Small),
        );
        let write = || {
            (0..1_000).for_each(|number| plain.store(number));
            name.store(heap.make(100));
        };
        assert_eq!(writes_before_a_wait::<Small>(100, write), None);
        assert!(heap.readings.load(SeqCst) > 0);
    });
}

#[test]
fn large_values_wait_once_they_hold_the_budget() {
    domain!(Large);
    within_timeout(|| {
        let heap = Heap::metering::<Large>();
        let reader = Parked::reader::<Large>();
        let cell = RcuCell::new_in(heap.make(MIB), Large);
        let writes = writes_before_a_wait::<Large>(100, || cell.store(heap.make(MIB)));
        assert!(matches!(writes, Some(32..48)), "{writes:?}");
        drop(reader);
        Large::barrier();
        assert_eq!(
            (Large::stats().backlog_bytes, heap.bytes.load(SeqCst)),
            (0, MIB)
        );
    });
}

/// Each reading is still under way when another writer begins the next.
#[test]
fn a_slow_meter_serves_many_writers() {
    domain!(Slow);
    within_timeout(|| {
        let heap = Heap::default();
        let bytes = Arc::clone(&heap.bytes);
        let meter = MemoryMeter::new(move || {
            thread::sleep(Duration::from_millis(5));
            Some(bytes.load(SeqCst))
        });
        Slow::configure(|config| config.memory_meter = Some(meter)).unwrap();
        let _reader = Parked::reader::<Slow>();
        let cell = RcuCell::new_in(heap.make(0), Slow);
        let write = || writes_before_a_wait::<Slow>(100, || cell.store(heap.make(MIB)));
        thread::scope(|scope| [write; 8].map(|write| drop(scope.spawn(write))));
        assert!(heap.bytes.load(SeqCst) < 200 * MIB, "{:?}", Slow::stats());
    });
}

#[test]
fn the_estimate_shows_before_the_budget_is_reached() {
    domain!(Shown);
    within_timeout(|| {
        let heap = Heap::metering::<Shown>();
        let _reader = Parked::reader::<Shown>();
        (0..28)
            .map(|_| heap.make(MIB))
            .for_each(|value| Shown::call(|| drop(value)));
        let bytes = Shown::stats().backlog_bytes;
        assert!((16 * MIB..=28 * MIB).contains(&bytes), "{bytes}");
    });
}

#[test]
fn an_estimate_lasts_only_as_long_as_its_meter() {
    domain!(Changed);
    within_timeout(|| {
        let _reader = Parked::reader::<Changed>();
        for next in [None, Some(MemoryMeter::new(|| Some(1 << 40)))] {
            let heap = Heap::metering::<Changed>();
            (0..28)
                .map(|_| heap.make(MIB))
                .for_each(|value| Changed::call(|| drop(value)));
            Changed::configure(|config| config.high_mark += 1).unwrap();
            assert!(Changed::stats().backlog_bytes > 4 * MIB);
            Changed::configure(|config| config.memory_meter = next).unwrap();
            assert!(Changed::stats().backlog_bytes < MIB);
        }
    });
}

#[test]
fn a_lists_writer_is_measured_once_it_has_unlocked() {
    domain!(Listed);
    within_timeout(|| {
        let heap = Heap::metering::<Listed>();
        let _reader = Parked::reader::<Listed>();
        let list = RcuList::new_in(Listed);
        list.push_back(heap.make(MIB));
        let replace = || {
            let (mut cursor, readings) = (list.lock(), heap.readings.load(SeqCst));
            assert!(cursor.replace_current(heap.make(MIB)).is_ok());
            assert_eq!(heap.readings.load(SeqCst), readings);
        };
        assert!(writes_before_a_wait::<Listed>(100, replace).is_some());
    });
}

#[test]
fn the_budget_is_the_domains_and_not_each_threads() {
    domain!(Shared);
    within_timeout(|| {
        let _reader = Parked::reader::<Shared>();
        Shared::configure(|config| config.memory_budget = 1_000_000).unwrap();
        let write = || RcuCell::new_in([0_u8; 10_000], Shared).store([1; 10_000]);
        let mut writers = Vec::new();
        let writes = writes_before_a_wait::<Shared>(200, || {
            writers.push(Parked::after("writer", write));
        });
        assert_eq!(writes, Some(99));
    });
}

#[test]
fn a_large_plain_value_is_noticed_at_once_after_small_ones() {
    domain!(Sudden);
    within_timeout(|| {
        let _reader = Parked::reader::<Sudden>();
        Sudden::configure(|config| config.memory_budget = MIB as usize).unwrap();
        let large = RcuCell::<[u8], _>::from_arc_in(vec![0; MIB as usize].into(), Sudden);
        let (small, next) = (RcuCell::new_in(0, Sudden), Arc::<[u8]>::from([]));
        (0..1_000).for_each(|number| small.store(number));
        assert_eq!(Sudden::stats().throttled_time, Duration::ZERO);
        large.store(next);
        assert!(Sudden::stats().backlog_bytes > MIB);
    });
}

#[test]
fn a_writer_whose_owned_guards_are_dropped_elsewhere_is_slowed() {
    domain!(Passed);
    within_timeout(|| {
        let _reader = Parked::reader::<Passed>();
        Passed::configure(|config| config.throttle_mark = 10).unwrap();
        let map = rcu_core::RcuHashMap::new_in(Passed);
        let write = || {
            let view = map.pin_owned();
            view.insert(0, 0);
            thread::scope(|scope| drop(scope.spawn(|| drop(view))));
        };
        assert!(writes_before_a_wait::<Passed>(500, write).is_some());
    });
}

#[test]
fn a_thread_that_drops_another_writers_owned_guard_is_not_slowed() {
    domain!(Received);
    within_timeout(|| {
        let _reader = Parked::reader::<Received>();
        let set_mark = |mark| Received::configure(|config| config.throttle_mark = mark).unwrap();
        let map = rcu_core::RcuHashMap::new_in(Received);
        let write = || {
            let view = map.pin_owned();
            (0..500).for_each(|_| _ = view.insert(0, 0));
            view
        };
        // This thread has a backlog of its own, but owes no check.
        drop(write());
        set_mark(10);
        let view = thread::scope(|scope| scope.spawn(write).join().unwrap());
        let before = Received::stats().throttled_time;
        drop(view);
        assert_eq!(Received::stats().throttled_time, before);
        drop(write());
        assert!(Received::stats().throttled_time > before);
    });
}

#[test]
fn a_plain_value_that_has_another_owner_does_not_count() {
    domain!(Aliased);
    within_timeout(|| {
        let _heap = Heap::metering::<Aliased>();
        let _reader = Parked::reader::<Aliased>();
        let value: Arc<[u8]> = vec![0; MIB as usize].into();
        let cell = RcuCell::<[u8], _>::from_arc_in(Arc::clone(&value), Aliased);
        let write = || cell.store(Arc::clone(&value));
        assert_eq!(writes_before_a_wait::<Aliased>(1_000, write), None);
    });
}

#[test]
fn small_values_run_free_after_large_ones() {
    domain!(Mixed);
    within_timeout(|| {
        let heap = Heap::metering::<Mixed>();
        let _reader = Parked::reader::<Mixed>();
        let cell = RcuCell::new_in(heap.make(0), Mixed);
        let write = |bytes| writes_before_a_wait::<Mixed>(100, || cell.store(heap.make(bytes)));
        assert!(write(MIB).is_some());
        wait_until("a hundred writes go by with no wait", || {
            write(100).is_none()
        });
    });
}

fn the_count_bounds_the_backlog<D: Domain>(meter: Option<MemoryMeter>) {
    within_timeout(|| {
        D::configure(|config| (config.memory_meter, config.memory_budget) = (meter, 50 << 10))
            .unwrap();
        let (heap, _reader) = (Heap::default(), Parked::reader::<D>());
        let cell = RcuCell::new_in(heap.make(0), D::default());
        assert_eq!(
            writes_before_a_wait::<D>(100, || cell.store(heap.make(0))),
            Some(50)
        );
    });
}

#[test]
fn with_no_reading_each_value_counts_as_a_kibibyte() {
    domain!(Absent);
    domain!(Failing);
    domain!(Panicking);
    the_count_bounds_the_backlog::<Absent>(None);
    the_count_bounds_the_backlog::<Failing>(Some(MemoryMeter::new(|| None)));
    let panics = MemoryMeter::new(|| std::panic::resume_unwind(Box::new("on purpose")));
    the_count_bounds_the_backlog::<Panicking>(Some(panics));
    assert!(Panicking::stats().callbacks_panicked > 0);
}

#[test]
fn throttle_age_turns_off_the_meter_and_the_budget() {
    domain!(Off);
    within_timeout(|| {
        let heap = Heap::metering::<Off>();
        Off::configure(|config| (config.throttle_age, config.memory_budget) = (Duration::MAX, 1))
            .unwrap();
        let _reader = Parked::reader::<Off>();
        let cell = RcuCell::new_in(heap.make(0), Off);
        assert_eq!(
            writes_before_a_wait::<Off>(60, || cell.store(heap.make(MIB))),
            None
        );
        assert_eq!(heap.readings.load(SeqCst), 0);
    });
}

#[test]
fn a_meter_may_read_and_retire() {
    domain!(Nested);
    within_timeout(|| {
        let (sender, readings) = mpsc::channel();
        let last = RcuCell::new_in(0, Nested);
        let meter = MemoryMeter::new(move || {
            last.store(*last.load() + 1);
            sender.send(Nested::stats().callbacks_pending).ok()?;
            Some(0)
        });
        Nested::configure(|config| config.memory_meter = Some(meter)).unwrap();
        let _reader = Parked::reader::<Nested>();
        wait_until("the meter is read", || {
            Nested::call(|| ());
            readings.try_recv().is_ok()
        });
        assert_eq!(Nested::stats().callbacks_panicked, 0);
    });
}
