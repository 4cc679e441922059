//! Runs the examples. Their sources are compiled in, so nothing has to be built first.

#![cfg(not(rcu_loom))]

#[path = "../support/mod.rs"]
mod support;

#[path = "../../examples/copy_update.rs"]
mod copy_update;
#[path = "../../examples/deleted_flag.rs"]
mod deleted_flag;
#[path = "../../examples/rate_limiter.rs"]
mod rate_limiter;
#[path = "../../examples/rate_limiter_lock_map.rs"]
mod rate_limiter_lock_map;
#[allow(
    dead_code,
    reason = "its `main` only passes the real arguments to `run`"
)]
#[path = "../../examples/route_table/main.rs"]
mod route_table;
#[path = "../../examples/rule_list.rs"]
mod rule_list;
#[path = "../../examples/rule_replace.rs"]
mod rule_replace;

mod rate_limiter_races;
mod route_table_checks;
mod route_table_runs;

use support::within_timeout;

#[test]
fn copy_update_checks_out() {
    within_timeout(copy_update::main);
}

#[test]
fn deleted_flag_checks_out() {
    within_timeout(deleted_flag::main);
}

#[test]
fn rate_limiter_checks_out() {
    within_timeout(rate_limiter::main);
}

#[test]
fn rate_limiter_lock_map_checks_out() {
    within_timeout(rate_limiter_lock_map::main);
}

#[test]
fn rule_list_checks_out() {
    within_timeout(rule_list::main);
}

#[test]
fn rule_replace_checks_out() {
    within_timeout(rule_replace::main);
}
