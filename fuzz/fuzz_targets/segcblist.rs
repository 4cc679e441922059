//! Fuzzes the segmented callback list.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    rcu_fuzz::segcblist::run(bytes);
});
