//! Fuzzes `RcuHashSet`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    rcu_fuzz::set::run(bytes);
});
