//! The compiler's own thread-locals.

pub use std::thread::LocalKey;

#[allow(dead_code, reason = "only Linux asks")]
pub(crate) const ARE_ON_THE_HEAP: bool = false;

/// They last as long as their thread.
pub(crate) fn before_freeing_locals(_is_done: fn() -> bool) {}

/// Declares a thread-local that works during the destructors of others. Its type has none.
#[doc(hidden)]
#[macro_export]
macro_rules! __lasting_local {
    (static $name:ident: $type:ty = $init:expr;) => {
        ::std::thread_local!(static $name: $type = const { $init });
    };
}
