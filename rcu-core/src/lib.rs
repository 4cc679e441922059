//! Read-copy-update for Rust: fence-free reads, safe cells, lists and hash maps, on a tree RCU engine.
