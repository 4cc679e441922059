//! The states in which a test can be handed its domain.

use std::sync::Barrier;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, Fences};

/// `gp_seq` wraps as this grace period ends.
pub const WRAP: u64 = 300;

/// Declares a `#[test]` for each set-up and function, with a timeout and a domain of its own.
macro_rules! run_in {
    (every_setup: $($test:ident),+ $(,)?) => {
        run_in!([unused, real_fences, deep_tree, one_before_wrap, two_before_wrap]: $($test),+);
    };
    ([$($setup:ident),+]: $($test:ident),+ $(,)?) => {
        run_in!(@setups [$($setup)+] [$($test)+]);
    };
    (@setups [$($setup:ident)+] $tests:tt) => {
        $(run_in!(@tests $setup $tests);)+
    };
    (@tests $setup:ident [$($test:ident)+]) => {
        mod $setup {
            $(#[test]
            fn $test() {
                rcu_core::domain!(Tested);
                let test = || crate::setup::$setup::<Tested>(super::$test::<Tested>);
                crate::support::within_timeout(test);
            })+
        }
    };
}

pub fn unused<D: Domain>(test: fn()) {
    assert_eq!(D::stats().fences, None);
    test();
}

pub fn real_fences<D: Domain>(test: fn()) {
    D::configure(|config| config.fences = Fences::Real).unwrap();
    test();
    assert_eq!(D::stats().fences, Some(Fences::Real));
}

/// Nine readers at a fanout of two make four levels. The first keeps reading and the test's readers
/// come after the last, so their reports meet only at the root.
pub fn deep_tree<D: Domain>(test: fn()) {
    D::configure(|config| (config.leaf_fanout, config.inner_fanout) = (2, 2)).unwrap();
    let seated = &Barrier::new(2);
    thread::scope(|scope| {
        let pauses = [Duration::from_millis(1)]
            .into_iter()
            .chain([Duration::MAX; 8]);
        let seat = |pause| {
            let (keep, dismissed) = mpsc::channel::<()>();
            scope.spawn(move || {
                drop(D::read_lock());
                seated.wait();
                while dismissed.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                    drop(D::read_lock());
                }
            });
            seated.wait();
            keep
        };
        let _readers: Vec<_> = pauses.map(seat).collect();
        test();
    });
}

pub fn one_before_wrap<D: Domain>(test: fn()) {
    pass_grace_periods::<D>(WRAP - 1);
    test();
}

pub fn two_before_wrap<D: Domain>(test: fn()) {
    pass_grace_periods::<D>(WRAP - 2);
    test();
}

/// For a domain in which nothing else is going on.
pub fn pass_grace_periods<D: Domain>(count: u64) {
    let before = D::stats().grace_periods;
    (0..count).for_each(|_| D::synchronize());
    assert_eq!(D::stats().grace_periods, before + count);
}
