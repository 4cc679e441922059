//! Memory is not taken before it is needed, returns after removals and stays flat under churn.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use rcu_core::{Domain, RcuHashMap, RcuHashSet, domain};

use crate::hashers::{CLUSTERED, CONSTANT, IDENTITY, Masked, grow, shrink};
use crate::support::{wait_until, within_timeout};

/// The live bytes that one thread allocated, whichever thread frees them.
type Account = Option<&'static AtomicUsize>;

crate::support::allocator_local! {
    static ACCOUNT: Cell<Account> = const { Cell::new(None) };
    /// Runs when this thread next allocates an overflow bucket.
    pub static BEFORE_A_BUCKET: Cell<Option<fn()>> = const { Cell::new(None) };
    /// Runs when this thread next allocates a table of more than a MiB.
    pub static BEFORE_A_LARGE_TABLE: Cell<Option<fn()>> = const { Cell::new(None) };
    /// Whether to keep the leak checker from reporting what this thread allocates.
    pub static MAY_LEAK: Cell<bool> = const { Cell::new(false) };
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

/// Writes the allocating thread's account after each block, so other tests do not disturb it.
struct Accounting;

#[global_allocator]
static ALLOCATOR: Accounting = Accounting;

fn with_trailer(layout: Layout) -> Option<Layout> {
    Layout::from_size_align(layout.size() + size_of::<Account>(), layout.align()).ok()
}

// SAFETY: every block comes from `System` with the layout's alignment and at least its size.
unsafe impl GlobalAlloc for Accounting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if (layout.size(), layout.align()) == (64, 64) {
            BEFORE_A_BUCKET.take().inspect(|hook| hook());
        }
        if layout.size() > 1 << 20 && layout.align() == 64 {
            BEFORE_A_LARGE_TABLE.take().inspect(|hook| hook());
        }
        // SAFETY: a layout with a trailer is not zero-sized.
        let block =
            with_trailer(layout).map_or(std::ptr::null_mut(), |all| unsafe { System.alloc(all) });
        if !block.is_null() {
            // Off meanwhile, since the push allocates too.
            if MAY_LEAK.replace(false) {
                static REACHABLE: Mutex<Vec<usize>> = Mutex::new(Vec::new());
                REACHABLE.lock().unwrap().push(block.expose_provenance());
                MAY_LEAK.set(true);
            }
            ALLOCATIONS.set(ALLOCATIONS.get() + 1);
            let account = ACCOUNT.get();
            account.inspect(|bytes| _ = bytes.fetch_add(layout.size(), Relaxed));
            // SAFETY: the block has room for the trailer.
            unsafe {
                block
                    .add(layout.size())
                    .cast::<Account>()
                    .write_unaligned(account)
            };
        }
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: `alloc` wrote the trailer.
        let account = unsafe { block.add(layout.size()).cast::<Account>().read_unaligned() };
        account.inspect(|bytes| _ = bytes.fetch_sub(layout.size(), Relaxed));
        // SAFETY: `alloc` got the block from `System` with this layout.
        unsafe { System.dealloc(block, with_trailer(layout).unwrap_unchecked()) };
    }
}

/// Charges this thread's allocations to `bytes` from now on, and returns a function that reads
/// it once all that was retired in `D` is freed.
fn meter<D: Domain>(bytes: &'static AtomicUsize) -> impl Fn() -> usize {
    // The engine's first use by this thread is not the map's memory.
    drop(D::read_lock());
    D::call(|| ());
    D::barrier();
    ACCOUNT.set(Some(bytes));
    move || {
        ACCOUNT.set(None);
        D::barrier();
        ACCOUNT.set(Some(bytes));
        bytes.load(Relaxed)
    }
}

#[test]
#[cfg_attr(
    any(rcu_os_keys, all(windows, target_env = "gnu")),
    ignore = "thread-locals allocate"
)]
fn an_empty_map_allocates_nothing() {
    domain!(Private);
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    within_timeout(|| {
        let bytes = meter::<Private>(&BYTES);
        let map = RcuHashMap::with_capacity_in(0, Private);
        let set = RcuHashSet::<u8, _, _>::new_in(Private);
        assert!(map.pin().remove(&1).is_none() && !set.pin().contains(&1));
        assert_eq!(bytes(), 0);
        map.pin().insert(1, 1);
        assert_ne!(bytes(), 0);
        drop(map);
        assert_eq!(bytes(), 0);
    });
}

#[test]
fn memory_returns_after_removals_and_after_clear() {
    domain!(Private);
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    within_timeout(|| {
        let bytes = meter::<Private>(&BYTES);
        let map = RcuHashMap::new_in(Private);
        for clear in [false, true] {
            (&map).extend((0..30_000).map(|key| (key, key)));
            let full = bytes();
            if clear {
                map.pin().clear();
            } else {
                (0..30_000).for_each(|key| assert_eq!(map.pin().remove(&key), Some(&key)));
            }
            // The table alone is two fifths of `full`.
            assert!(bytes() < full / 5, "{} of {full} bytes remain", bytes());
        }
    });
}

#[test]
fn memory_stays_flat_under_churn() {
    domain!(Private);
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    // Nearly a full table, so that overflow buckets come and go all the time.
    const LIVE: u64 = 4000;
    within_timeout(|| {
        let bytes = meter::<Private>(&BYTES);
        let map = RcuHashMap::new_in(Private);
        (&map).extend((0..LIVE).map(|key| (key, ())));
        let capacity = map.capacity();
        let churn = |rounds: std::ops::Range<u64>| {
            for key in rounds.start * LIVE..rounds.end * LIVE {
                assert!(map.pin().remove(&key).is_some());
                map.pin().insert(key + LIVE, ());
            }
            bytes()
        };
        let (early, late) = (churn(0..2), churn(2..16));
        assert!(late < early + early / 10, "{early} bytes became {late}");
        assert_eq!(map.capacity(), capacity);
    });
}

fn allocations_of(body: impl FnOnce()) -> usize {
    let before = ALLOCATIONS.get();
    body();
    ALLOCATIONS.get() - before
}

#[test]
fn clearing_an_empty_map_allocates_nothing() {
    for capacity in [0, 1000] {
        let map = RcuHashMap::with_capacity(capacity);
        let view = map.pin();
        for _never_used_then_cleared in 0..2 {
            assert_eq!(allocations_of(|| (0..200).for_each(|_| view.clear())), 0);
            assert_ne!(allocations_of(|| _ = view.insert(1, 1)), 0);
            view.clear();
            assert!(map.capacity() >= capacity && view.get(&1).is_none());
        }
    }
}

#[test]
fn a_batch_of_lookups_allocates_nothing() {
    let map: RcuHashMap<_, _> = (0..500).map(|key| (key, ())).collect();
    let (view, keys) = (map.pin(), Vec::from_iter(0..1000));
    let look_up = || assert_eq!(view.get_many(&keys).flatten().count(), 500);
    assert_eq!(allocations_of(look_up), 0);
}

#[test]
fn a_small_map_is_small() {
    domain!(Private);
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    within_timeout(|| {
        let bytes = meter::<Private>(&BYTES);
        let map = RcuHashMap::with_hasher_in(IDENTITY, Private);
        (&map).extend((0..4_u64).map(|key| (key, key)));
        let all = size_of_val(&map) + bytes();
        assert!(all <= 512, "four entries take {all} bytes");
    });
}

#[test]
fn a_resize_ends_even_if_the_writes_stop() {
    domain!(Private);
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    // More than one callback moves.
    const BUCKETS: usize = 1 << 15;
    within_timeout(|| {
        let bytes = meter::<Private>(&BYTES);
        let map = RcuHashMap::with_hasher_in(IDENTITY, Private);
        // Less than half of the old table is left over, beside 16 bytes an entry.
        let has_only = |buckets| bytes() < 16 * map.len() + 64 * (buckets + BUCKETS / 2);

        let keys = grow(&map, 4 * BUCKETS, |key| (key, ()));
        wait_until("the smaller table is freed", || has_only(2 * BUCKETS));
        let keys = shrink(&map, keys);
        wait_until("the larger table is freed", || has_only(BUCKETS / 2));
        assert!(keys.clone().all(|key| map.pin().contains_key(&key)));
        assert_eq!(map.len(), keys.count());
    });
}

#[test]
fn one_barrier_covers_a_large_old_table() {
    domain!(Private);
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    const ROOM: usize = 1 << 19;
    within_timeout(|| {
        let bytes = meter::<Private>(&BYTES);
        let map = RcuHashMap::with_capacity_and_hasher_in(ROOM, CLUSTERED, Private);
        (&map).extend((0..100_u64).map(|key| (key, ())));
        assert!(bytes() > ROOM * 16);
        map.pin().shrink_to_fit();
        let left = bytes();
        assert!(left < ROOM / 8, "{left} bytes remain");
    });
}

#[test]
#[cfg_attr(
    any(rcu_os_keys, all(windows, target_env = "gnu")),
    ignore = "thread-locals allocate"
)]
fn an_old_table_is_freed_in_parts_that_are_all_queued_at_once() {
    domain!(Private);
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    within_timeout(|| {
        let bytes = meter::<Private>(&BYTES);
        for (chains, parts) in [(1 << 16, 1), (1 << 17, 2), (1 << 18, 4)] {
            let map = RcuHashMap::with_capacity_and_hasher_in(4 * chains, IDENTITY, Private);
            // The first and the last chain of each part overflow.
            let ends = (0..parts).flat_map(|part| [part << 16, (part << 16) + 0xffff]);
            let keys = ends.flat_map(|chain| (0..8).map(move |n| (chain + (n << 32), ())));
            (&map).extend(keys);
            let (full, before) = (bytes(), Private::stats().callbacks_invoked);
            assert!(full >= chains * 64 + 2 * parts as usize * 128);

            let view = map.pin();
            view.reserve(4 * chains);
            assert_eq!(Private::stats().callbacks_pending, parts);
            drop(view);
            Private::barrier();
            assert_eq!(Private::stats().callbacks_invoked - before, parts);
            drop(map);
            assert_eq!(bytes(), 0);
        }
    });
}

#[test]
#[cfg_attr(
    any(rcu_os_keys, all(windows, target_env = "gnu")),
    ignore = "thread-locals allocate"
)]
fn a_map_that_is_dropped_in_mid_resize_moves_nothing_and_frees_everything() {
    domain!(Private);
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    within_timeout(|| {
        let bytes = meter::<Private>(&BYTES);
        for shrinks in [false, true] {
            // It keeps the callbacks from moving chains.
            let guard = Private::read_lock();
            // Two long chains, of which the first step moves one. The other would need buckets.
            let map = RcuHashMap::with_hasher_in(Masked(32), Private);
            let keys = grow(&map, 1024, |key| (key, ()));
            if shrinks {
                shrink(&map, keys);
            }
            assert_eq!(allocations_of(|| drop(map)), 0);
            drop(guard);
            assert_eq!(bytes(), 0);
        }
    });
}

#[test]
#[cfg_attr(
    any(rcu_os_keys, all(windows, target_env = "gnu")),
    ignore = "thread-locals allocate"
)]
fn a_writer_that_freed_its_backlog_as_it_waited_keeps_no_memory() {
    domain!(Private);
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    within_timeout(|| {
        Private::configure(|config| config.throttle_mark = 10).unwrap();
        let bytes = meter::<Private>(&BYTES);
        let map = RcuHashMap::new_in(Private);
        let view = map.pin();
        (0..1_000).for_each(|_| _ = view.insert(0, 0));
        drop(view);
        drop(map);
        assert_eq!(bytes(), 0);
    });
}

/// The allocator finds its trailer by the layout, so a free with the wrong one would not balance.
#[test]
#[cfg_attr(
    any(rcu_os_keys, all(windows, target_env = "gnu")),
    ignore = "thread-locals allocate"
)]
fn overflow_buckets_are_padded_only_in_a_large_table_and_every_way_out_frees_them() {
    domain!(Private);
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    type Map = RcuHashMap<u64, (), Masked, Private>;
    let ways_out: [fn(&Map); 4] = [
        |_| (),
        |map| map.pin().retain(|_, ()| false),
        |map| map.pin().clear(),
        |map| map.pin().shrink_to_fit(),
    ];
    within_timeout(move || {
        let bytes = meter::<Private>(&BYTES);
        for (chains, bucket_bytes) in [(1 << 15, 64), (1 << 16, 128)] {
            for way_out in ways_out {
                let map = Map::with_capacity_and_hasher_in(4 * chains, CONSTANT, Private);
                let empty = bytes();
                (&map).extend((0..24).map(|key| (key, ())));
                assert_eq!(bytes() - empty, 24 * 16 + 3 * bucket_bytes);
                way_out(&map);
                drop(map);
                assert_eq!(bytes(), 0);
            }
        }
    });
}

#[test]
fn a_burst_of_holds_is_small_and_its_memory_returns() {
    domain!(Private);
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    const ENTRIES: usize = 10_000;
    within_timeout(|| {
        let map = RcuHashMap::new_in(Private);
        (&map).extend((0..ENTRIES).map(|key| (key, key)));
        let bytes = meter::<Private>(&BYTES);
        let in_flight = Vec::from_iter((0..20).map(|_| map.hold_values()));
        assert!(bytes() < 18 * 20 * ENTRIES, "{} bytes", bytes());

        // A scan then owns the records too, and a kept free owns some.
        map.pin().remove(&0);
        Private::barrier();
        drop(in_flight);
        wait_until("the records are freed", || bytes() < 8 * ENTRIES);
    });
}
