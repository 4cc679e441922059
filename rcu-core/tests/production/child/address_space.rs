//! Threads that cannot start for want of address space, and then can.

use std::thread;
use std::time::Duration;

use rcu_core::{Domain, Global};

use super::spawn::assert_one_refusal;
use super::tasks::{Task, tasks, wait_until_asleep};
use super::{in_child, set_limit};
use crate::fixtures::{block_on, queue_tracked, use_every_call};
use crate::support::{Drops, wait_until};

/// Runs `work` with room for small allocations, but not for a thread's stack.
fn with_no_room(work: impl FnOnce()) {
    let used = Task::this_thread().field("VmSize").replace(" kB", "");
    set_limit(
        libc::RLIMIT_AS as _,
        (used.parse::<libc::rlim_t>().unwrap() + 1024) << 10,
    );
    work();
    set_limit(libc::RLIMIT_AS as _, libc::RLIM_INFINITY);
}

#[test]
fn a_later_retirement_starts_the_threads() {
    let stderr = in_child(|| {
        let drops = Drops::new();
        with_no_room(|| {
            use_every_call::<Global>();
            queue_tracked::<Global>(&drops, 100);
        });
        assert!(tasks("rcu_").is_empty());
        wait_until("the earlier callbacks run", || {
            Global::call(|| ());
            drops.live() == 0
        });
        wait_until_asleep("rcu_");
        assert_eq!(Global::stats().callbacks_pending, 0);
    });
    assert_one_refusal(&stderr, "rcu_gp");
}

#[test]
fn the_grace_period_thread_keeps_trying_to_start_a_callback_thread() {
    let stderr = in_child(|| {
        let state = Global::start_poll();
        wait_until("the thread has run", || Global::poll_state(state));
        let drops = Drops::new();
        with_no_room(|| {
            queue_tracked::<Global>(&drops, 100);
            // Enough rounds of that thread for it to find the callbacks ready.
            (0..3).for_each(|_| block_on(Global::synchronize_async()));
            thread::sleep(Duration::from_millis(250));
            assert_eq!(drops.dropped(), 0);
        });
        wait_until("they run with no further call", || drops.live() == 0);
        wait_until_asleep("rcu_");
    });
    assert_one_refusal(&stderr, "rcu_cb/0");
}
