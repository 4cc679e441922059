//! Leaving the process, and `shutdown`.

use std::cell::RefCell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{process, thread};

use rcu_core::{Bh, Domain, Global, call_rcu, domain, shutdown, stats};

use super::tasks::tasks;
use super::{in_child, output_of_child};
use crate::fixtures::{Busy, Parked, block_a_callback, block_on, queue_tracked, use_every_call};
use crate::support::{Drops, Tracked, panic_message, wait_until};

#[test]
fn the_process_exits_whatever_is_queued_or_stalled() {
    let output = output_of_child(|| {
        let _blocked = block_a_callback::<Global>();
        let _reader = Parked::reader::<Global>();
        thread::spawn(Global::synchronize);
        thread::spawn(Global::barrier);
        thread::spawn(shutdown);
        let _guards = (Global::read_lock(), Global::read_lock_owned());
        call_rcu(|| process::abort());
        process::exit(7);
    });
    assert_eq!(output.status.code(), Some(7), "{output:?}");
}

/// Leaves a value with a callback thread, which drops it as it ends, and slowly.
fn leave_with_a_callback_thread<D: Domain>(drops: &Drops) {
    struct Slow(#[expect(dead_code, reason = "its drop is counted")] Tracked<()>);

    impl Drop for Slow {
        fn drop(&mut self) {
            thread::sleep(Duration::from_millis(20));
        }
    }

    thread_local!(static KEPT: RefCell<Vec<Slow>> = const { RefCell::new(Vec::new()) });
    let value = Slow(drops.track(()));
    D::call(move || KEPT.with_borrow_mut(|kept| kept.push(value)));
}

#[test]
fn shutdown_drains_every_domain_joins_and_can_be_repeated() {
    domain!(Third);
    in_child(|| {
        shutdown();
        for _ in 0..3 {
            let drops = Drops::new();
            leave_with_a_callback_thread::<Global>(&drops);
            leave_with_a_callback_thread::<Third>(&drops);
            let counted = drops.clone();
            Bh::call(move || {
                call_rcu(move || Bh::call(move || queue_tracked::<Third>(&counted, 9)))
            });
            shutdown();
            assert_eq!((drops.made(), drops.live()), (11, 0));
            // The kernel lists a thread for a moment after it is joined.
            wait_until("the threads are gone", || tasks("rcu_").is_empty());
            shutdown();
            wait_until("they are still gone", || tasks("rcu_").is_empty());

            queue_tracked::<Global>(&drops, 1);
            wait_until("a later use starts the threads", || drops.live() == 0);
            use_every_call::<Global>();
        }
    });
}

#[test]
fn shutdown_of_one_domain_leaves_the_others() {
    in_child(|| {
        let _reader = Parked::reader::<Global>();
        call_rcu(|| ());
        use_every_call::<Bh>();
        Bh::shutdown();
        wait_until("one thread is left", || tasks("rcu_").len() == 1);
        assert_eq!(stats().callbacks_pending, 1);
    });
}

#[test]
fn shutdown_under_a_guard_of_any_domain_panics() {
    in_child(|| {
        let _guard = Bh::read_lock();
        let message = panic_message(shutdown);
        assert!(
            message.contains("`shutdown`") && message.contains("Bh"),
            "{message}"
        );
    });
}

#[test]
fn shutdown_returns_though_callbacks_never_stop() {
    static HAS_RUN: AtomicBool = AtomicBool::new(false);
    fn for_ever() {
        HAS_RUN.store(true, SeqCst);
        call_rcu(for_ever);
    }

    in_child(|| {
        for_ever();
        shutdown();
        HAS_RUN.store(false, SeqCst);
        wait_until("the chain goes on", || HAS_RUN.load(SeqCst));
    });
}

#[test]
fn shutdown_loses_nothing_that_races_with_it() {
    in_child(|| {
        let _stopping = [(); 2].map(|()| Busy::repeating(shutdown));
        let drops = Drops::new();
        for round in 0..300 {
            queue_tracked::<Global>(&drops, 2);
            match round % 4 {
                0 => Global::barrier(),
                1 => block_on(Global::barrier_async()),
                2 => block_on(Global::synchronize_async()),
                _ => {}
            }
            wait_until("they run", || drops.live() == 0);
        }
    });
}

#[test]
fn shutdown_joins_a_callback_that_awaits_a_grace_period() {
    in_child(|| {
        let _stopping = Busy::repeating(shutdown);
        let drops = Drops::new();
        for _ in 0..300 {
            let value = drops.track(());
            call_rcu(move || {
                (0..5).for_each(|_| block_on(Global::synchronize_async()));
                drop(value);
            });
            wait_until("it runs", || drops.live() == 0);
        }
    });
}
