//! The records in use follow the holds that are alive, and a writer does not pay for many.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use super::cache::CAPACITY;
use super::{Address, Hold};
use crate::{Cost, Handle, Haste};

thread_local!(pub(super) static SCANS_HERE: Cell<usize> = const { Cell::new(0) });

fn hold(engine: Handle) -> Hold {
    engine.hold(Address::MIN)
}

fn release(engine: Handle, hold: Hold) {
    // SAFETY: each test has one engine, and the address stands for no value.
    unsafe { engine.release(&hold) }
}

/// How many records a scan would visit, and how many there are.
fn records(engine: Handle) -> (usize, usize) {
    let pool = &engine.keeper().holds.records;
    (pool.leased().len(), pool.len())
}

#[test]
fn a_peak_is_not_scanned_afterwards_and_its_records_are_used_again() {
    let engine = crate::engine!("Peak", Duration::ZERO);
    for _ in 0..3 {
        let holds = Vec::from_iter((0..100_000).map(|_| hold(engine)));
        assert!(records(engine).0 >= holds.len());
        holds.into_iter().for_each(|it| release(engine, it));
        let (scanned, all) = records(engine);
        assert!(
            scanned <= CAPACITY + 1 && all < 100_200,
            "{scanned} of {all}"
        );
    }
}

#[test]
fn records_flow_back_from_the_thread_that_releases() {
    let engine = crate::engine!("Flow", Duration::ZERO);
    let (sender, holds) = mpsc::sync_channel(8);
    let taker = thread::spawn(move || (0..20_000).for_each(|_| sender.send(hold(engine)).unwrap()));
    while let Ok(hold) = holds.recv_timeout(Duration::from_secs(120)) {
        release(engine, hold);
    }
    taker.join().unwrap();
    assert!(records(engine).1 <= 3 * CAPACITY, "{:?}", records(engine));
}

#[test]
fn a_thread_leaves_no_record_leased() {
    /// Runs after the engine's exit hook, or before it, by the order of their first uses.
    struct AtExit(Handle);

    impl Drop for AtExit {
        fn drop(&mut self) {
            let holds = [hold(self.0), hold(self.0)];
            holds.into_iter().for_each(|it| release(self.0, it));
        }
    }

    thread_local!(static AT_EXIT: Cell<Option<AtExit>> = const { Cell::new(None) });
    let engine = crate::engine!("Exits", Duration::ZERO);
    for round in 0..100 {
        let body = move || {
            if round % 2 == 0 {
                release(engine, hold(engine));
            }
            AT_EXIT.set(Some(AtExit(engine)));
            drop(AtExit(engine));
        };
        thread::spawn(body).join().unwrap();
    }
    let (scanned, all) = records(engine);
    assert!(scanned == 0 && all <= CAPACITY, "{scanned} of {all}");
}

#[test]
fn a_modest_writer_leaves_a_long_scan_to_a_callback_thread() {
    static FREED: AtomicUsize = AtomicUsize::new(0);
    let engine = crate::engine!("Modest", Duration::ZERO);
    let holds = Vec::from_iter((0..20_000).map(|_| hold(engine)));
    let (done, finished) = mpsc::channel();
    thread::spawn(move || {
        for address in (1..=200).filter_map(Address::new) {
            // SAFETY: it uses no RCU, and no two addresses are the same.
            unsafe {
                engine.defer_value(Cost::Lazy, 8, address, || _ = FREED.fetch_add(1, Relaxed))
            };
            engine.synchronize(Haste::Normal);
            thread::sleep(Duration::from_micros(300));
        }
        engine.barrier();
        let kept = (FREED.load(Relaxed), engine.stats().values_kept_back);
        holds.into_iter().for_each(|it| release(engine, it));
        engine.barrier();
        done.send((SCANS_HERE.get(), kept)).unwrap();
    });
    assert_eq!(
        finished.recv_timeout(Duration::from_secs(120)),
        Ok((0, (199, 1)))
    );
    assert_eq!(
        (FREED.load(Relaxed), engine.stats().backlog_bytes),
        (200, 0)
    );
}

#[test]
fn frees_do_not_pile_up_behind_a_scan_that_no_callback_thread_can_make() {
    static FREED: AtomicUsize = AtomicUsize::new(0);
    const FREES: usize = 300;
    let engine = crate::engine!("Blocked", Duration::ZERO);
    engine.configure(|it| it.max_callback_threads = 1).unwrap();
    let holds = Vec::from_iter((0..20_000).map(|_| hold(engine)));
    let ((block, blocked), (began, has_begun)) = (mpsc::channel::<()>(), mpsc::channel());
    engine.defer(Cost::Callback, move || {
        began.send(()).unwrap();
        blocked.recv().unwrap_err();
    });
    has_begun.recv_timeout(Duration::from_secs(120)).unwrap();

    for address in (2..FREES + 2).filter_map(Address::new) {
        let free = || _ = FREED.fetch_add(1, Relaxed);
        // SAFETY: it uses no RCU, and no two addresses are the same.
        unsafe { engine.defer_value(Cost::Lazy, 1 << 20, address, free) };
        // The writer is never late, and so keeps its frees, if nobody else ends a grace period.
        engine.synchronize(Haste::Normal);
    }
    let freed = FREED.load(Relaxed);
    drop(block);
    holds.into_iter().for_each(|it| release(engine, it));
    engine.barrier();
    assert_eq!(FREED.load(Relaxed), FREES);
    assert!(freed > 0, "every free waited for the blocked thread");
}
