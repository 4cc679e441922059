//! `RcuList` and `RcuHList`.

#![cfg(not(rcu_loom))]

#[path = "../support/mod.rs"]
mod support;

/// Compiles the tests once for each list, which they know as `List`.
macro_rules! for_both_lists {
    ($($tests:item)*) => {
        mod list {
            use rcu_core::RcuList as List;
            use super::*;
            $($tests)*
        }
        mod hlist {
            use rcu_core::RcuHList as List;
            use super::*;
            $($tests)*
        }
    };
}

mod editing;
mod locking;
mod reading;
mod reclaiming;
mod stress;
mod traits;
