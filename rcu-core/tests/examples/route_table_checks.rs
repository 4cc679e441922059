//! Each of `route_table`'s checks catches a table that is broken on purpose.

use std::sync::{Arc, Mutex};

use crate::route_table::census::{Census, Ticket};
use crate::route_table::rcu_table::RcuTable;
use crate::route_table::route::{Prefix, Route};
use crate::route_table::trie::Table;
use crate::route_table_runs::run;

const NO_FAULT: u8 = 0;
const ANSWERS_FOR_ANOTHER_ADDRESS: u8 = 1;
const TEARS_ROUTES: u8 = 2;
const MISSES_LONG_ROUTES: u8 = 3;
const IGNORES_WITHDRAWALS: u8 = 4;
const IGNORES_CHANGES: u8 = 5;
const NEVER_FREES_WHAT_IT_RETIRES: u8 = 6;
const LOSES_AN_OBJECT: u8 = 7;

/// Leaked objects stay reachable from here, so that a leak sanitizer does not object.
static LEAKED: Mutex<Vec<Ticket>> = Mutex::new(Vec::new());

struct Faulty<const FAULT: u8> {
    table: RcuTable,
}

impl<const FAULT: u8> Table for Faulty<FAULT> {
    const NAME: &str = "Faulty";

    fn new(census: Arc<Census>) -> Self {
        if matches!(FAULT, NEVER_FREES_WHAT_IT_RETIRES | LOSES_AN_OBJECT) {
            LEAKED.lock().unwrap().push(census.enrol());
        }
        if FAULT == NEVER_FREES_WHAT_IT_RETIRES {
            census.retire();
        }
        let table = RcuTable::new(census);
        Self { table }
    }

    fn lookup(&self, address: u32) -> Option<Route> {
        let mut route = self.table.lookup(address)?;
        match FAULT {
            ANSWERS_FOR_ANOTHER_ADDRESS => route = Route::new(Prefix::new(!address, 32), 1),
            TEARS_ROUTES => route.next_hop ^= 1,
            MISSES_LONG_ROUTES => route = Route::new(Prefix::new(address, 1), 1),
            _ => {}
        }
        Some(route)
    }

    fn announce(&self, route: Route) {
        let present = self.table.lookup(route.prefix.network());
        if FAULT != IGNORES_CHANGES || present.is_none_or(|old| old.prefix != route.prefix) {
            self.table.announce(route);
        }
    }

    fn withdraw(&self, prefix: Prefix) {
        if FAULT != IGNORES_WITHDRAWALS {
            self.table.withdraw(prefix);
        }
    }

    fn reclaim(&self) {
        self.table.reclaim();
    }
}

/// However slow the machine, each thread does one batch, and that is enough to show each fault.
const ARGS: &str = "--threads 2 --routes 500 --seconds 0.01 --updates 100000";

#[track_caller]
fn assert_caught<const FAULT: u8>(kind: &str, detail: &str) {
    let run = run::<Faulty<FAULT>>(ARGS);
    assert_eq!(run.code, 1, "{}", run.out);
    let message = run.log.lines().last().unwrap();
    assert!(message.contains(kind), "{message}");
    assert!(message.contains(detail), "{message}");
    assert!(!run.out.contains("consistent"), "{}", run.out);
}

#[test]
fn the_wrapper_alone_passes() {
    let run = run::<Faulty<NO_FAULT>>(ARGS);
    assert_eq!(run.code, 0, "{}", run.log);
}

#[test]
fn readers_catch_a_route_for_another_address() {
    assert_caught::<ANSWERS_FOR_ANOTHER_ADDRESS>("wrong answer", "does not cover");
}

#[test]
fn readers_catch_a_torn_route() {
    assert_caught::<TEARS_ROUTES>("wrong answer", "is corrupt");
}

#[test]
fn readers_catch_a_match_that_is_not_the_longest() {
    assert_caught::<MISSES_LONG_ROUTES>("wrong answer", "misses a longer route");
}

#[test]
fn the_audit_catches_lost_updates() {
    assert_caught::<IGNORES_WITHDRAWALS>("wrong answer", "by now");
    assert_caught::<IGNORES_CHANGES>("wrong answer", "by now");
}

#[test]
fn the_census_catches_leaks() {
    assert_caught::<NEVER_FREES_WHAT_IT_RETIRES>("leak", "were retired");
    assert_caught::<LOSES_AN_OBJECT>("leak", "were created");
}
