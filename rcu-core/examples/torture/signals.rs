//! Readers in a signal handler, which interrupts every thread of the process in turn.

#![allow(unsafe_code, reason = "std cannot send or handle a signal")]

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{fs, hint, thread};

use rcu_core::{Domain, RcuCell, RcuPtr, domain};

use super::pipeline::{Element, FREE};
use super::readers::{Flavour, Tally};
use super::run::Clock;

domain!(Handler);

/// Reads an age in the domain whose turn it is.
type Read = Box<dyn Fn() -> usize + Send + Sync>;

static READ: RcuPtr<Read, Handler> = RcuPtr::null_in(Handler);
static AGES: [AtomicU64; FREE + 1] = [const { AtomicU64::new(0) }; FREE + 1];

extern "C" fn handle(_signal: libc::c_int) {
    if let Some(read) = READ.dereference(&Handler::read_lock_signal_safe()) {
        AGES[read()].fetch_add(1, Relaxed);
    }
}

/// The library's own threads take `SIGPROF` too.
pub fn interrupt_everyone<D: Domain>(cell: Arc<RcuCell<Element, D>>, clock: &Clock) -> Tally {
    READ.assign(Box::new(Box::new(move || {
        let guard = D::read_lock_signal_safe();
        let element = cell.get(&guard);
        (0..100).for_each(|_| hint::spin_loop());
        element.age()
    })));
    let handler = handle as extern "C" fn(libc::c_int) as libc::sighandler_t;
    // SAFETY: the handler makes only signal-safe reads, and adds to an atomic.
    let before = unsafe { libc::signal(libc::SIGPROF, handler) };
    assert_ne!(before, libc::SIG_ERR);
    while clock.is_running() {
        let threads = fs::read_dir("/proc/self/task").into_iter().flatten();
        for id in threads.filter_map(|it| it.ok()?.file_name().to_str()?.parse().ok()) {
            let id: libc::pid_t = id;
            // SAFETY: the call takes only integers. It fails if the thread has exited.
            unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), id, libc::SIGPROF) };
            thread::sleep(Duration::from_micros(50));
        }
    }
    drop(READ.take());
    Handler::barrier();
    let ages = AGES.each_ref().map(|count| count.swap(0, Relaxed));
    Tally {
        ages: [(Flavour::Handler, ages)].into(),
        threads: 0,
    }
}
