//! Callbacks and frees: each runs once, in its thread's order, and none is stranded.

use std::cell::Cell;
use std::ops::Range;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;

use rcu_core::{Domain, RcuPtr, RunCallbacks};

use crate::actors::{Counter, Holder, Task, free_lazily, give_it_time};
use crate::allocations::allocations_in;
use crate::support::{Drops, wait_until};

run_in!(every_setup:
    each_runs_once_in_its_threads_order,
    each_runs_once_in_order_on_the_writer,
    those_of_an_exited_thread_run,
    those_of_a_quiet_thread_run,
    those_of_a_quiet_writer_run_elsewhere,
    one_queued_inside_a_section_waits_for_it,
    a_ready_one_does_not_wait_for_the_readers_of_the_next,
    one_may_read_wait_and_queue_more,
    one_may_be_queued_by_a_thread_local_destructor,
    a_panic_loses_no_other,
    closures_of_any_size_and_alignment_keep_their_captures,
    frees_gather_in_blocks,
);

type Log = Arc<Mutex<Vec<usize>>>;

fn queue_numbered<D: Domain>(log: &Log, numbers: Range<usize>) {
    for number in numbers {
        let log = Arc::clone(log);
        D::call(move || log.lock().unwrap().push(number));
    }
}

/// Nothing here asks for a grace period, so the callbacks must get their own.
#[track_caller]
fn assert_all_run_in_order(log: &Log, count: usize) {
    wait_until("every callback has gone", || Arc::strong_count(log) == 1);
    assert!(log.lock().unwrap().iter().copied().eq(0..count), "{log:?}");
}

fn each_runs_once_in_its_threads_order<D: Domain>() {
    const BURSTS: usize = 6;
    const BURST: usize = 700;
    let writer = || {
        let log = Log::default();
        for burst in 0..BURSTS {
            let guard = (burst % 3 == 1).then(D::read_lock);
            queue_numbered::<D>(&log, burst * BURST..(burst + 1) * BURST);
            if guard.is_none() {
                D::synchronize();
            }
        }
        assert_all_run_in_order(&log, BURSTS * BURST);
    };
    [writer; 4]
        .map(Task::spawn)
        .into_iter()
        .for_each(Task::finish);
    D::barrier();
    let stats = D::stats();
    assert_eq!(stats.callbacks_invoked, (4 * BURSTS * BURST) as u64);
    assert_eq!(stats.callbacks_pending, 0);
}

fn each_runs_once_in_order_on_the_writer<D: Domain>() {
    D::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
    each_runs_once_in_its_threads_order::<D>();
}

fn those_of_an_exited_thread_run<D: Domain>() {
    let reader = Holder::reader::<D>();
    let logs = [(); 5].map(|()| Log::default());
    for log in logs.clone() {
        Task::spawn(move || {
            queue_numbered::<D>(&log, 0..300);
            free_lazily::<D>();
        })
        .finish();
    }
    give_it_time();
    assert_eq!(D::stats().callbacks_pending, 5 * 301);
    reader.release();
    logs.iter()
        .for_each(|log| assert_all_run_in_order(log, 300));
    wait_until("the frees are done", || D::stats().callbacks_pending == 0);
}

fn those_of_a_quiet_thread_run<D: Domain>() {
    // Each round begins with the engine asleep, and some end in a block that is partly full.
    for count in [1, 2, 257, 1] {
        let log = Log::default();
        queue_numbered::<D>(&log, 0..count);
        assert_all_run_in_order(&log, count);
        (0..count).for_each(|_| free_lazily::<D>());
        wait_until("the frees are done", || D::stats().callbacks_pending == 0);
    }
    assert_eq!(D::stats().callbacks_invoked, 2 * 261);
}

fn those_of_a_quiet_writer_run_elsewhere<D: Domain>() {
    D::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
    those_of_a_quiet_thread_run::<D>();
}

fn one_queued_inside_a_section_waits_for_it<D: Domain>() {
    let (guard, calls) = (D::read_lock(), Counter::default());
    // Enough to pass the high mark, where the writer drives grace periods itself.
    for _ in 0..12_000 {
        D::call(calls.incrementer());
        free_lazily::<D>();
    }
    give_it_time();
    assert_eq!((calls.get(), D::stats().callbacks_invoked), (0, 0));
    drop(guard);
    wait_until("they all run", || D::stats().callbacks_invoked == 24_000);
    assert_eq!(calls.get(), 12_000);
}

fn a_ready_one_does_not_wait_for_the_readers_of_the_next<D: Domain>() {
    let (first, second) = (Counter::default(), Counter::default());
    let first_reader = Holder::reader::<D>();
    let fences = D::stats().heavy_fences;
    D::call(first.incrementer());
    wait_until("the grace period begins", || {
        D::stats().heavy_fences > fences
    });
    let second_reader = Holder::reader::<D>();
    D::call(second.incrementer());

    first_reader.release();
    wait_until("the first runs", || first.get() == 1);
    give_it_time();
    assert_eq!(second.get(), 0);
    second_reader.release();
    wait_until("the second runs", || second.get() == 1);
}

fn one_may_read_wait_and_queue_more<D: Domain>() {
    fn chain<D: Domain>(links: usize, done: mpsc::Sender<()>) {
        drop(D::read_lock());
        D::synchronize();
        match links {
            0 => done.send(()).unwrap(),
            _ => D::call(move || chain::<D>(links - 1, done)),
        }
    }
    let (done, finished) = mpsc::channel();
    chain::<D>(10, done);
    assert_eq!(finished.recv(), Ok(()));
}

fn one_may_be_queued_by_a_thread_local_destructor<D: Domain>() {
    struct QueueAtExit(Log, fn(&Log, Range<usize>));

    impl Drop for QueueAtExit {
        fn drop(&mut self) {
            self.1(&self.0, 10..20);
        }
    }

    thread_local!(static AT_EXIT: Cell<Option<QueueAtExit>> = const { Cell::new(None) });

    // One of the two orders puts this destructor after the library's own.
    for is_set_first in [true, false] {
        let log = Log::default();
        let at_exit = QueueAtExit(Arc::clone(&log), queue_numbered::<D>);
        Task::spawn(move || {
            if is_set_first {
                AT_EXIT.set(None);
            }
            queue_numbered::<D>(&at_exit.0, 0..10);
            AT_EXIT.set(Some(at_exit));
        })
        .finish();
        assert_all_run_in_order(&log, 20);
    }
}

fn a_panic_loses_no_other<D: Domain>() {
    let log = Log::default();
    queue_numbered::<D>(&log, 0..5);
    D::call(|| std::panic::resume_unwind(Box::new("on purpose")));
    queue_numbered::<D>(&log, 5..10);
    assert_all_run_in_order(&log, 10);
    D::barrier();
    let stats = D::stats();
    assert_eq!((stats.callbacks_invoked, stats.callbacks_panicked), (11, 1));
}

fn closures_of_any_size_and_alignment_keep_their_captures<D: Domain>() {
    #[repr(align(128))]
    struct Aligned(u8);

    fn call_with_words<D: Domain, const WORDS: usize>(drops: &Drops) {
        let words = drops.track([WORDS; WORDS]);
        D::call(move || assert_eq!({ words }.value, [WORDS; WORDS]));
    }

    let drops = Drops::new();
    D::call(|| assert!(thread::current().name().unwrap().starts_with("rcu_cb/")));
    call_with_words::<D, 0>(&drops);
    call_with_words::<D, 2>(&drops);
    call_with_words::<D, 3>(&drops);
    call_with_words::<D, 500>(&drops);
    let aligned = Aligned(9);
    D::call(move || assert_eq!(({ &aligned }.0, (&raw const aligned).addr() % 128), (9, 0)));
    D::barrier();
    let stats = D::stats();
    assert_eq!((stats.callbacks_invoked, stats.callbacks_panicked), (6, 0));
    assert_eq!(drops.live(), 0);
}

fn frees_gather_in_blocks<D: Domain>() {
    const FREES: usize = 5_000;
    let take = |_| {
        RcuPtr::new_in(Box::new(0_u64), D::default())
            .take()
            .unwrap()
    };
    let retired: Vec<_> = (0..FREES).map(take).collect();
    // One grace period at most can close a block early.
    let guard = D::read_lock();
    let allocations = allocations_in(|| retired.into_iter().for_each(rcu_core::kfree_rcu));
    assert!(allocations < FREES / 20, "{allocations} allocations");
    drop(guard);
    D::barrier();
    assert_eq!(D::stats().callbacks_invoked, FREES as u64);
}
