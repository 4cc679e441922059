//! Type-level markers.

use std::marker::PhantomData;

/// Makes a type invariant in `T`, and changes nothing else about it.
///
/// A container that is written through `&self` must not be covariant: a reader could then store a
/// value of a supertype, such as a less general function pointer, for others to load.
pub(crate) type Invariant<T> = PhantomData<fn(T) -> T>;
