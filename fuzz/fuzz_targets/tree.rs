//! Fuzzes the combining tree.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    rcu_fuzz::tree::run(bytes);
});
