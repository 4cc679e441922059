//! Fuzzes `RcuLockMap` against dashmap.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    rcu_fuzz::lock_map::run(bytes);
});
