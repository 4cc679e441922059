//! Callbacks on an `RcuHead` inside the caller's object.

use std::ptr::NonNull;
use std::sync::{Arc, Mutex};

use rcu_core::{Domain, RcuHead};

use crate::actors::give_it_time;
use crate::allocations::allocations_in;

run_in!(every_setup:
    heads_and_closures_share_one_order,
    a_head_queued_twice_runs_once,
    a_head_may_be_queued_again_by_its_callback,
    queuing_a_head_allocates_nothing,
);

type Log = Arc<Mutex<Vec<u32>>>;

#[repr(C)]
struct Object {
    head: RcuHead,
    number: u32,
    log: Log,
}

fn new_object(number: u32, log: &Log) -> NonNull<RcuHead> {
    let object = Object {
        head: RcuHead::new(),
        number,
        log: Arc::clone(log),
    };
    NonNull::from(Box::leak(Box::new(object))).cast()
}

/// # Safety
/// `head` came from [`new_object`], and is not used again.
unsafe fn log_and_free(head: NonNull<RcuHead>) {
    // SAFETY: the caller's contract; the head is the object's first field.
    let object = unsafe { Box::from_raw(head.cast::<Object>().as_ptr()) };
    object.log.lock().unwrap().push(object.number);
}

fn heads_and_closures_share_one_order<D: Domain>() {
    let (log, guard) = (Log::default(), D::read_lock());
    for number in 0..600 {
        if number % 3 == 0 {
            // SAFETY: only the callback uses the object.
            unsafe { D::call_head(new_object(number, &log), log_and_free) };
        } else {
            let log = Arc::clone(&log);
            D::call(move || log.lock().unwrap().push(number));
        }
    }
    give_it_time();
    assert_eq!(*log.lock().unwrap(), []);
    drop(guard);
    D::barrier();
    assert!(log.lock().unwrap().iter().copied().eq(0..600));
}

fn a_head_queued_twice_runs_once<D: Domain>() {
    let (log, guard) = (Log::default(), D::read_lock());
    let [first, second] = [1, 2].map(|number| new_object(number, &log));
    // SAFETY: the guard keeps both heads queued, so the repeats are ignored.
    unsafe {
        D::call_head(first, log_and_free);
        D::call_head(second, log_and_free);
        D::call_head(first, |_| panic!("the second callback ran"));
        D::call_head(second, |_| panic!("the second callback ran"));
    }
    drop(guard);
    D::barrier();
    assert_eq!(*log.lock().unwrap(), [1, 2]);
    let stats = D::stats();
    assert_eq!((stats.callbacks_invoked, stats.callbacks_panicked), (2, 0));
}

fn a_head_may_be_queued_again_by_its_callback<D: Domain>() {
    let log = Log::default();
    // SAFETY: the first callback passes the object on to the second.
    unsafe { D::call_head(new_object(1, &log), |head| D::call_head(head, log_and_free)) };
    D::barrier();
    D::barrier();
    assert_eq!(*log.lock().unwrap(), [1]);
    assert_eq!(D::stats().callbacks_invoked, 2);
}

fn queuing_a_head_allocates_nothing<D: Domain>() {
    let (log, guard) = (Log::default(), D::read_lock());
    let heads: Vec<_> = (0..1_000).map(|number| new_object(number, &log)).collect();
    // SAFETY: only the callback uses the object.
    let queue = |&head| unsafe { D::call_head(head, log_and_free) };
    // A thread's first call leases its queue.
    queue(&heads[0]);
    assert_eq!(allocations_in(|| heads[1..].iter().for_each(queue)), 0);
    drop(guard);
    D::barrier();
    assert_eq!(log.lock().unwrap().len(), 1_000);
}

#[cfg(target_os = "linux")]
#[test]
fn a_head_queued_twice_is_reported() {
    rcu_core::domain!(Doubled);
    let stderr =
        crate::support::within_timeout(|| stderr_of(a_head_queued_twice_runs_once::<Doubled>));
    let is_report = |line: &&str| line.contains("Doubled") && line.contains("queued twice");
    assert_eq!(stderr.lines().filter(is_report).count(), 2, "{stderr}");
}

/// What the whole process writes to stderr during `work`. It is passed on afterwards.
#[cfg(target_os = "linux")]
fn stderr_of(work: fn()) -> String {
    use std::io::{self, Read, Write};
    use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

    fn redirect_stderr(to: BorrowedFd<'_>) {
        // SAFETY: `to` is open, and stderr stays open.
        let outcome = unsafe { libc::dup2(to.as_raw_fd(), libc::STDERR_FILENO) };
        assert_ne!(outcome, -1);
    }

    let original = io::stderr().as_fd().try_clone_to_owned().unwrap();
    let (sink, mut source) = std::os::unix::net::UnixStream::pair().unwrap();
    redirect_stderr(sink.as_fd());
    let outcome = std::panic::catch_unwind(work);
    redirect_stderr(original.as_fd());
    drop(sink);
    let mut text = String::new();
    source.read_to_string(&mut text).unwrap();
    io::stderr().write_all(text.as_bytes()).unwrap();
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    text
}
