//! The methods of a pinned view, which are its container's with the guard filled in.

/// Writes each listed method as a call of the one with the same name on `self.$field`, a
/// `$container`. The bounds of a method go in braces after `where`.
macro_rules! forward_with_guard {
    (
        $field:ident: $container:ident;
        $(
            $(#[$attribute:meta])*
            fn $name:ident $(<$($generic:tt),+>)? (&$($lifetime:lifetime)? self $(, $argument:ident: $type:ty)*)
            $(-> $result:ty)? $(where {$($bounds:tt)+})?;
        )+
    ) => {$(
        $(#[$attribute])*
        #[doc = ""]
        #[doc = concat!("See [`", stringify!($container), "::", stringify!($name), "`].")]
        #[inline]
        #[track_caller]
        pub fn $name $(<$($generic),+>)? (&$($lifetime)? self $(, $argument: $type)*) $(-> $result)?
        $(where $($bounds)+)?
        {
            self.$field.$name($($argument,)* &self.guard)
        }
    )+};
}
