//! Fuzzes `RcuList` and `RcuHList`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    rcu_fuzz::list::run(bytes);
});
