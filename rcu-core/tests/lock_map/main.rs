//! `RcuLockMap`, through its public interface.

#![cfg(not(any(rcu_loom, target_family = "wasm")))]

#[path = "../support/mod.rs"]
mod support;

#[allow(dead_code, reason = "shared with the other map's tests")]
#[path = "../maps/hashers.rs"]
mod hashers;

mod drops;
mod iteration;
mod misuse;
mod panics;
#[cfg(feature = "serde")]
mod serde;
mod waiting;

/// One source text, run against dashmap...
mod on_dashmap {
    use dashmap::DashMap as Map;
    use dashmap::mapref::entry::Entry;
    use dashmap::mapref::multiple::{RefMulti, RefMutMulti};
    use dashmap::mapref::one::{MappedRef, Ref, RefMut};
    use dashmap::try_result::TryResult;

    include!("ported.rs");
}

/// ...and against our map, with only the imports changed.
mod on_lock_map {
    use rcu_core::RcuLockMap as Map;
    use rcu_core::lock_map::{Entry, MappedRef, Ref, RefMulti, RefMut, RefMutMulti, TryResult};

    include!("ported.rs");
}
