//! The waits that can be awaited.

use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use rcu_core::{Domain, RcuCell, RcuPtr};
use tokio::runtime::Builder;

use crate::actors::{BlockedCallback, Counter, Holder, Wakes, block_on, give_it_time};
use crate::support::{Drops, wait_until};

run_in!(every_setup:
    a_grace_period_counts_from_the_call,
    a_retired_values_wait_counts_from_the_call,
    a_barrier_counts_from_the_call,
    the_latest_waker_is_woken,
    a_later_reader_does_not_delay_the_wake_up,
    a_dropped_future_keeps_neither_its_waker_nor_its_value,
    a_blocked_callback_holds_up_only_the_barrier,
    one_thread_runs_both_the_readers_and_the_waiters,
    owned_guards_cross_awaits_and_threads,
);

type Wait = Pin<Box<dyn Future<Output = ()> + Send>>;

/// One of each kind. Each has something to wait for, and `drops` tracks it.
fn every_kind<D: Domain>(drops: &Drops) -> [Wait; 3] {
    let retired = || {
        RcuPtr::new_in(Box::new(drops.track(0)), D::default())
            .take()
            .unwrap()
    };
    let value = retired().synchronize_async();
    drop(retired());
    [
        Box::pin(D::synchronize_async()),
        Box::pin(async { drop(value.await) }),
        Box::pin(D::barrier_async()),
    ]
}

/// With no poll, the grace period passes, and a reader that comes after it is not waited for.
fn check_counts_from_the_call<D: Domain, F: Future>(begin: impl FnOnce() -> F) -> F::Output {
    let state = D::get_state();
    let mut future = Box::pin(begin());
    wait_until("a grace period passes", || D::poll_state(state));
    let _later = D::read_lock();
    let Poll::Ready(output) = Wakes::new().poll(&mut future) else {
        panic!("it is still pending")
    };
    output
}

fn a_grace_period_counts_from_the_call<D: Domain>() {
    check_counts_from_the_call::<D, _>(D::synchronize_async);
}

fn a_retired_values_wait_counts_from_the_call<D: Domain>() {
    let retired = RcuPtr::new_in(Box::new(7), D::default()).take().unwrap();
    assert_eq!(
        *check_counts_from_the_call::<D, _>(|| retired.synchronize_async()),
        7
    );
}

fn a_barrier_counts_from_the_call<D: Domain>() {
    let calls = Counter::default();
    D::call(calls.incrementer());
    let barrier = D::barrier_async();
    wait_until("the callback runs", || calls.get() == 1);
    let guard = D::read_lock_owned();
    D::call(calls.incrementer());
    block_on(barrier);
    assert_eq!(calls.get(), 1);
    drop(guard);
    D::barrier();
}

fn the_latest_waker_is_woken<D: Domain>() {
    // Polling under a guard also shows that a poll never blocks.
    let guard = D::read_lock();
    let polled = every_kind::<D>(&Drops::new()).map(|mut future| {
        let [stale, latest] = [Wakes::new(), Wakes::new()];
        assert!(stale.poll(&mut future).is_pending());
        give_it_time();
        assert!(latest.poll(&mut future).is_pending());
        assert_eq!((Arc::strong_count(&stale), stale.count()), (1, 0));
        (future, latest)
    });
    drop(guard);
    for (mut future, latest) in polled {
        wait_until("the task is woken", || latest.count() > 0);
        assert!(latest.poll(&mut future).is_ready());
    }
}

fn a_dropped_future_keeps_neither_its_waker_nor_its_value<D: Domain>() {
    for (is_polled, is_over) in [(false, false), (true, false), (false, true), (true, true)] {
        let (drops, wakes) = (Drops::new(), Wakes::new());
        let reader = Holder::reader::<D>();
        let mut futures = every_kind::<D>(&drops);
        if is_polled {
            assert!(
                futures
                    .iter_mut()
                    .all(|future| wakes.poll(future).is_pending())
            );
        }
        if is_over {
            reader.release();
            D::synchronize();
            D::barrier();
            drop(futures);
            // The engine may be in the middle of waking it.
            wait_until("the waker is dropped", || Arc::strong_count(&wakes) == 1);
        } else {
            drop(futures);
            give_it_time();
            assert_eq!((Arc::strong_count(&wakes), drops.live()), (1, 2));
            reader.release();
        }
        D::barrier();
        assert_eq!(drops.live(), 0);
    }
}

fn a_blocked_callback_holds_up_only_the_barrier<D: Domain>() {
    D::configure(|config| config.max_callback_threads = 1).unwrap();
    let blocked = BlockedCallback::running::<D>();
    let [grace_period, value, mut barrier] = every_kind::<D>(&Drops::new());
    block_on(grace_period);
    block_on(value);
    assert!(Wakes::new().poll(&mut barrier).is_pending());
    drop(blocked);
    block_on(barrier);
}

fn one_thread_runs_both_the_readers_and_the_waiters<D: Domain>() {
    let runtime = Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(async {
        let (drops, finished_readers) = (Drops::new(), Counter::default());
        for pause in 1..=10 {
            let (guard, finish) = (D::read_lock_owned(), finished_readers.incrementer());
            tokio::spawn(async move {
                tokio::time::sleep(std::time::Duration::from_millis(2 * pause)).await;
                finish();
                drop(guard);
            });
        }
        let waiters = every_kind::<D>(&drops).map(|wait| {
            let finished_readers = finished_readers.clone();
            tokio::spawn(async move {
                wait.await;
                finished_readers.get()
            })
        });
        for waiter in waiters {
            assert_eq!(waiter.await.unwrap(), 10);
        }
        assert_eq!(drops.live(), 0);
    });
}

fn owned_guards_cross_awaits_and_threads<D: Domain>() {
    let runtime = Builder::new_multi_thread()
        .worker_threads(3)
        .build()
        .unwrap();
    // Each value is the one owner of a token, which shows whether it has been dropped.
    let cell = Arc::new(RcuCell::new_in(Arc::new(()), D::default()));
    let spawn = |_| {
        let cell = Arc::clone(&cell);
        runtime.spawn(async move {
            for _ in 0..10 {
                let guard = D::read_lock_owned();
                let token = Arc::downgrade(cell.get(&guard));
                cell.store(Arc::new(Arc::new(())));
                tokio::task::yield_now().await;
                assert_eq!(token.strong_count(), 1);
                drop(guard);
                D::synchronize_async().await;
            }
        })
    };
    let tasks: Vec<_> = (0..20).map(spawn).collect();
    tasks.into_iter().for_each(|task| block_on(task).unwrap());
    D::barrier();
    assert_eq!(D::stats().callbacks_invoked, 200);
}

/// This thread ends the future's grace period, and asks for another that it then holds up.
fn a_later_reader_does_not_delay_the_wake_up<D: Domain>() {
    for _ in 0..20 {
        let (wakes, mut future) = (Wakes::new(), D::synchronize_async());
        let is_pending = wakes.poll(&mut future).is_pending();
        D::synchronize();
        let _later = D::read_lock();
        let _held_up = D::start_poll();
        wait_until("the task is woken", || !is_pending || wakes.count() > 0);
    }
}
