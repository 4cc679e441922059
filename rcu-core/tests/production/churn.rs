//! Threads that come and go, and calls made while a thread is going.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, Barrier, mpsc};
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, RcuCell, domain};

use crate::fixtures::{Parked, queue_tracked, use_every_call};
use crate::support::{Drops, wait_until, within_timeout};

/// Runs its closure from a thread-local's destructor.
struct AtExit(Option<Box<dyn FnOnce()>>);

impl Drop for AtExit {
    fn drop(&mut self) {
        self.0.take().unwrap()();
    }
}

/// Destructors run in reverse order of first use, so this one follows the library's own if it is
/// set before the thread's first call, and precedes it otherwise.
fn at_exit(work: impl FnOnce() + 'static) {
    thread_local!(static WORK: RefCell<Option<AtExit>> = const { RefCell::new(None) });
    WORK.set(Some(AtExit(Some(Box::new(work)))));
}

fn readers<D: Domain>() -> u64 {
    let stats = D::stats();
    stats.readers_online + stats.readers_dormant
}

#[test]
fn a_thousand_threads_read_at_once() {
    domain!(Crowd);
    const THREADS: usize = 1_000;
    within_timeout(|| {
        let (drops, meeting) = (Drops::new(), Arc::new(Barrier::new(THREADS + 1)));
        let threads = Vec::from_iter((0..THREADS).map(|_| {
            let (drops, meeting) = (drops.clone(), Arc::clone(&meeting));
            let body = move || {
                let _guard = Crowd::read_lock();
                queue_tracked::<Crowd>(&drops, 1);
                meeting.wait();
                meeting.wait();
            };
            thread::Builder::new()
                .stack_size(256 << 10)
                .spawn(body)
                .unwrap()
        }));
        meeting.wait();
        let (online, freed_early) = (Crowd::stats().readers_online, drops.dropped());
        meeting.wait();
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
        assert_eq!((online, freed_early), (THREADS as u64, 0));
        wait_until("their callbacks run", || drops.dropped() == THREADS);
        assert_eq!(readers::<Crowd>(), 0);
    });
}

#[test]
fn joining_and_leaving_wait_for_no_grace_period() {
    domain!(Stalled);
    within_timeout(|| {
        let reader = Parked::reader::<Stalled>();
        let waiter = thread::spawn(Stalled::synchronize);
        let drops = Drops::new();
        // Enough at once to make the tree grow.
        let visitors = Vec::from_iter((0..100).map(|_| {
            let drops = drops.clone();
            Parked::after("visitor", move || {
                queue_tracked::<Stalled>(&drops, 1);
                (Stalled::read_lock(), Stalled::read_lock_owned())
            })
        }));
        drop(visitors);
        assert_eq!((Stalled::stats().grace_periods, drops.dropped()), (0, 0));
        drop(reader);
        waiter.join().unwrap();
        wait_until("their callbacks run", || drops.dropped() == 100);
    });
}

fn every_call_works_at_exit<D: Domain>(before: fn(), after: fn()) {
    within_timeout(move || {
        let (finish, finished) = mpsc::channel();
        let thread = thread::spawn(move || {
            before();
            at_exit(move || {
                use_every_call::<D>();
                D::configure(|config| config.batch_limit += 1).unwrap();
                D::shutdown();
                finish.send(()).unwrap();
            });
            after();
        });
        thread.join().unwrap();
        assert_eq!(finished.try_recv(), Ok(()));
        assert_eq!(readers::<D>(), 0, "a slot was not given back");
    });
}

#[test]
fn every_call_works_from_a_destructor_as_the_first_use() {
    domain!(First);
    every_call_works_at_exit::<First>(|| (), || ());
}

#[test]
fn every_call_works_from_a_destructor_that_precedes_the_librarys() {
    domain!(Early);
    every_call_works_at_exit::<Early>(use_every_call::<Early>, || ());
}

#[test]
fn every_call_works_from_a_destructor_that_follows_the_librarys() {
    domain!(Late);
    every_call_works_at_exit::<Late>(|| (), use_every_call::<Late>);
}

/// As on the main thread, std's own thread-locals may then be dropped before the user's.
#[cfg(target_os = "linux")]
#[test]
fn a_destructor_may_start_our_threads_on_a_thread_that_std_did_not_start() {
    use std::ffi::c_void;
    use std::ptr::null_mut;

    domain!(Foreign);
    extern "C" fn run(_: *mut c_void) -> *mut c_void {
        at_exit(|| Foreign::call(|| ()));
        thread::spawn(|| ()).join().unwrap();
        null_mut()
    }

    within_timeout(|| {
        let mut thread = std::mem::MaybeUninit::uninit();
        // SAFETY: `thread` is writable, and is read only once it has been written.
        unsafe {
            assert_eq!(
                libc::pthread_create(thread.as_mut_ptr(), null_mut(), run, null_mut()),
                0
            );
            assert_eq!(libc::pthread_join(thread.assume_init(), null_mut()), 0);
        }
        Foreign::barrier();
        assert_eq!(Foreign::stats().callbacks_invoked, 1);
    });
}

/// A key that is set again gets another turn, by when std has dropped the thread's handle.
#[cfg(target_os = "linux")]
#[test]
fn a_wait_may_sleep_after_std_has_finished_with_its_thread() {
    use std::ffi::c_void;
    use std::sync::OnceLock;

    domain!(Last);
    static KEY: OnceLock<libc::pthread_key_t> = OnceLock::new();
    fn set(turn: usize) {
        let value = std::ptr::without_provenance(turn);
        // SAFETY: the key exists, and its destructor only compares the value.
        let error = unsafe { libc::pthread_setspecific(*KEY.get().unwrap(), value) };
        assert_eq!(error, 0);
    }
    extern "C" fn destructor(turn: *mut c_void) {
        match turn.addr() {
            1 => set(2),
            _ => Last::synchronize(),
        }
    }

    within_timeout(|| {
        let mut key = 0;
        // SAFETY: `key` is writable.
        let error = unsafe { libc::pthread_key_create(&mut key, Some(destructor)) };
        assert_eq!(error, 0);
        KEY.set(key).unwrap();
        let stalls = crate::fixtures::stalls_after::<Last>(Duration::from_millis(20));
        let reader = Last::read_lock();
        let waiter = thread::spawn(|| {
            // If its first use came that late, glibc would leak a few bytes.
            Last::configure(|_| ()).unwrap();
            drop(Last::read_lock());
            set(1);
        });
        stalls.recv().unwrap();
        drop(reader);
        waiter.join().unwrap();
    });
}

#[test]
fn a_wait_that_sleeps_leaves_its_thread_unparked() {
    domain!(Parking);
    within_timeout(|| {
        let stalls = crate::fixtures::stalls_after::<Parking>(Duration::from_millis(20));
        let reader = Parking::read_lock();
        let waiter = thread::spawn(|| {
            thread::current().unpark();
            Parking::synchronize();
            thread::park();
        });
        stalls.recv().unwrap();
        drop(reader);
        waiter.join().unwrap();
    });
}

/// Windows ends every other thread before it runs the destructors of the one that ends the process.
#[cfg(windows)]
#[test]
fn a_destructor_may_wait_as_the_process_ends() {
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::SeqCst;
    use std::{env, process};

    domain!(Ending);
    const IS_CHILD: &str = "RCU_TEST_IS_CHILD";
    const DONE: &str = "the callback has run";
    static IN_HOOK: AtomicUsize = AtomicUsize::new(0);
    if env::var_os(IS_CHILD).is_none() {
        let mut child = process::Command::new(env::current_exe().unwrap());
        child.args(["--exact", thread::current().name().unwrap(), "--nocapture"]);
        let output = within_timeout(move || child.env(IS_CHILD, "1").output().unwrap());
        assert!(
            String::from_utf8_lossy(&output.stdout).contains(DONE),
            "{output:?}"
        );
        return;
    }

    // The threads stay in their hook, where they hold no lock.
    let hook = rcu_core::ThreadHook::new(|_| {
        IN_HOOK.fetch_add(1, SeqCst);
        thread::sleep(Duration::from_secs(3_600));
    });
    Ending::configure(|config| (config.thread_hook, config.max_callback_threads) = (Some(hook), 1))
        .unwrap();
    thread::spawn(Ending::start_threads);
    wait_until("both have begun", || IN_HOOK.load(SeqCst) == 2);
    // This takes every lock that their starter did.
    Ending::configure(|_| ()).unwrap();
    at_exit(|| {
        let drops = Drops::new();
        queue_tracked::<Ending>(&drops, 1);
        Ending::barrier();
        Ending::shutdown();
        assert_eq!(drops.live(), 0);
        println!("{DONE}");
    });
    process::exit(0);
}

#[test]
fn a_destructor_may_be_the_first_use_of_a_second_domain() {
    domain!(Used);
    domain!(Unused);
    every_call_works_at_exit::<Unused>(|| (), use_every_call::<Used>);
}

#[test]
fn a_guard_in_a_thread_local_protects_until_it_drops() {
    domain!(Kept);
    within_timeout(|| {
        let drops = Drops::new();
        let cell = Arc::new(RcuCell::new_in(drops.track(1), Kept));
        let (exiting, is_exiting) = mpsc::channel();
        let (resume, resumed) = mpsc::channel::<()>();
        let thread = thread::spawn(move || {
            let kept = Rc::new(RefCell::new(None));
            let guard = Rc::clone(&kept);
            at_exit(move || {
                exiting.send(()).unwrap();
                resumed.recv().unwrap_err();
                drop(guard);
            });
            kept.replace(Some(Kept::read_lock()));
        });
        is_exiting.recv().unwrap();
        cell.store(drops.track(2));
        let state = Kept::start_poll();
        thread::sleep(Duration::from_millis(50));
        assert!(!Kept::poll_state(state));
        assert_eq!(drops.dropped(), 0);
        drop(resume);
        thread.join().unwrap();
        wait_until("the old value is freed", || drops.dropped() == 1);
        assert_eq!(readers::<Kept>(), 0);
    });
}

#[test]
fn a_guard_in_a_thread_local_counts_as_held_whichever_was_made_first() {
    domain!(Held);
    fn keep_a_guard(report: mpsc::Sender<[bool; 2]>) {
        let kept = Rc::new(RefCell::new(None));
        let guard = Rc::clone(&kept);
        at_exit(move || {
            let under_it = Held::read_lock_held();
            drop(guard);
            report.send([under_it, Held::read_lock_held()]).unwrap();
        });
        kept.replace(Some(Held::read_lock()));
    }

    within_timeout(|| {
        for has_read_before in [false, true] {
            let (report, reported) = mpsc::channel();
            let body = move || {
                drop(has_read_before.then(Held::read_lock));
                keep_a_guard(report);
            };
            thread::spawn(body).join().unwrap();
            assert_eq!(reported.try_recv(), Ok([true, false]));
            assert_eq!(readers::<Held>(), 0);
        }
    });
}
