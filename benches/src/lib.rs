//! Benchmarks of rcu-core beside its peers.
