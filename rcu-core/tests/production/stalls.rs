//! What a stall warning says, and when it comes.

use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, Reader, Stall, StallCause, StallHandler, domain};

use crate::fixtures::{Parked, poll_with, queue_tracked, stalls_after, waker};
use crate::support::{Drops, are_thread_names_cut, wait_until, within_timeout};

const SOON: Duration = Duration::from_millis(20);

#[test]
fn the_default_timeout_is_21_seconds() {
    domain!(Fresh);
    Fresh::configure(|config| assert_eq!(config.stall_timeout, Duration::from_secs(21))).unwrap();
}

#[test]
fn a_warning_names_every_holdout_and_the_backlog() {
    domain!(Held);
    within_timeout(|| {
        let _idle = Parked::after("idle", || drop(Held::read_lock()));
        let readers = ["first", "second"].map(|name| Parked::after(name, Held::read_lock));
        let owned = Held::read_lock_owned();
        let drops = Drops::new();
        queue_tracked::<Held>(&drops, 7);

        // The new timeout applies to the grace period that is running already.
        let stall = stalls_after::<Held>(SOON).recv().unwrap();
        assert_eq!((stall.domain, stall.cause), ("Held", StallCause::Readers));
        assert_eq!(stall.callbacks_pending, 7);
        assert!(stall.waited >= SOON);
        let mut names =
            Vec::from_iter(stall.holdouts.iter().map(|holdout| match &holdout.reader {
                Reader::Thread {
                    name: Some(name),
                    exited: false,
                    ..
                } => name.as_str(),
                Reader::OwnedGuard => "owned",
                other => panic!("unexpected holdout {other:?}"),
            }));
        names.sort_unstable();
        assert_eq!(names, ["first", "owned", "second"]);

        assert_eq!(drops.dropped(), 0);
        drop((readers, owned));
        wait_until("the backlog drains", || drops.live() == 0);
    });
}

#[test]
fn a_warning_has_a_threads_whole_name_or_none() {
    const LONG: &str = "a name that is too long for the kernel";
    domain!(Named);
    within_timeout(|| {
        let _named = Parked::after(LONG, Named::read_lock);
        let unnamed = thread::spawn(|| {
            let _guard = Named::read_lock();
            let _state = Named::start_poll();
            stalls_after::<Named>(SOON).recv().unwrap()
        });
        let holdouts = unnamed.join().unwrap().holdouts;
        let mut names = Vec::from_iter(holdouts.iter().map(|holdout| match &holdout.reader {
            Reader::Thread { name, .. } => name.as_deref(),
            other => panic!("unexpected holdout {other:?}"),
        }));
        names.sort_unstable();
        if are_thread_names_cut() {
            assert!(names.iter().flatten().any(|it| it.starts_with(&LONG[..15])));
        } else {
            assert_eq!(names, [None, Some(LONG)]);
        }
    });
}

#[test]
fn a_warning_says_where_each_owned_guard_was_taken() {
    domain!(Located);
    within_timeout(|| {
        let first = ([(); 3].map(|()| Located::read_lock_owned()), line!());
        let second = (Located::read_lock_owned(), line!());
        let _state = Located::start_poll();
        let stall = stalls_after::<Located>(SOON).recv().unwrap();
        let lines = stall.holdouts.iter().map(|it| it.taken_at.unwrap().line());
        assert!(lines.eq([first.1, first.1, first.1, second.1]), "{stall}");
        let text = stall.to_string();
        let place = format!("an owned guard taken at {}:{}:", file!(), first.1);
        assert!(
            text.contains(&place) && text.contains("(and 2 more)"),
            "{text}"
        );
    });
}

#[test]
fn a_warning_says_that_a_holdout_has_exited() {
    domain!(Leaked);
    within_timeout(|| {
        let stalls = stalls_after::<Leaked>(SOON);
        drop(Parked::after("leaker", || {
            std::mem::forget(Leaked::read_lock())
        }));
        let state = Leaked::start_poll();
        let text = stalls.recv().unwrap().to_string();
        assert!(
            text.contains("'leaker'") && text.contains("has exited"),
            "{text}"
        );
        assert!(!Leaked::poll_state(state));
    });
}

/// The warning about a thread that took a second guard after the start, and perhaps dropped its first.
fn warning_beside_a_later_guard<D: Domain>(drops_first: bool) -> Stall {
    within_timeout(move || {
        let mut first = Some(D::read_lock());
        let _state = D::start_poll();
        wait_until("it begins", || D::stats().running_grace_period.is_some());
        let _second = D::read_lock();
        drop(D::read_lock());
        first.take_if(|_| drops_first);
        stalls_after::<D>(SOON).recv().unwrap()
    })
}

#[test]
fn a_warning_tells_overlapping_guards_from_one_long_one() {
    domain!(Long);
    domain!(Overlapping);
    let long = warning_beside_a_later_guard::<Long>(false);
    assert!(!long.holdouts[0].guards_overlap, "{long}");
    let overlapping = warning_beside_a_later_guard::<Overlapping>(true);
    assert!(overlapping.holdouts[0].guards_overlap, "{overlapping}");
    let text = overlapping.to_string();
    assert!(text.contains("overlapping guards") && text.contains("`hold`"));
}

#[test]
fn a_warning_blames_a_signal_safe_guard_only_if_it_waits_for_one() {
    domain!(Counted);
    domain!(Innocent);
    within_timeout(|| {
        let _guard = Counted::read_lock_signal_safe();
        let _state = Counted::start_poll();
        let stall = stalls_after::<Counted>(SOON).recv().unwrap();
        assert_eq!(stall.holdouts[0].reader, Reader::SignalSafeGuard);
        assert!(stall.to_string().contains("signal-safe guard"), "{stall}");

        let _owned = Innocent::read_lock_owned();
        let _state = Innocent::start_poll();
        wait_until("it fences", || Innocent::stats().heavy_fences > 0);
        let _later = Innocent::read_lock_signal_safe();
        let stall = stalls_after::<Innocent>(SOON).recv().unwrap();
        assert_eq!(stall.holdouts.len(), 1, "{stall}");
    });
}

#[test]
fn warnings_back_off_and_each_comes_once() {
    domain!(Long);
    within_timeout(|| {
        let stalls = stalls_after::<Long>(Duration::from_millis(5));
        let reader = Parked::reader::<Long>();
        let waiters = [(); 4].map(|()| thread::spawn(Long::synchronize));
        let mut waits = Vec::from_iter(stalls.iter().take(3).map(|stall| stall.waited));
        drop(reader);
        for waiter in waiters {
            waiter.join().unwrap();
        }
        // Different waiters deliver them, and so perhaps out of order.
        waits.sort_unstable();
        assert!(
            waits.windows(2).all(|pair| pair[1] >= 3 * pair[0]),
            "{waits:?}"
        );
        assert_eq!(Long::stats().stalls, 3 + stalls.try_iter().count() as u64);
    });
}

#[test]
fn a_wait_behind_ones_own_owned_guard_gets_a_warning() {
    domain!(Selfish);
    within_timeout(|| {
        let guard = Mutex::new(Some(Selfish::read_lock_owned()));
        let handler = StallHandler::new(move |stall| {
            assert_eq!(stall.holdouts[0].reader, Reader::OwnedGuard);
            guard.lock().unwrap().take();
        });
        Selfish::configure(|config| {
            config.stall_timeout = SOON;
            config.stall_handler = Some(handler);
        })
        .unwrap();
        Selfish::synchronize();
        assert_eq!(Selfish::stats().stalls, 1);
    });
}

/// Blocks the grace-period thread in a waker, and expects `keep_trying` to notice.
fn a_request_that_never_starts_is_noticed<D: Domain>(keep_trying: fn()) {
    within_timeout(move || {
        let (release, released) = mpsc::channel::<()>();
        let (block, blocked) = mpsc::channel();
        let released = Mutex::new(released);
        let blocking = waker(move || {
            block.send(()).unwrap();
            released.lock().unwrap().recv().unwrap_err();
        });
        let guard = D::read_lock();
        let mut future = D::synchronize_async();
        assert!(poll_with(&mut future, &blocking).is_pending());
        drop(guard);
        blocked.recv().unwrap();

        let stalls = stalls_after::<D>(SOON);
        let state = D::start_poll();
        let trier = thread::spawn(move || {
            while D::stats().stalls == 0 {
                keep_trying();
                thread::sleep(Duration::from_millis(1));
            }
        });
        let stall = stalls.recv().unwrap();
        assert_eq!(stall.cause, StallCause::NeverStarted);
        assert!(stall.to_string().contains("never started"), "{stall}");
        drop(release);
        trier.join().unwrap();
        wait_until("the request is met", || D::poll_state(state));
    });
}

#[test]
fn a_poller_notices_a_request_that_never_starts() {
    domain!(Polled);
    a_request_that_never_starts_is_noticed::<Polled>(|| {
        let _ = Polled::poll_state(Polled::get_state());
    });
}

#[test]
fn a_writer_notices_a_request_that_never_starts() {
    domain!(Written);
    a_request_that_never_starts_is_noticed::<Written>(|| Written::call(|| ()));
}

#[test]
fn a_barrier_notices_a_request_that_never_starts() {
    domain!(Barred);
    a_request_that_never_starts_is_noticed::<Barred>(|| {
        Barred::call(|| ());
        Barred::barrier();
    });
}

#[test]
fn a_state_that_nobody_requested_is_no_stall() {
    domain!(Unasked);
    within_timeout(|| {
        let _stalls = stalls_after::<Unasked>(Duration::from_millis(1));
        let state = Unasked::get_state();
        for _ in 0..20 {
            thread::sleep(Duration::from_millis(2));
            assert!(!Unasked::poll_state(state));
        }
        assert_eq!(Unasked::stats().stalls, 0);
    });
}

#[test]
fn the_handler_never_runs_under_a_lists_lock() {
    domain!(Locked);
    within_timeout(|| {
        let (sender, threads) = mpsc::channel();
        let handler = StallHandler::new(move |_| _ = sender.send(thread::current().id()));
        Locked::configure(|config| {
            config.stall_timeout = Duration::from_millis(1);
            config.stall_handler = Some(handler);
        })
        .unwrap();
        let list = rcu_core::RcuList::new_in(Locked);
        for _ in 0..10 {
            list.push_back(0);
            let holdout = Locked::read_lock_owned();
            let mut cursor = list.lock();
            let before = Locked::stats().stalls;
            while Locked::stats().stalls < before + 3 {
                cursor.replace_current(1).unwrap();
            }
            assert!(threads.try_iter().all(|id| id != thread::current().id()));
            drop((holdout, cursor));
            Locked::barrier();
            threads.try_iter().for_each(drop);
        }
    });
}
