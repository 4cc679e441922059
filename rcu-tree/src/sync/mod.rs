//! The one door to atomics, locks, threads, time and the two fences.
//!
//! With `--cfg rcu_loom` each of them is loom's, so the models run the engine's real code.
//!
//! # The asymmetric fence
//! [`light_fence`] costs nothing at run time. [`process_barrier`], between two `SeqCst` fences,
//! is the heavy fence. A light and a heavy fence order each other as two `SeqCst` fences would;
//! two light fences order nothing.

mod counter;
mod event_count;
#[cfg(not(rcu_loom))]
mod light;
mod link;
#[cfg(rcu_loom)]
pub mod model;
#[cfg(not(rcu_loom))]
mod native;
mod seq;

pub(crate) use counter::Counter;
pub(crate) use event_count::EventCount;
pub(crate) use link::Link;
#[cfg(rcu_loom)]
pub(crate) use model::shim::*;
#[cfg(not(rcu_loom))]
pub(crate) use native::*;
pub(crate) use seq::AtomicSeq;

/// # Panics
/// Panics on a target with one thread, which nothing could wake.
fn assert_may_sleep() {
    if crate::os::IS_SINGLE_THREADED {
        panic!(
            "an RCU wait would block the only thread for ever: drop each `OwnedGuard` first, or use \
             the async form"
        );
    }
}

/// Declares a function that is `const`, except under loom, whose types cannot be built that way.
macro_rules! const_fn {
    ($(#[$meta:meta])* $vis:vis const fn $($rest:tt)*) => {
        #[cfg(not(rcu_loom))]
        $(#[$meta])* $vis const fn $($rest)*
        #[cfg(rcu_loom)]
        $(#[$meta])* $vis fn $($rest)*
    };
}
pub(crate) use const_fn;

/// Declares a thread-local that works during the destructors of others. Its type has none.
macro_rules! thread_static {
    (static $name:ident: $type:ty = $init:expr;) => {
        #[cfg(not(rcu_loom))]
        $crate::__lasting_local!(static $name: $type = $init;);
        #[cfg(rcu_loom)]
        loom::thread_local!(static $name: $type = $init);
    };
}
pub(crate) use thread_static;
