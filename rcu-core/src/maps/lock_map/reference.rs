//! References to a key and its value. Each keeps that one key locked.

use std::convert::identity;
use std::fmt;
use std::ops::{Deref, DerefMut};

use super::raw::{Exclusive, Locked, Part, Shared};
use crate::{Domain, Global};

/// A shared reference to one entry. Until it is dropped, writers of that key wait.
///
/// It is not `Send`, so a spawned task cannot keep it across an `.await`.
#[clippy::has_significant_drop]
pub struct Ref<'a, K, V, D: Domain = Global>(pub(super) Locked<'a, K, V, Shared, D>);

/// An exclusive reference to one entry. Until it is dropped, all other users of that key wait.
///
/// It is not `Send`, so a spawned task cannot keep it across an `.await`.
#[clippy::has_significant_drop]
pub struct RefMut<'a, K, V, D: Domain = Global>(pub(super) Locked<'a, K, V, Exclusive, D>);

/// A [`Ref`] that shows a part of its value.
#[clippy::has_significant_drop]
pub struct MappedRef<'a, K, V, T: ?Sized, D: Domain = Global>(Part<'a, K, V, T, Shared, D>);

/// A [`RefMut`] that shows a part of its value.
#[clippy::has_significant_drop]
pub struct MappedRefMut<'a, K, V, T: ?Sized, D: Domain = Global>(Part<'a, K, V, T, Exclusive, D>);

/// dashmap's name for what [`Iter`](super::Iter) yields.
pub type RefMulti<'a, K, V, D = Global> = Ref<'a, K, V, D>;

/// dashmap's name for what [`IterMut`](super::IterMut) yields.
pub type RefMutMulti<'a, K, V, D = Global> = RefMut<'a, K, V, D>;

/// What all references can do. `$shown` is the value's type, or else the `$part`'s.
macro_rules! reads {
    ($name:ident, $shown:ident $(, $part:ident)?) => {
        impl<K, V, $($part: ?Sized,)? D: Domain> $name<'_, K, V, $($part,)? D> {
            /// Returns the key that the map stores.
            #[inline]
            pub fn key(&self) -> &K {
                self.0.key()
            }

            /// Returns the value.
            #[inline]
            pub fn value(&self) -> &$shown {
                self.0.value()
            }

            /// Returns the key and the value.
            #[inline]
            pub fn pair(&self) -> (&K, &$shown) {
                (self.key(), self.value())
            }
        }

        impl<K, V, $($part: ?Sized,)? D: Domain> Deref for $name<'_, K, V, $($part,)? D> {
            type Target = $shown;

            #[inline]
            fn deref(&self) -> &$shown {
                self.value()
            }
        }

        impl<K, V, $($part: ?Sized,)? D: Domain> fmt::Debug for $name<'_, K, V, $($part,)? D>
        where
            K: fmt::Debug,
            $shown: fmt::Debug,
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name))
                    .field("key", self.key())
                    .field("value", &self.value())
                    .finish()
            }
        }

        #[cfg(feature = "serde")]
        impl<K, V, $($part: ?Sized,)? D: Domain> serde::Serialize for $name<'_, K, V, $($part,)? D>
        where
            $shown: serde::Serialize,
        {
            fn serialize<Z: serde::Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
                self.value().serialize(serializer)
            }
        }
    };
}

/// What exclusive references can do besides.
macro_rules! writes {
    ($name:ident, $shown:ident $(, $part:ident)?) => {
        impl<K, V, $($part: ?Sized,)? D: Domain> $name<'_, K, V, $($part,)? D> {
            /// Returns the value, to change in place.
            #[inline]
            pub fn value_mut(&mut self) -> &mut $shown {
                self.pair_mut().1
            }

            /// Returns the key, and the value to change in place.
            #[inline]
            pub fn pair_mut(&mut self) -> (&K, &mut $shown) {
                self.0.pair_mut()
            }
        }

        impl<K, V, $($part: ?Sized,)? D: Domain> DerefMut for $name<'_, K, V, $($part,)? D> {
            #[inline]
            fn deref_mut(&mut self) -> &mut $shown {
                self.value_mut()
            }
        }
    };
}

/// `map` and `try_map`, for a reference that becomes a [`Part`] by `$narrow` and comes back by
/// `$widen`.
macro_rules! narrows {
    ($name:ident, $shown:ident $(, $part:ident)? => $mapped:ident, [$($borrow:tt)+], $narrow:expr, $widen:expr) => {
        impl<'a, K, V, $($part: ?Sized,)? D: Domain> $name<'a, K, V, $($part,)? D> {
            /// Narrows the reference to a part of the value. The whole entry stays locked.
            pub fn map<F, U: ?Sized>(self, part: F) -> $mapped<'a, K, V, U, D>
            where
                F: FnOnce($($borrow)+ $shown) -> $($borrow)+ U,
            {
                let narrowed = self.try_map(|value| Some(part(value)));
                narrowed.unwrap_or_else(|_| unreachable!("the closure returned `Some`"))
            }

            /// Narrows the reference to a part that may be absent.
            ///
            /// # Errors
            /// Gives the reference back if `part` returns `None`.
            pub fn try_map<F, U: ?Sized>(self, part: F) -> Result<$mapped<'a, K, V, U, D>, Self>
            where
                F: FnOnce($($borrow)+ $shown) -> Option<$($borrow)+ U>,
            {
                let narrowed = $narrow(self.0).narrow(part);
                narrowed.map($mapped).map_err($widen).map_err(Self)
            }
        }
    };
}

reads!(Ref, V);
reads!(RefMut, V);
reads!(MappedRef, T, T);
reads!(MappedRefMut, T, T);
writes!(RefMut, V);
writes!(MappedRefMut, T, T);
narrows!(Ref, V => MappedRef, [&], Part::new, Part::into_whole);
narrows!(RefMut, V => MappedRefMut, [&mut], Part::new, Part::into_whole);
narrows!(MappedRef, T, T => MappedRef, [&], identity, identity);
narrows!(MappedRefMut, T, T => MappedRefMut, [&mut], identity, identity);

impl<'a, K, V, D: Domain> RefMut<'a, K, V, D> {
    /// Lets other readers in, with no moment at which a writer could come between.
    pub fn downgrade(self) -> Ref<'a, K, V, D> {
        Ref(self.0.downgrade())
    }
}

impl<K, V, T: ?Sized + fmt::Display, D: Domain> fmt::Display for MappedRef<'_, K, V, T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

impl<K, V, T: ?Sized + AsRef<U>, U: ?Sized, D: Domain> AsRef<U> for MappedRef<'_, K, V, T, D> {
    fn as_ref(&self) -> &U {
        self.value().as_ref()
    }
}
