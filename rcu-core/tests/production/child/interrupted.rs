//! Threads that a signal catches at any instruction: to read in its handler, or to stop them there.

use std::hash::RandomState;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use libc::{SIGPROF, c_int};
use rcu_core::{
    Config, Domain, Fences, Global, Held, RcuCell, RcuHashMap, RcuList, configure, rcu_read_lock,
    rcu_read_lock_owned, rcu_read_lock_signal_safe, stats,
};
use rcu_tree::__private::{Event, tally};

use super::allocator::calls_on_this_thread;
use super::in_child;
use super::tasks::{Task, tasks};
use crate::fixtures::Busy;
use crate::support::{TIMEOUT, is_under_thread_sanitizer, wait_until};

/// Every value is a box of 7.
struct Shared {
    cell: RcuCell<Box<u64>>,
    list: RcuList<Box<u64>>,
    map: RcuHashMap<u64, Box<u64>, RandomState>,
}

static SHARED: OnceLock<Shared> = OnceLock::new();

fn shared() -> &'static Shared {
    SHARED.get_or_init(|| Shared {
        cell: RcuCell::new(Box::new(7)),
        list: RcuList::from([Box::new(7)]),
        map: RcuHashMap::from_iter([(0, Box::new(7))]),
    })
}

impl Shared {
    fn read(&self, guard: &impl rcu_core::Guard) {
        assert_eq!(**self.cell.get(guard), 7);
        assert!(self.list.iter(guard).all(|value| **value == 7));
        assert_eq!(**self.map.get(&0, guard).unwrap(), 7);
    }

    fn write(&self) {
        self.cell.store(Box::new(7));
        self.list.lock().replace_current(Box::new(7)).unwrap();
        let map = self.map.pin();
        map.insert(0, Box::new(7));
        map.insert(fastrand::u64(1..500), Box::new(7));
        map.remove(&fastrand::u64(1..500));
    }
}

/// Threads that between them are in every part of the engine.
fn keep_the_engine_busy() -> [Busy; 4] {
    let pause = || thread::sleep(Duration::from_micros(20));
    let mut owned_guards = 1;
    [
        Busy::repeating(Global::synchronize),
        Busy::repeating(move || (shared().write(), pause()).0),
        Busy::repeating(move || {
            drop((shared().cell.load(), shared().cell.hold()));
            stats();
            pause();
        }),
        // Grows the tree, and then empties most of it.
        Busy::repeating(move || {
            owned_guards = owned_guards % 200 + 1;
            drop(Vec::from_iter(
                (0..owned_guards).map(|_| rcu_read_lock_owned()),
            ));
            pause();
        }),
    ]
}

/// The library's threads leave `SIGPROF` unblocked, so they take it too.
fn on_signal(handler: extern "C" fn(c_int)) {
    // SAFETY: the handlers here are signal-safe.
    let before = unsafe { libc::signal(SIGPROF, handler as libc::sighandler_t) };
    assert_ne!(before, libc::SIG_ERR);
}

fn id_of(task: &Task) -> libc::pid_t {
    task.field("Pid").parse().unwrap()
}

/// Every thread but this one.
fn other_threads() -> Vec<libc::pid_t> {
    let this_thread = id_of(&Task::this_thread());
    wait_until("rcu_gp has its name", || !tasks("rcu_gp").is_empty());
    let is_in_the_test = |id: &_| *id != this_thread && *id != std::process::id() as libc::pid_t;
    tasks("").iter().map(id_of).filter(is_in_the_test).collect()
}

/// False if the thread has exited.
fn interrupt(thread: libc::pid_t) -> bool {
    // SAFETY: the call takes only integers.
    unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), thread, SIGPROF) == 0 }
}

#[test]
fn a_handler_may_read_in_the_middle_of_any_call() {
    static HANDLED: AtomicU64 = AtomicU64::new(0);
    extern "C" fn read(_: c_int) {
        let before = (calls_on_this_thread(), tally(Event::Lock));
        shared().read(&rcu_read_lock_signal_safe());
        assert_eq!((calls_on_this_thread(), tally(Event::Lock)), before);
        HANDLED.fetch_add(1, SeqCst);
    }

    in_child(|| {
        shared();
        on_signal(read);
        let busy = keep_the_engine_busy();
        let threads = other_threads();
        let before = stats().grace_periods;
        wait_until("handlers and grace periods have both run", || {
            threads.iter().for_each(|&thread| _ = interrupt(thread));
            HANDLED.load(SeqCst) > 3_000 && stats().grace_periods > before + 300
        });
        drop(busy);
        Global::barrier();
    });
}

/// Makes every kind of read that is wait-free. `held` has often been replaced since the last call.
fn read_in_every_way(held: &mut Held<'static, Box<u64>>) {
    let shared = shared();
    let mut guard = rcu_read_lock();
    shared.read(&guard);
    guard.quiescent();
    let older = shared.cell.load();
    drop(guard);
    let younger = shared.map.pin();
    drop(older);
    assert!(younger.contains_key(&0));
    drop(younger);
    *held = shared.cell.hold();
    assert_eq!(**shared.map.hold(&0).unwrap(), 7);
    shared.read(&rcu_read_lock_owned());
    shared.read(&rcu_read_lock_signal_safe());
}

fn a_reader_goes_on_wherever_others_are_stopped(settings: fn(&mut Config)) {
    const STOPS: usize = 400;
    static MUST_STOP: AtomicBool = AtomicBool::new(false);
    static IS_STOPPED: AtomicBool = AtomicBool::new(false);
    extern "C" fn stand_still(_: c_int) {
        IS_STOPPED.store(true, SeqCst);
        while MUST_STOP.load(SeqCst) {
            thread::sleep(Duration::from_micros(50));
        }
        IS_STOPPED.store(false, SeqCst);
    }

    // It puts a signal off until the thread's next call into the C library.
    if is_under_thread_sanitizer() {
        return;
    }
    in_child(|| {
        configure(settings).unwrap();
        on_signal(stand_still);
        let busy = keep_the_engine_busy();
        let others = other_threads();

        let reads = Arc::new(AtomicU64::new(0));
        let counted = Arc::clone(&reads);
        let mut held = None;
        let reader = Busy::repeating(move || {
            let before = (calls_on_this_thread(), tally(Event::Lock));
            read_in_every_way(held.get_or_insert_with(|| shared().cell.hold()));
            let turn = counted.fetch_add(1, SeqCst);
            if turn > 0 && (calls_on_this_thread(), tally(Event::Lock)) != before {
                eprintln!("a read allocated or took a lock");
                std::process::abort();
            }
            // Sometimes for long enough to go dormant, or for the held value to be kept back.
            let began = Instant::now();
            let pause = if turn % 64 == 0 { 3_000 } else { turn * 7 % 40 };
            while began.elapsed() < Duration::from_micros(pause) {
                thread::yield_now();
            }
        });

        for &thread in others.iter().cycle().take(STOPS) {
            MUST_STOP.store(true, SeqCst);
            if interrupt(thread) {
                wait_until("the thread stops", || IS_STOPPED.load(SeqCst));
                let before = reads.load(SeqCst);
                wait_until("the reader goes on", || reads.load(SeqCst) > before + 3);
            }
            MUST_STOP.store(false, SeqCst);
            wait_until("the thread resumes", || !IS_STOPPED.load(SeqCst));
        }
        drop((reader, busy));
    });
}

fn spin_for(span: Duration) {
    let began = Instant::now();
    while began.elapsed() < span {}
}

/// The reader itself stops the thread that is waiting for it. So it can aim at the short stretch in
/// which a grace period deals with its slot, and then report, wake or rejoin at once.
fn a_reader_goes_on_wherever_its_driver_is_stopped(settings: fn(&mut Config)) {
    const STOPS: usize = 20_000;
    /// A loaded machine makes fewer stops.
    const BUDGET: Duration = Duration::from_secs(3);
    static DRIVERS_END: OnceLock<UnixStream> = OnceLock::new();
    static DRIVER: AtomicI32 = AtomicI32::new(0);
    static GRACE_PERIODS: AtomicU64 = AtomicU64::new(0);
    extern "C" fn stand_still(_: c_int) {
        let mut line = DRIVERS_END.get().unwrap();
        line.write_all(&[0]).unwrap();
        line.read_exact(&mut [0]).expect("the reader goes on");
    }
    fn await_grace_periods(count: u64) {
        let goal = GRACE_PERIODS.load(SeqCst) + count;
        while GRACE_PERIODS.load(SeqCst) < goal {
            thread::yield_now();
        }
    }

    if is_under_thread_sanitizer() {
        return;
    }
    in_child(|| {
        configure(settings).unwrap();
        let (mut line, drivers_end) = UnixStream::pair().unwrap();
        drivers_end.set_read_timeout(Some(TIMEOUT / 2)).unwrap();
        DRIVERS_END.set(drivers_end).unwrap();
        on_signal(stand_still);
        drop(rcu_read_lock());
        drop([(); 3].map(|()| rcu_read_lock_owned()));
        let driver = Busy::repeating(|| {
            if DRIVER.load(SeqCst) == 0 {
                DRIVER.store(id_of(&Task::this_thread()), SeqCst);
            }
            Global::synchronize();
            GRACE_PERIODS.fetch_add(1, SeqCst);
        });

        let began = Instant::now();
        for _ in (0..STOPS).take_while(|_| began.elapsed() < BUDGET) {
            // Sometimes for long enough to go dormant.
            await_grace_periods(if fastrand::u8(..4) == 0 { 4 } else { 1 });
            // An idle slot, for which the driver reports.
            drop(rcu_read_lock_owned());
            let guard = (fastrand::u8(..4) > 0).then(rcu_read_lock);
            let signal_safe = (fastrand::u8(..4) == 0).then(rcu_read_lock_signal_safe);
            // On every scale, since builds differ so much in speed.
            spin_for(Duration::from_nanos(fastrand::u64(
                ..2_000 << fastrand::u8(..8),
            )));
            assert!(interrupt(DRIVER.load(SeqCst)));
            line.read_exact(&mut [0]).unwrap();
            drop((guard, signal_safe));
            drop((rcu_read_lock(), rcu_read_lock_owned()));
            line.write_all(&[0]).unwrap();
        }
        drop(driver);
    });
}

#[test]
fn a_reader_never_waits_for_its_driver() {
    a_reader_goes_on_wherever_its_driver_is_stopped(|_| ());
}

#[test]
fn a_reader_never_waits() {
    a_reader_goes_on_wherever_others_are_stopped(|_| ());
}

#[test]
fn a_reader_never_waits_in_a_deep_tree_with_real_fences() {
    a_reader_goes_on_wherever_others_are_stopped(|config| {
        (config.leaf_fanout, config.inner_fanout) = (2, 2);
        config.fences = Fences::Real;
    });
}
