//! The behaviour of guards, waits, callbacks, domains, settings and pointers, as a user sees it.
//!
//! A test is a function generic over its domain. [`run_in!`] gives it a new domain for each set-up.

#![cfg(not(rcu_loom))]

#[path = "../support/mod.rs"]
mod support;

#[macro_use]
mod setup;
mod actors;
mod allocations;

mod barrier;
mod callbacks;
mod cell;
mod domains;
mod dormancy;
mod futures;
mod grace_periods;
mod guards;
mod heads;
mod misuse;
mod overlap;
mod pointer;
mod qsbr;
mod settings;
mod signal_safe;
