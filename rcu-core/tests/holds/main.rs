//! `Held` and `RcuOption`. A test that counts has a domain to itself.

#![cfg(not(rcu_loom))]

mod delays;
#[cfg(all(target_os = "linux", not(rcu_portable)))]
mod forking;
mod option;
mod owned;
mod releasing;
mod removals;
mod returning;
#[path = "../support/mod.rs"]
mod support;
