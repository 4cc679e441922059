//! A shared library with its own copy of `rcu-core`, for `tests/host.c` to load.

use std::sync::LazyLock;

use rcu_core::RcuCell;

static NUMBER: LazyLock<RcuCell<u32>> = LazyLock::new(|| RcuCell::new(0));

/// Reads a cell.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_read() {
    std::hint::black_box(*NUMBER.load());
}

/// Makes this copy of std create its own pthread key.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_ask_std_for_this_thread() {
    drop(std::thread::current());
}
