//! Thread-locals that keep their values while the thread's others are being destroyed.
//!
//! Where the compiler has thread-locals of its own, one with no destructor does. Elsewhere std keeps
//! each under a key of the system's, frees it at its turn, and makes a fresh one if it is used again.
//! Stable Rust does not say which a target has, so any not known here gets `table`, which suits both.
//! `--cfg rcu_os_keys` selects that too, for a custom target.

#[cfg_attr(
    all(
        not(rcu_os_keys),
        any(
            all(target_os = "linux", not(any(target_env = "ohos", target_abi = "x32"))),
            all(windows, target_env = "msvc", not(target_vendor = "win7")),
            target_os = "freebsd",
            target_os = "netbsd",
            target_vendor = "apple",
            target_family = "wasm",
        )
    ),
    path = "native.rs"
)]
#[macro_use]
mod table;

#[allow(unused_imports, reason = "only Linux asks")]
pub(super) use table::ARE_ON_THE_HEAP;
pub use table::LocalKey;
pub(crate) use table::before_freeing_locals;
