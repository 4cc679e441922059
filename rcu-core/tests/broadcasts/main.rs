//! `hold_entries`, on every container. A test that counts has a domain to itself.

#![cfg(not(rcu_loom))]

mod allocator;
mod caching;
mod containers;
mod holding;
mod lists;
mod maps;
mod seeing;
#[path = "../support/mod.rs"]
mod support;
