//! When stale data will not do: a deleted flag under a per-entry lock.
//!
//! A reader can still find an account that has just been closed, and money paid into it would
//! vanish. So RCU only finds the account and keeps its memory alive. The account's own lock, and a
//! flag under it, decide whether it still exists.

use std::thread;

use parking_lot::Mutex;
use rcu_core::{RcuList, rcu_read_lock};

struct Account {
    id: u32,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    balance: u64,
    deleted: bool,
}

impl Account {
    /// Returns whether the money was accepted.
    fn deposit(&self, amount: u64) -> bool {
        let mut state = self.state.lock();
        if !state.deleted {
            state.balance += amount;
        }
        !state.deleted
    }
}

/// Returns the final balance.
fn close(accounts: &RcuList<Account>, id: u32) -> Option<u64> {
    let mut cursor = accounts.lock();
    let account = cursor.find(|account| account.id == id)?;
    let balance = {
        let mut state = account.state.lock();
        state.deleted = true;
        state.balance
    };
    cursor.remove_current();
    Some(balance)
}

pub(crate) fn main() {
    let open = |id| Account {
        id,
        state: Mutex::default(),
    };
    let accounts: RcuList<Account> = (0..1_000).map(open).collect();

    // The race, step by step: the reader finds the account, and then it is closed.
    let guard = rcu_read_lock();
    let stale = accounts.front(&guard).expect("there are accounts");
    assert!(stale.deposit(5));
    assert_eq!(close(&accounts, stale.id), Some(5));
    assert!(!stale.deposit(5), "a closed account took money");
    drop(guard);

    // The same race, for real: pay into whichever account is about to be closed.
    let mut paid_in = 0;
    let paid_out: u64 = thread::scope(|scope| {
        let closer = scope.spawn(|| (1..1_000).filter_map(|id| close(&accounts, id)).sum());
        while let Some(account) = accounts.front(&rcu_read_lock()) {
            paid_in += u64::from(account.deposit(1));
        }
        closer.join().expect("the closer panicked")
    });

    assert_eq!(paid_in, paid_out, "money vanished");
    println!("{paid_in} paid in, {paid_out} paid out");
}
