//! Tests that need a process of their own. Each executes this binary again, to run only itself.

mod address_space;
mod allocator;
mod descriptors;
mod exit;
#[cfg(not(rcu_portable))]
mod fork;
#[cfg(not(rcu_portable))]
mod interrupted;
#[cfg(not(rcu_portable))]
mod key_destructors;
#[cfg(not(rcu_portable))]
mod membarrier;
mod meter;
#[cfg(not(rcu_portable))]
mod placement;
mod quiet;
mod reports;
#[cfg_attr(rcu_portable, allow(dead_code, reason = "no thread is placed"))]
mod scheduling;
mod seccomp;
#[cfg(not(rcu_portable))]
mod signals;
mod spawn;
mod stacks;
mod tasks;
#[cfg(feature = "tracing")]
mod tracing;

use std::os::unix::process::ExitStatusExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::{Command, Output};
use std::{env, thread};

use crate::support::TIMEOUT;

const IS_CHILD: &str = "RCU_TEST_IS_CHILD";
/// Tells success from a child that found no test to run.
const BEGAN: &str = "the child's test has begun";

/// Makes `SIGALRM` end this process if it hangs.
fn die_after_timeout() {
    // SAFETY: the call takes only an integer.
    unsafe { libc::alarm(TIMEOUT.as_secs() as u32) };
}

fn exit_without_clean_up(status: i32) -> ! {
    // SAFETY: the call takes only an integer.
    unsafe { libc::_exit(status) }
}

/// Call this first in a test, on the test's own thread. It returns only in the parent.
fn output_of_child(body: impl FnOnce()) -> Output {
    if env::var_os(IS_CHILD).is_some() {
        die_after_timeout();
        set_limit(libc::RLIMIT_CORE as _, 0);
        println!("{BEGAN}");
        body();
        // A leak checker would start a thread, which a sandbox may refuse.
        exit_without_clean_up(0);
    }
    let this_test = thread::current();
    let output = Command::new(env::current_exe().unwrap())
        .args([
            "--exact",
            this_test.name().unwrap(),
            "--nocapture",
            "--include-ignored",
            "--test-threads=2",
        ])
        .env(IS_CHILD, "1")
        .output()
        .unwrap();
    assert!(
        String::from_utf8_lossy(&output.stdout).contains(BEGAN),
        "{output:?}"
    );
    assert_ne!(
        output.status.signal(),
        Some(libc::SIGALRM),
        "it hung: {output:?}"
    );
    output
}

/// Runs `body` in a child, which must succeed. Returns its stderr.
fn in_child(body: impl FnOnce()) -> String {
    let output = output_of_child(body);
    let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{}\n{stderr}", output.status);
    stderr
}

/// Runs `body` in a forked process, which must succeed. Here `body` is dropped afterwards.
#[track_caller]
fn in_fork(body: impl FnOnce()) {
    // SAFETY: the new process uses only the allocator, which the C library makes safe, and the
    // library under test. It never returns from here.
    let pid = unsafe { libc::fork() };
    if pid == 0 {
        die_after_timeout();
        exit_without_clean_up(catch_unwind(AssertUnwindSafe(body)).is_err().into());
    }
    let mut status = -1;
    // SAFETY: `status` is writable.
    assert!(pid > 0 && unsafe { libc::waitpid(pid, &raw mut status, 0) } == pid);
    assert_eq!(status, 0, "the forked process failed");
}

/// Sets this process's soft limit on `resource`, at most to the hard one.
fn set_limit(resource: libc::c_int, soft: libc::rlim_t) {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: `limit` is writable.
    assert_eq!(unsafe { libc::getrlimit(resource as _, &raw mut limit) }, 0);
    limit.rlim_cur = soft.min(limit.rlim_max);
    // SAFETY: `limit` is readable.
    let error = unsafe { libc::setrlimit(resource as _, &raw const limit) };
    assert_eq!(error, 0);
}
