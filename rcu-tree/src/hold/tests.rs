//! What holds cost, counted in records: those in use follow the holds that are alive, and the work
//! is frees plus holds.

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock, mpsc};
use std::thread;
use std::time::Duration;

use super::cache::CAPACITY;
use super::owned::BINDINGS;
use super::reclaim::RECORDS_PER_FREE;
use super::scan::{LARGE_ARRAY, MAX_LARGE_ARRAYS};
use super::{Address, Hold, HoldArray, block};
use crate::queue::{Backlog, Block, Deferred, Nocb};
use crate::{Cost, Handle, Haste};

thread_local! {
    /// How many records and addresses this thread has read in search of holds.
    pub(super) static READ_HERE: Cell<usize> = const { Cell::new(0) };
    /// How many times it has looked whether a flagged hold has ended.
    pub(super) static LOOKS_HERE: Cell<usize> = const { Cell::new(0) };
}

fn address(number: usize) -> Address {
    Address::new(8 * (number + 1)).unwrap()
}

fn pointers(numbers: std::ops::Range<usize>) -> impl Iterator<Item = NonNull<()>> {
    numbers.filter_map(|it| NonNull::new(ptr::without_provenance_mut(address(it).get())))
}

fn hold_array(engine: Handle, array: &Arc<HoldArray>) -> Hold {
    // SAFETY: the addresses stand for no values.
    unsafe { engine.hold_array(Arc::clone(array)) }
}

/// Checks frees of these addresses on this thread, after a new grace period. Returns how many
/// records and addresses that read, and how many looks it took.
fn free_here(engine: Handle, numbers: impl IntoIterator<Item = usize>) -> (usize, usize) {
    engine.synchronize(Haste::Normal);
    let before = (READ_HERE.get(), LOOKS_HERE.get());
    // SAFETY: the addresses stand for no values.
    unsafe { engine.free_unless_held(numbers.into_iter().map(|it| (address(it), || ()))) };
    (READ_HERE.get() - before.0, LOOKS_HERE.get() - before.1)
}

fn kept_back(engine: Handle) -> u64 {
    let (done, finished) = mpsc::channel();
    thread::spawn(move || {
        engine.barrier();
        done.send(engine.stats().values_kept_back)
    });
    finished.recv_timeout(Duration::from_secs(120)).unwrap()
}

fn hold(engine: Handle) -> Hold {
    engine.hold(Address::MIN)
}

fn release(engine: Handle, hold: Hold) {
    // SAFETY: each test has one engine, and the address stands for no value.
    unsafe { engine.release(&hold) }
}

/// How many records a scan would visit, and how many there are.
fn records(engine: Handle) -> (usize, usize) {
    let pool = &engine.reclaimer().holds.records;
    (pool.leased(usize::MAX).unwrap().len(), pool.len())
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
        done.send((READ_HERE.get(), kept)).unwrap();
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
fn a_writer_declines_a_long_scan_only_if_a_callback_thread_can_make_it() {
    let engine = crate::engine!("Blocked", Duration::ZERO);
    engine.configure(|it| it.max_callback_threads = 1).unwrap();
    let holds = engine.hold_each(pointers(0..4 * RECORDS_PER_FREE));
    static BACKLOG: Backlog = Backlog::new();
    static LIST: LazyLock<Nocb> = LazyLock::new(|| Nocb::new(&BACKLOG));
    let declines = |frees: usize| {
        engine.synchronize(Haste::Normal);
        let free = |_| Deferred::freeing(Address::MAX, || ());
        let mut block = Block::new((0..frees).map(free).collect());
        engine.reclaimer().take_held(&mut block, &LIST).is_none()
    };
    assert!(declines(3) && !declines(4));
    LIST.counts.queued.set(4);
    assert!(!declines(1), "the frees behind it need the same scan");
    LIST.counts.queued.set(3);
    assert!(declines(1));

    let addresses = pointers(0..Block::LEN * RECORDS_PER_FREE);
    let more_holds = engine.hold_each(addresses);
    LIST.counts.queued.set(u64::MAX);
    assert!(declines(1), "no backlog makes one write scan that many");
    more_holds.for_each(|(it, _)| release(engine, it));
    LIST.counts.queued.set(0);

    let ((_block, blocked), (began, has_begun)) = (mpsc::channel::<()>(), mpsc::channel());
    engine.defer(Cost::Callback, move || {
        began.send(()).unwrap();
        blocked.recv().unwrap_err();
    });
    has_begun.recv_timeout(Duration::from_secs(120)).unwrap();
    assert!(
        !declines(3),
        "frees would pile up behind the blocked thread"
    );
    holds.for_each(|(it, _)| release(engine, it));
}

#[test]
fn a_thread_keeps_its_records_up_to_the_stated_number_of_holds() {
    let leases_again = |engine: Handle, count: usize| {
        let hold_all = || Vec::from_iter((0..count).map(|_| hold(engine)));
        hold_all().into_iter().for_each(|it| release(engine, it));
        let (cached, holds) = (records(engine).0, hold_all());
        let leased = records(engine).0;
        holds.into_iter().for_each(|it| release(engine, it));
        (leased, records(engine).0) != (cached, cached)
    };
    let engine = crate::engine!("Kept", Duration::ZERO);
    assert!((1..=CAPACITY).all(|count| !leases_again(engine, count)));
    assert!(leases_again(engine, CAPACITY + 2));
}

#[test]
fn many_counts_of_one_value_look_at_its_holders_once() {
    const MANY: usize = 3_000;
    let engine = crate::engine!("Toggled", Duration::ZERO);
    let holds = Vec::from_iter((0..MANY).map(|_| engine.hold(address(0))));
    let (read, looks) = free_here(engine, [0; MANY]);
    assert!(
        read <= MANY + CAPACITY && looks <= 2 * MANY,
        "{read}, {looks}"
    );
    assert_eq!(kept_back(engine), 1);
    holds.into_iter().for_each(|it| release(engine, it));
    assert_eq!(kept_back(engine), 0);
}

#[test]
fn an_array_is_read_once_however_many_hold_it() {
    let engine = crate::engine!("Shared", Duration::ZERO);
    for len in [LARGE_ARRAY - 1, LARGE_ARRAY] {
        let array = Arc::new(HoldArray::new(pointers(0..len).collect()));
        let holds = Vec::from_iter((0..500).map(|_| hold_array(engine, &array)));
        let (read, looks) = free_here(engine, 0..len + 100);
        assert!(read < len + 600 && looks <= 1_000, "{read}, {looks}");
        assert_eq!(kept_back(engine), len as u64);

        let (read_again, _) = free_here(engine, [len]);
        assert_eq!(read_again < 600, len == LARGE_ARRAY, "{read_again}");
        holds.into_iter().for_each(|it| release(engine, it));
        assert_eq!(kept_back(engine), 0);
    }
}

#[test]
fn only_so_many_large_arrays_are_searched_one_by_one() {
    let engine = crate::engine!("Large", Duration::ZERO);
    let hold_one = |number: usize| {
        let own = pointers(number * LARGE_ARRAY..(number + 1) * LARGE_ARRAY);
        hold_array(engine, &Arc::new(HoldArray::new(own.collect())))
    };
    let mut holds = Vec::from_iter((0..MAX_LARGE_ARRAYS).map(hold_one));
    free_here(engine, []);
    assert!(free_here(engine, []).0 <= CAPACITY);

    holds.push(hold_one(MAX_LARGE_ARRAYS));
    let (read, _) = free_here(engine, (0..holds.len() + 1).map(|it| it * LARGE_ARRAY));
    assert!(read >= LARGE_ARRAY);
    for (left, hold) in (1..=holds.len() as u64).rev().zip(holds) {
        assert_eq!(kept_back(engine), left);
        release(engine, hold);
    }
    assert_eq!(kept_back(engine), 0);
}

#[test]
fn a_release_is_found_without_a_look_at_every_flagged_record() {
    const MANY: usize = 20 * block::MAX_LEN;
    let engine = crate::engine!("Sparse", Duration::ZERO);
    let mut holds = engine.hold_each(pointers(0..MANY));
    free_here(engine, 0..MANY);
    // After this, the flags are confirmed.
    engine.shutdown();
    let (reclaimer, (first, _)) = (engine.reclaimer(), holds.next().unwrap());
    // Not by `release`, which would start `rcu_gp` to do the collecting.
    first.record().clear();
    reclaimer.holds.note_release(first.record());
    let before = LOOKS_HERE.get();
    reclaimer.collect();
    assert!((1..MANY / 20).contains(&(LOOKS_HERE.get() - before)));
    assert_eq!(kept_back(engine), MANY as u64 - 1);
    release(engine, first);
    holds.for_each(|(it, _)| release(engine, it));
    assert_eq!(kept_back(engine), 0);
}

#[test]
fn a_batch_yields_each_address_whatever_its_length() {
    let engine = crate::engine!("Batches", Duration::ZERO);
    let edges = [0, 16, 80, 336, 336 + block::MAX_LEN];
    for len in edges.into_iter().flat_map(|edge| [edge, edge + 1]) {
        let holds = engine.hold_each(pointers(0..len));
        let expected = Vec::from_iter(pointers(0..len).map(|it| it.as_ptr().cast_const()));
        assert_eq!(Vec::from_iter(holds.addresses()), expected);
        assert_eq!(holds.size_hint(), (len, Some(len)));
        let (holds, addresses): (Vec<_>, Vec<_>) = holds.unzip();
        assert_eq!(addresses, expected);
        holds.into_iter().for_each(|it| release(engine, it));
    }
}

#[test]
fn the_headers_of_released_blocks_do_not_pile_up_without_a_scan() {
    let engine = crate::engine!("Headers", Duration::ZERO);
    for _ in 0..5_000 {
        let holds = engine.hold_each(pointers(0..3));
        holds.for_each(|(it, _)| release(engine, it));
    }
    assert!(engine.reclaimer().holds.blocks.headers() < 100);
}

#[test]
fn a_search_for_owned_holds_reads_only_those_of_its_address() {
    let engine = crate::engine!("Owned", Duration::ZERO);
    let search = |number| {
        let before = READ_HERE.get();
        // SAFETY: no other thread uses the engine.
        let is_held = unsafe { engine.has_owned_hold(address(number), || true) };
        (is_held, READ_HERE.get() - before)
    };
    let holds = Vec::from_iter((0..3_000).map(|it| engine.hold_owned(address(it / 1_000))));
    assert_eq!([search(0), search(3)], [(true, 1_000), (false, 0)]);
    holds.into_iter().for_each(|it| release(engine, it));
    assert_eq!([search(0), search(0)], [(false, 1_000), (false, 0)]);
}

#[test]
fn a_record_stays_bound_to_its_last_few_addresses() {
    let engine = crate::engine!("Bound", Duration::ZERO);
    let is_bound = |number| {
        let mut records = engine.reclaimer().holds.records.all();
        records.any(|it| it.bindings.include(address(number)))
    };
    (0..BINDINGS).for_each(|it| release(engine, engine.hold_owned(address(it))));
    assert!((0..BINDINGS).all(is_bound));
    release(engine, engine.hold_owned(address(BINDINGS)));
    assert!(!is_bound(0) && (1..=BINDINGS).all(is_bound));
}

#[test]
fn an_array_that_ends_while_an_entry_is_being_kept_loses_no_free() {
    let engine = crate::engine!("Ending", Duration::ZERO);
    let array = Arc::new(HoldArray::new(pointers(0..2).collect()));
    let (first, second) = (hold_array(engine, &array), hold_array(engine, &array));
    free_here(engine, [0]);
    engine.shutdown();

    // Neither release is collected, and the second record goes on to hold the other entry. Its scan
    // finds that entry in the array first, and then in the record.
    let holds = engine.reclaimer().holds;
    // SAFETY: each has one owner, and shows an array.
    let end = |hold: &Hold| drop(unsafe { HoldArray::take_from(hold.record(), holds) });
    end(&second);
    second.record().show(address(1));
    let scan = engine.reclaimer().held_addresses().unwrap();
    end(&first);
    first.record().clear();
    static BACKLOG: Backlog = Backlog::new();
    static LIST: LazyLock<Nocb> = LazyLock::new(|| Nocb::new(&BACKLOG));
    let free = (address(1), Deferred::bare(|| ()));
    assert!(engine.reclaimer().keep(free, &LIST, &scan).is_none());

    [first, second]
        .into_iter()
        .for_each(|it| release(engine, it));
    assert_eq!(kept_back(engine), 0);
    assert_eq!(LIST.counts.position().queued, 1, "the free did not return");
}
