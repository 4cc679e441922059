//! Fuzzes `RcuHashMap`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    rcu_fuzz::map::run(bytes);
});
