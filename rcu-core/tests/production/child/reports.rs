//! What goes to stderr.

use std::time::Duration;

use rcu_core::{Global, call_rcu, configure, rcu_barrier, rcu_read_lock, stats};

use super::in_child;
use crate::fixtures::{Parked, stalls_after};
use crate::support::wait_until;

#[test]
fn a_stall_is_reported_even_if_the_holdout_has_locked_stderr() {
    let stderr = in_child(|| {
        configure(|config| config.stall_timeout = Duration::from_millis(10)).unwrap();
        let _reader = Parked::after("culprit", || {
            // SAFETY: the call takes no arguments.
            eprintln!("(OS id {})", unsafe { libc::gettid() });
            // The portable back end has only std's stderr.
            (
                rcu_read_lock(),
                cfg!(not(rcu_portable)).then(|| std::io::stderr().lock()),
            )
        });
        call_rcu(|| ());
        // The count goes up before the warning is written.
        wait_until("a second warning is due", || stats().stalls >= 2);
    });
    let (os_id, warnings) = stderr.split_once('\n').unwrap();
    assert!(
        warnings.starts_with("RCU stall in domain Global: a grace period has waited"),
        "{stderr}"
    );
    assert!(
        warnings.contains("with 1 callbacks pending\n  held up by thread 'culprit'"),
        "{stderr}"
    );
    assert_eq!(
        warnings.contains(os_id),
        cfg!(not(rcu_portable)),
        "{stderr}"
    );
}

#[test]
fn a_handler_takes_the_place_of_stderr() {
    let stderr = in_child(|| {
        let stalls = stalls_after::<Global>(Duration::from_millis(10));
        let _reader = Parked::reader::<Global>();
        call_rcu(|| ());
        assert_eq!(stalls.iter().take(2).count(), 2);
    });
    assert_eq!(stderr, "");
}

#[test]
fn a_panic_for_want_of_a_runtime_names_the_remedies() {
    let stderr = in_child(|| {
        std::panic::set_hook(Box::new(|_| ()));
        call_rcu(|| drop(tokio::spawn(async {})));
        rcu_barrier();
    });
    assert!(stderr.contains("`tokio` feature"), "{stderr}");
    assert!(stderr.contains("`Config::callback_hook`"), "{stderr}");
}

#[test]
fn a_panic_is_reported_once_whatever_the_panic_hook() {
    let stderr = in_child(|| {
        std::panic::set_hook(Box::new(|_| ()));
        call_rcu(|| panic!("the cause"));
        rcu_barrier();
    });
    let report = "RCU domain Global: a callback or destructor panicked (the cause); carrying on\n";
    assert_eq!(stderr, report);
}
