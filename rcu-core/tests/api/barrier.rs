//! What a barrier covers, blocking or awaited.

use rcu_core::{Domain, RunCallbacks};

use crate::actors::{BlockedCallback, Counter, Holder, Task, block_on, free_lazily};
use crate::support::wait_until;

run_in!(every_setup:
    covers_callbacks_that_wait_for_readers,
    covers_a_batch_in_flight,
    covers_a_batch_in_flight_on_the_writer,
    covers_lazy_frees,
    covers_idle_and_exited_threads,
    needs_no_grace_period_when_nothing_is_queued,
    does_not_cover_later_callbacks,
    concurrent_barriers_each_cover_their_own,
);

fn both_kinds<D: Domain>() -> [fn(); 2] {
    [D::barrier, || block_on(D::barrier_async())]
}

fn covers_callbacks_that_wait_for_readers<D: Domain>() {
    for barrier in both_kinds::<D>() {
        let (reader, calls) = (Holder::reader::<D>(), Counter::default());
        D::call(calls.incrementer());
        let waiter = Task::spawn(barrier);
        waiter.assert_blocked();
        reader.release();
        waiter.finish();
        assert_eq!(calls.get(), 1);
    }
}

fn covers_a_batch_in_flight<D: Domain>() {
    for barrier in both_kinds::<D>() {
        // It has left the list, which now looks empty.
        let running = BlockedCallback::running::<D>();
        let waiter = Task::spawn(barrier);
        waiter.assert_blocked();
        drop(running);
        waiter.finish();
        assert_eq!(D::stats().callbacks_pending, 0);
    }
}

fn covers_a_batch_in_flight_on_the_writer<D: Domain>() {
    D::configure(|config| config.run_callbacks = RunCallbacks::OnWriter).unwrap();
    for barrier in both_kinds::<D>() {
        let (sender, queued) = std::sync::mpsc::channel();
        let writer = Task::spawn(move || {
            sender.send(BlockedCallback::queue::<D>()).unwrap();
            D::synchronize();
            (0..200).for_each(|_| D::call(|| ()));
        });
        let running = queued.recv().unwrap();
        wait_until("the callback starts", || running.has_started());
        let waiter = Task::spawn(barrier);
        waiter.assert_blocked();
        drop(running);
        waiter.finish();
        writer.finish();
        barrier();
        assert_eq!(D::stats().callbacks_pending, 0);
    }
}

fn covers_lazy_frees<D: Domain>() {
    for barrier in both_kinds::<D>() {
        let reader = Holder::reader::<D>();
        (0..1_000).for_each(|_| free_lazily::<D>());
        let waiter = Task::spawn(move || {
            barrier();
            D::stats().callbacks_pending
        });
        waiter.assert_blocked();
        assert_eq!(D::stats().callbacks_pending, 1_000);
        reader.release();
        assert_eq!(waiter.finish(), 0);
    }
}

fn covers_idle_and_exited_threads<D: Domain>() {
    // Nothing but the barrier will start a grace period.
    D::configure(|config| config.batch_delay = std::time::Duration::MAX).unwrap();
    for barrier in both_kinds::<D>() {
        let calls = Counter::default();
        let writer = || {
            let call = calls.incrementer();
            || {
                D::call(call);
                free_lazily::<D>();
            }
        };
        let idle = [writer(), writer()].map(Holder::of);
        Task::spawn(writer()).finish();
        barrier();
        assert_eq!((calls.get(), D::stats().callbacks_pending), (3, 0));
        idle.into_iter().for_each(Holder::release);
    }
}

fn needs_no_grace_period_when_nothing_is_queued<D: Domain>() {
    let (reader, before) = (Holder::reader::<D>(), D::stats().grace_periods);
    both_kinds::<D>().into_iter().for_each(|barrier| barrier());
    assert_eq!(D::stats().grace_periods, before);
    reader.release();
}

fn does_not_cover_later_callbacks<D: Domain>() {
    let earlier = BlockedCallback::running::<D>();
    let barrier = D::barrier_async();
    let later = BlockedCallback::queue::<D>();
    drop(earlier);
    block_on(barrier);
    assert_eq!(D::stats().callbacks_pending, 1);
    drop(later);
    D::barrier();
}

fn concurrent_barriers_each_cover_their_own<D: Domain>() {
    let spawn = |barrier: fn()| {
        Task::spawn(move || {
            let calls = Counter::default();
            for round in 1..=30 {
                D::call(calls.incrementer());
                barrier();
                assert_eq!(calls.get(), round);
            }
        })
    };
    let writers: Vec<_> = both_kinds::<D>().repeat(2).into_iter().map(spawn).collect();
    writers.into_iter().for_each(Task::finish);
}
