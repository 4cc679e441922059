//! Safe code can forge neither a domain nor a guard, and cannot duplicate a guard or an owner.

use rcu_core::*;

#[derive(Clone, Copy, Debug, Default)]
struct Forged;

impl Domain for Forged { //~ E0200 requires an `unsafe impl`
    fn __engine() -> __private::Handle {
        Global::__engine()
    }
}

impl Guard for Forged {} //~ E0277 Sealed

domain!(Mine);

impl Guard<Mine> for ReadGuard<Global> {} //~ E0277 Sealed
impl Guard<Mine> for OwnedGuard<Global> {} //~ E0277 Sealed

fn duplicate(_: impl Clone) {}

fn duplicates(old: Retired<u8>) {
    duplicate(rcu_read_lock()); //~ E0277 Clone
    duplicate(rcu_read_lock_owned()); //~ E0277 Clone
    duplicate(old); //~ E0277 Clone
}

fn not_a_guard(cell: RcuCell<u8>) {
    cell.get(&()); //~ E0277 Guard
    cell.get(&None::<ReadGuard>); //~ E0277 Guard
}
