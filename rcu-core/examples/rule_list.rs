//! A rule list that is only added to and deleted from.
//!
//! A firewall checks each packet against its rules without locking, and the first match wins.
//! Meanwhile an operator blocks and unblocks ports.

use std::ops::RangeInclusive;
use std::thread;

use rcu_core::{RcuList, rcu_read_lock};

struct Rule {
    ports: RangeInclusive<u16>,
    allow: bool,
}

static RULES: RcuList<Rule> = RcuList::new();

fn is_allowed(port: u16) -> bool {
    let guard = rcu_read_lock();
    let rule = RULES.iter(&guard).find(|rule| rule.ports.contains(&port));
    rule.is_some_and(|rule| rule.allow)
}

fn block(port: u16) {
    RULES.push_front(Rule {
        ports: port..=port,
        allow: false,
    });
}

fn unblock(port: u16) {
    RULES.retain(|rule| rule.ports != (port..=port));
}

pub(crate) fn main() {
    RULES.push_back(Rule {
        ports: 1..=1023,
        allow: true,
    });
    block(23);

    thread::scope(|scope| {
        let operator = scope.spawn(|| {
            for port in 500..1000 {
                block(port);
                assert!(!is_allowed(port));
                unblock(port);
                assert!(is_allowed(port));
            }
        });
        // Rules come and go ahead of the two that decide these ports, and never hide them.
        while !operator.is_finished() {
            assert!(is_allowed(443));
            assert!(!is_allowed(23));
        }
    });

    let rules = RULES.iter(&rcu_read_lock()).count();
    assert_eq!(rules, 2);
    println!("500 rules came and went; {rules} remain");
}
