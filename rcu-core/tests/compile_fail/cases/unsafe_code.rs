//! What can break the guarantees needs `unsafe`. Declaring a domain does not.

#![forbid(unsafe_code)]

use std::ptr::NonNull;

use rcu_core::*;

domain!(Routes);

fn raw_pointers(head: NonNull<RcuHead>, value: NonNull<u8>) {
    call_rcu_head(head, |_| ()); //~ E0133
    Routes::call_head(head, |_| ()); //~ E0133
    Retired::from_raw(value); //~ E0133
    Retired::from_raw_in(value, Routes); //~ E0133
}

fn the_hidden_engine_cannot_end_a_section() {
    let engine = Routes::__engine();
    engine.exit(&engine.enter()); //~ E0133
    engine.quiescent(&mut engine.enter()); //~ E0133
    engine.offline(&mut engine.enter(), || ()); //~ E0133
    engine.exit_owned(&engine.enter_owned()); //~ E0133
}
