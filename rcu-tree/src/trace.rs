//! Tracepoints, named after the kernel's.

/// Emits a `tracing` event with the target `rcu`, if that feature is on.
///
/// A subscriber is user code: never use this under a lock, in the driver's role or on a reader's
/// path. Under a container's lock, or within another event, the event is dropped.
macro_rules! trace {
    ($reporter:expr, $level:ident, $name:literal $(, $field:ident = $value:expr)* $(,)?) => {{
        #[cfg(feature = "tracing")]
        $crate::context::as_subscriber(|| {
            $reporter.contain("a tracing subscriber", || {
                tracing::event!(
                    name: $name,
                    target: "rcu",
                    tracing::Level::$level,
                    domain = $reporter.domain,
                    $($field = $value,)*
                    $name
                )
            });
        });
        #[cfg(not(feature = "tracing"))]
        let _never_evaluated = || {
            let _ = &$reporter;
            $(let _ = $value;)*
        };
    }};
}
pub(crate) use trace;
