//! Each setting has its effect, and a bad one changes nothing.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use rcu_core::{Config, Domain, Fences, Reader, RunCallbacks, StallCause, StallHandler};

use crate::actors::{BlockedCallback, Counter, Holder, Task, block_on, free_lazily, give_it_time};
use crate::allocations::allocations_in;
use crate::support::{are_thread_names_cut, panic_message, wait_until};

run_in!([unused]:
    a_bad_value_is_named_and_changes_nothing,
    a_late_value_is_named_and_changes_nothing,
    a_panic_in_the_closure_changes_nothing,
    concurrent_changes_are_all_kept,
    extreme_values_work,
    batch_delay_holds_callbacks_back_until_it_is_lowered,
    batch_delay_holds_up_no_waiter,
    high_mark_forces_a_grace_period,
    a_flood_does_not_multiply_grace_periods,
    a_flood_does_not_multiply_heavy_fences,
    batch_limit_bounds_a_writers_turn,
    high_mark_lifts_the_batch_limit_and_low_mark_restores_it,
    throttle_mark_slows_a_writer,
    stall_timeout_and_handler_apply_to_a_running_wait,
    a_replaced_stall_handler_is_dropped_outside_the_locks,
    max_callback_threads_caps_callbacks_running_at_once,
    run_callbacks_chooses_the_thread,
    a_writer_inside_a_section_runs_no_callback,
    fences_default_to_membarrier_where_it_exists,
);

type Change = fn(&mut Config);

fn set<D: Domain>(change: impl FnOnce(&mut Config)) {
    D::configure(change).unwrap();
}

fn current<D: Domain>() -> String {
    let mut text = String::new();
    set::<D>(|config| text = format!("{config:?}"));
    text
}

/// From now on, only a wait or the high mark starts a grace period, and no writer is slowed.
fn hold_still<D: Domain>() {
    set::<D>(|config| {
        config.batch_delay = Duration::MAX;
        config.throttle_age = Duration::MAX;
    });
}

#[track_caller]
fn assert_refused<D: Domain>(field: &str, change: Change) {
    let before = current::<D>();
    let error = D::configure(|config| {
        config.batch_delay += Duration::from_secs(1);
        change(config);
    });
    let error = error.expect_err(field);
    assert_eq!(error.field(), field);
    assert!(error.to_string().contains(field), "{error}");
    assert_eq!(current::<D>(), before);
}

fn a_bad_value_is_named_and_changes_nothing<D: Domain>() {
    let changes: [(&str, Change); 14] = [
        ("batch_limit", |config| config.batch_limit = 0),
        ("high_mark", |config| config.high_mark = config.low_mark),
        ("low_mark", |config| config.low_mark = config.high_mark),
        ("memory_budget", |config| config.memory_budget = 0),
        ("throttle_mark", |config| config.throttle_mark = 0),
        ("throttle_age", |config| {
            config.throttle_age = Duration::ZERO
        }),
        ("stall_timeout", |config| {
            config.stall_timeout = Duration::ZERO
        }),
        ("max_callback_threads", |config| {
            config.max_callback_threads = 0
        }),
        ("max_callback_threads", |config| {
            config.max_callback_threads = 1_025
        }),
        ("thread_stack_size", |config| {
            config.thread_stack_size = Some(65_535)
        }),
        ("leaf_fanout", |config| config.leaf_fanout = 1),
        ("leaf_fanout", |config| config.leaf_fanout = 65),
        ("inner_fanout", |config| config.inner_fanout = 1),
        ("inner_fanout", |config| config.inner_fanout = 65),
    ];
    for (field, change) in changes {
        assert_refused::<D>(field, change);
    }
}

fn a_late_value_is_named_and_changes_nothing<D: Domain>() {
    // Neither configuring nor reading the counters is a use.
    set::<D>(|config| config.leaf_fanout = 2);
    assert_eq!(D::stats().fences, None);
    set::<D>(|config| (config.leaf_fanout, config.inner_fanout) = (64, 2));

    drop(D::read_lock());
    assert_refused::<D>("leaf_fanout", |config| config.leaf_fanout = 8);
    assert_refused::<D>("inner_fanout", |config| config.inner_fanout = 8);
    assert_refused::<D>("fences", |config| config.fences = Fences::Real);
    set::<D>(|config| config.leaf_fanout = 64);
}

fn a_panic_in_the_closure_changes_nothing<D: Domain>() {
    let before = current::<D>();
    panic_message(|| {
        D::configure(|config| {
            config.batch_limit = 1;
            panic!("on purpose");
        })
    });
    assert_eq!(current::<D>(), before);
}

fn concurrent_changes_are_all_kept<D: Domain>() {
    let raise = || {
        for _ in 0..200 {
            set::<D>(|config| config.batch_limit += 1);
            D::call(|| ());
        }
    };
    [raise; 4]
        .map(Task::spawn)
        .into_iter()
        .for_each(Task::finish);
    D::barrier();
    set::<D>(|config| assert_eq!(config.batch_limit, 807));
}

fn extreme_values_work<D: Domain>() {
    let calls = Counter::default();
    for (count, time) in [(1, Duration::from_nanos(1)), (usize::MAX, Duration::MAX)] {
        set::<D>(|config| {
            (config.batch_limit, config.throttle_mark) = (count, count);
            (config.high_mark, config.low_mark) = (count, count - 1);
            config.memory_budget = count;
            (
                config.batch_delay,
                config.throttle_age,
                config.stall_timeout,
            ) = (time, time, time);
            config.stall_handler = Some(StallHandler::new(|_| ()));
        });
        for place in [RunCallbacks::Offloaded, RunCallbacks::OnWriter] {
            set::<D>(|config| config.run_callbacks = place);
            let reader = Holder::reader::<D>();
            (0..3).for_each(|_| D::call(calls.incrementer()));
            let waiters = [D::synchronize, D::barrier].map(Task::spawn);
            waiters.iter().for_each(Task::assert_blocked);
            reader.release();
            waiters.into_iter().for_each(Task::finish);
            (0..47).for_each(|_| D::call(calls.incrementer()));
            D::barrier();
        }
    }
    assert_eq!(calls.get(), 200);
}

fn batch_delay_holds_callbacks_back_until_it_is_lowered<D: Domain>() {
    set::<D>(|config| config.batch_delay = Duration::from_secs(3_600));
    let calls = Counter::default();
    D::call(calls.incrementer());
    give_it_time();
    assert_eq!((calls.get(), D::stats().grace_periods), (0, 0));
    set::<D>(|config| config.batch_delay = Duration::ZERO);
    wait_until("the callback runs", || calls.get() == 1);
}

fn batch_delay_holds_up_no_waiter<D: Domain>() {
    hold_still::<D>();
    let waits: [fn(); 6] = [
        D::synchronize,
        D::synchronize_expedited,
        || D::cond_synchronize(D::start_poll()),
        || block_on(D::synchronize_async()),
        || block_on(D::barrier_async()),
        D::barrier,
    ];
    for wait in waits {
        D::call(|| ());
        Task::spawn(wait).finish();
    }
    assert_eq!(D::stats().callbacks_invoked, 6);
}

fn high_mark_forces_a_grace_period<D: Domain>() {
    hold_still::<D>();
    set::<D>(|config| config.high_mark = 500);
    (0..499).for_each(|_| D::call(|| ()));
    give_it_time();
    assert_eq!(D::stats().grace_periods, 0);
    D::call(|| ());
    wait_until("the backlog runs", || D::stats().callbacks_invoked >= 500);
    D::barrier();
}

/// Callbacks that count how many of them run on the thread that made this.
#[derive(Default)]
struct OwnCalls(Counter);

impl OwnCalls {
    /// Queues one, and returns how many ran meanwhile.
    fn queue<D: Domain>(&self) -> usize {
        let (before, writer, count) = (self.0.get(), thread::current().id(), self.0.incrementer());
        D::call(move || {
            if thread::current().id() == writer {
                count();
            }
        });
        self.0.get() - before
    }

    /// Makes a backlog of ready callbacks, and returns the most that one later call runs. `None`
    /// if this thread was so slow that a callback thread took them.
    fn longest_turn<D: Domain>(&self, backlog: usize) -> Option<usize> {
        let reader = Holder::reader::<D>();
        (0..backlog).for_each(|_| _ = self.queue::<D>());
        reader.release();
        D::synchronize();
        let before = self.0.get();
        let longest = (0..200).map(|_| self.queue::<D>()).max();
        let has_run_many = self.0.get() - before >= 100;
        D::barrier();
        longest.filter(|_| has_run_many)
    }

    fn measure_turn<D: Domain>(&self, backlog: usize) -> usize {
        let mut longest = None;
        wait_until("the writer runs its own backlog", || {
            longest = self.longest_turn::<D>(backlog);
            longest.is_some()
        });
        longest.unwrap()
    }
}

/// Retires twenty times `high_mark` plain values, and calls `between` after each.
fn flood<D: Domain>(between: impl Fn()) {
    hold_still::<D>();
    set::<D>(|config| config.high_mark = 2_000);
    for _ in 0..40_000 {
        free_lazily::<D>();
        between();
    }
}

/// Even a writer that is always overloaded, with no batching delay, gets one in 250 µs at most.
fn a_flood_does_not_multiply_grace_periods<D: Domain>() {
    set::<D>(|config| {
        config.batch_delay = Duration::ZERO;
        config.throttle_age = Duration::MAX;
        (config.low_mark, config.high_mark) = (1, 2);
    });
    let began = Instant::now();
    while D::stats().grace_periods < 100 {
        (0..10).for_each(|_| free_lazily::<D>());
    }
    assert!(began.elapsed() >= Duration::from_micros(99 * 250));
}

fn a_flood_does_not_multiply_heavy_fences<D: Domain>() {
    // The owned guards may pass every grace period by themselves. This slot stays idle, and cannot.
    drop(D::read_lock());
    flood::<D>(|| drop(D::read_lock_owned()));
    assert!(
        (1..=40).contains(&D::stats().heavy_fences),
        "{:?}",
        D::stats()
    );
}

fn batch_limit_bounds_a_writers_turn<D: Domain>() {
    hold_still::<D>();
    set::<D>(|config| config.run_callbacks = RunCallbacks::OnWriter);
    for limit in [3, 40, 1] {
        set::<D>(|config| config.batch_limit = limit);
        assert_eq!(OwnCalls::default().measure_turn::<D>(600), limit);
    }
}

fn high_mark_lifts_the_batch_limit_and_low_mark_restores_it<D: Domain>() {
    hold_still::<D>();
    set::<D>(|config| {
        config.run_callbacks = RunCallbacks::OnWriter;
        (config.low_mark, config.high_mark) = (50, 1_000);
    });
    let calls = OwnCalls::default();
    // The first crossing forces a grace period, and the second finds that it has not ended.
    assert!(calls.measure_turn::<D>(2_500) > 7);
    assert_eq!(calls.measure_turn::<D>(300), 7);
}

fn throttle_mark_slows_a_writer<D: Domain>() {
    set::<D>(|config| (config.throttle_mark, config.throttle_age) = (300, Duration::MAX));
    let reader = Holder::reader::<D>();
    (0..300).for_each(|_| D::call(|| ()));
    assert_eq!(D::stats().throttled_time, Duration::ZERO);
    D::call(|| ());
    assert!(D::stats().throttled_time > Duration::ZERO);
    // The waits are bounded: this ends although the reader stays.
    (0..200).for_each(|_| D::call(|| ()));
    reader.release();
    D::barrier();
}

fn stall_timeout_and_handler_apply_to_a_running_wait<D: Domain>() {
    let (sender, stalls) = mpsc::channel();
    let handler = StallHandler::new(move |stall| _ = sender.send(stall.clone()));
    set::<D>(|config| {
        (config.stall_handler, config.stall_timeout) = (Some(handler), Duration::MAX)
    });
    let guard = D::read_lock();
    let waiter = Task::spawn(D::synchronize);
    waiter.assert_blocked();
    assert_eq!(D::stats().stalls, 0);

    set::<D>(|config| config.stall_timeout = Duration::from_millis(30));
    let stall = stalls.recv().unwrap();
    assert_eq!((stall.domain, stall.cause), ("Tested", StallCause::Readers));
    assert!(stall.waited >= Duration::from_millis(30));
    let [holdout] = &stall.holdouts[..] else {
        panic!("{stall}")
    };
    let Reader::Thread { name, .. } = &holdout.reader else {
        panic!("{stall}")
    };
    let mut own_name = thread::current().name().unwrap().to_owned();
    if are_thread_names_cut() {
        own_name.truncate(15);
    }
    assert_eq!(*name, Some(own_name));
    assert!(D::stats().stalls > 0);
    drop(guard);
    waiter.finish();
}

fn check_two_then_five_run_at_once<D: Domain>() {
    set::<D>(|config| config.max_callback_threads = 2);
    // One thread's callbacks run one at a time, so each needs a live thread of its own.
    let (sender, queued) = mpsc::channel();
    let writers = [(); 6].map(|()| {
        let sender = sender.clone();
        Holder::of(move || sender.send(BlockedCallback::queue::<D>()).unwrap())
    });
    let blocked: Vec<_> = queued.try_iter().collect();
    let running = || {
        blocked
            .iter()
            .filter(|callback| callback.has_started())
            .count()
    };
    for cap in [2, 5] {
        set::<D>(|config| config.max_callback_threads = cap);
        wait_until("the cap is reached", || running() >= cap);
        give_it_time();
        assert_eq!(running(), cap);
    }
    drop(blocked);
    D::barrier();
    writers.into_iter().for_each(Holder::release);
}

fn a_replaced_stall_handler_is_dropped_outside_the_locks<D: Domain>() {
    struct CallsOnDrop(fn());

    impl Drop for CallsOnDrop {
        fn drop(&mut self) {
            self.0();
        }
    }

    let captured = CallsOnDrop(|| {
        set::<D>(|config| config.batch_limit = 3);
        D::synchronize();
    });
    let handler = StallHandler::new(move |_| _ = std::hint::black_box(&captured));
    set::<D>(|config| config.stall_handler = Some(handler));
    set::<D>(|config| config.stall_handler = None);
    set::<D>(|config| assert_eq!(config.batch_limit, 3));
}

fn max_callback_threads_caps_callbacks_running_at_once<D: Domain>() {
    check_two_then_five_run_at_once::<D>();
    // Again, with the threads that lowering the cap sends to sleep.
    check_two_then_five_run_at_once::<D>();

    set::<D>(|config| config.max_callback_threads = 1);
    let names = Arc::new(Mutex::new(HashSet::new()));
    let writers = [(); 6].map(|()| {
        let names = Arc::clone(&names);
        let note = move || {
            _ = names
                .lock()
                .unwrap()
                .insert(thread::current().name().unwrap().to_owned())
        };
        Holder::of(|| D::call(note))
    });
    D::barrier();
    assert_eq!(Vec::from_iter(names.lock().unwrap().drain()), ["rcu_cb/0"]);
    writers.into_iter().for_each(Holder::release);
}

fn run_callbacks_chooses_the_thread<D: Domain>() {
    let calls = OwnCalls::default();
    let own_share = || -> usize {
        let round = |_| {
            D::synchronize();
            (0..100).map(|_| calls.queue::<D>()).sum::<usize>()
        };
        (0..10).map(round).sum()
    };
    assert_eq!(own_share(), 0);
    set::<D>(|config| config.run_callbacks = RunCallbacks::OnWriter);
    wait_until("the writer runs a callback", || own_share() > 0);
    set::<D>(|config| config.run_callbacks = RunCallbacks::Offloaded);
    assert_eq!(own_share(), 0);
    wait_until("all have run", || D::stats().callbacks_pending == 0);
}

fn a_writer_inside_a_section_runs_no_callback<D: Domain>() {
    rcu_core::domain!(Other);
    set::<D>(|config| config.run_callbacks = RunCallbacks::OnWriter);
    let calls = OwnCalls::default();
    for _ in 0..10 {
        let _elsewhere = Other::read_lock();
        (0..100).for_each(|_| _ = calls.queue::<D>());
        D::synchronize();
    }
    for _ in 0..10 {
        let guard = D::read_lock();
        (0..100).for_each(|_| _ = calls.queue::<D>());
        drop(guard);
        D::synchronize();
    }
    wait_until("all have run", || D::stats().callbacks_pending == 0);
    assert_eq!(calls.0.get(), 0);
}

fn fences_default_to_membarrier_where_it_exists<D: Domain>() {
    D::synchronize();
    let expected = if has_membarrier() {
        Fences::Membarrier
    } else {
        Fences::Real
    };
    assert_eq!(D::stats().fences, Some(expected));
}

#[cfg(all(target_os = "linux", not(rcu_portable), not(miri)))]
fn has_membarrier() -> bool {
    const QUERY: libc::c_int = 0;
    const PRIVATE_EXPEDITED: libc::c_long = 1 << 3;
    // SAFETY: the query takes no pointer and changes nothing.
    let commands = unsafe { libc::syscall(libc::SYS_membarrier, QUERY, 0, 0) };
    commands > 0 && commands & PRIVATE_EXPEDITED != 0
}

#[cfg(not(all(target_os = "linux", not(rcu_portable), not(miri))))]
fn has_membarrier() -> bool {
    false
}

/// The tree's shape shows in how many nodes it allocates for the same readers.
#[test]
fn smaller_fanouts_make_more_nodes() {
    fn allocations<D: Domain>(fanouts: (usize, usize)) -> usize {
        set::<D>(|config| (config.leaf_fanout, config.inner_fanout) = fanouts);
        allocations_in(|| drop(Vec::from_iter((0..512).map(|_| D::read_lock_owned()))))
    }
    rcu_core::domain!(Flat);
    rcu_core::domain!(SmallLeaves);
    rcu_core::domain!(Binary);
    let flat = allocations::<Flat>((64, 64));
    let small_leaves = allocations::<SmallLeaves>((2, 64));
    let binary = allocations::<Binary>((2, 2));
    assert!(
        flat + 200 < small_leaves && small_leaves + 200 < binary,
        "{flat}, {small_leaves}, {binary}"
    );
}
