//! After its last hold, a value is like any other of its writer's.

use std::sync::{Arc, Mutex, mpsc};
use std::thread;

use rcu_core::{Domain, Held, RcuCell, RcuHashMap, RcuList, RcuOption, domain};

use crate::support::{Drops, TIMEOUT, Tracked, wait_until, within_timeout};

/// Its destructor blocks until its [`Gate`] is dropped.
struct Stuck(mpsc::Sender<()>, Mutex<mpsc::Receiver<()>>);

struct Gate {
    reached: mpsc::Receiver<()>,
    _open: mpsc::Sender<()>,
}

fn stuck() -> (Stuck, Gate) {
    let ((reach, reached), (_open, closed)) = (mpsc::channel(), mpsc::channel());
    (Stuck(reach, Mutex::new(closed)), Gate { reached, _open })
}

impl Drop for Stuck {
    fn drop(&mut self) {
        _ = self.0.send(());
        _ = self.1.get_mut().unwrap().recv();
    }
}

/// Has this thread retire a held value, whose destructor is blocked by the time this returns.
fn block_own_list<D: Domain>() -> Gate {
    let (value, gate) = stuck();
    let held = RcuCell::new_in(value, D::default()).hold_owned();
    D::barrier();
    drop(held);
    gate.reached.recv_timeout(TIMEOUT).unwrap();
    gate
}

fn on_another_thread(work: impl FnOnce() + Send) {
    thread::scope(|scope| _ = scope.spawn(work));
}

#[test]
fn a_blocked_destructor_delays_no_other_threads_values() {
    domain!(Tested);
    within_timeout(|| {
        let (_gate, drops) = (block_own_list::<Tested>(), Drops::new());
        on_another_thread(|| {
            let (cell, map) = (
                RcuCell::new_in(drops.track(0), Tested),
                RcuHashMap::new_in(Tested),
            );
            map.pin().insert(0, drops.track(0));
            let holds = (cell.hold(), map.hold_values());
            cell.store(Drops::new().track(1));
            map.pin().clear();
            wait_until("both are kept", || Tested::stats().values_kept_back == 3);
            drop(holds);
            wait_until("both are dropped", || drops.live() == 0);
        });
    });
}

#[test]
fn a_new_thread_does_not_inherit_a_queue_with_values_still_out() {
    domain!(Tested);
    within_timeout(|| {
        let (value, gate) = stuck();
        let retire = move || RcuCell::new_in(value, Tested).hold_owned();
        let held = thread::spawn(retire).join().unwrap();
        Tested::barrier();
        on_another_thread(move || {
            let drops = Drops::new();
            let cell = RcuCell::new_in(drops.track(0), Tested);
            cell.store(drops.track(1));
            drop(held);
            gate.reached.recv_timeout(TIMEOUT).unwrap();
            cell.store(drops.track(2));
            wait_until("the replaced ones are dropped", || drops.live() == 1);
        });
    });
}

#[test]
fn released_values_count_toward_the_budget_and_slow_their_writer() {
    const LARGE: usize = 1 << 20;
    domain!(Tested);
    let configured = Tested::configure(|config| {
        config.memory_budget = 8 * LARGE;
        config.weigh::<Tracked>(|_| LARGE);
    });
    configured.unwrap();
    within_timeout(|| {
        let cell = RcuCell::new_in(Drops::new().track(0_u64), Tested);
        let replace = |_| {
            let held = cell.hold();
            cell.store(Drops::new().track(0));
            Tested::barrier();
            held
        };
        let holds = Vec::from_iter((0..20).map(replace));
        let _gate = block_own_list::<Tested>();
        let stats = Tested::stats();
        assert!(stats.backlog_bytes < LARGE as u64 && stats.throttled_time.is_zero());

        drop(holds);
        wait_until("they are counted", || {
            Tested::stats().backlog_bytes >= 20 * LARGE as u64
        });
        cell.store(Drops::new().track(0));
        assert!(!Tested::stats().throttled_time.is_zero());
    });
}

#[test]
fn a_barrier_does_not_wait_for_a_value_that_was_retired_after_it_began() {
    domain!(Tested);
    within_timeout(|| {
        let first = block_own_list::<Tested>();
        let barrier = Tested::barrier_async();
        let (value, later) = stuck();
        on_another_thread(|| {
            let held = RcuCell::new_in(value, Tested).hold_owned();
            wait_until("it is kept", || Tested::stats().values_kept_back == 2);
            drop(held);
        });
        later.reached.recv_timeout(TIMEOUT).unwrap();
        drop(first);
        let runtime = tokio::runtime::Builder::new_current_thread().build();
        runtime.unwrap().block_on(barrier);
        assert_eq!(Tested::stats().values_kept_back, 1);
    });
}

#[test]
fn a_released_value_does_not_wait_for_a_slow_reader() {
    domain!(Tested);
    within_timeout(|| {
        let drops = Drops::new();
        let held = RcuCell::new_in(drops.track(0), Tested).hold_owned();
        Tested::shutdown();
        let _slow = Tested::read_lock_owned();
        Tested::call(|| ());
        wait_until("it is held up", || {
            Tested::stats().running_grace_period.is_some()
        });
        drop(held);
        wait_until("it is dropped", || drops.live() == 0);
    });
}

#[test]
fn shutdown_follows_a_chain_of_holds_while_other_values_stay_kept() {
    domain!(Tested);
    struct Version(#[expect(dead_code)] (Option<Held<'static, Version, Tested>>, Tracked));

    within_timeout(|| {
        let (drops, newest) = (Drops::new(), RcuOption::empty_in(Tested));
        for number in 0..50 {
            newest.store(Some(Arc::new(Version((
                newest.hold_owned(),
                drops.track(number),
            )))));
        }
        let last = newest.hold_owned();
        drop(newest);
        Tested::barrier();

        // As many become kept in the first round as are let go in it.
        let others: RcuList<_, Tested> = (0..2).map(|_| String::new()).collect();
        let (_still_held, guard) = (others.hold_all(), Tested::read_lock());
        others.clear();
        drop((last, guard));
        Tested::shutdown();
        assert_eq!((drops.live(), Tested::stats().values_kept_back), (0, 2));
    });
}
