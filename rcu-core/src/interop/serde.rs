//! `Serialize` and `Deserialize` for the cells and the pointer.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Domain, RcuCell, RcuOption, RcuPtr};

/// Writes the current value as itself. It holds no guard, so slow output delays nothing.
///
/// # Examples
/// ```
/// let ports: rcu_core::RcuCell<Vec<u16>> = serde_json::from_str("[80]")?;
/// ports.store(vec![80, 443]);
/// assert_eq!(serde_json::to_string(&ports)?, "[80,443]");
/// # Ok::<(), serde_json::Error>(())
/// ```
impl<T: ?Sized + Serialize + 'static, D: Domain> Serialize for RcuCell<T, D> {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        T::serialize(&self.load_full(), output)
    }
}

/// Reads a value into a new cell. `T` may be `str` or a slice.
impl<'de, T: ?Sized + Send + Sync + 'static, D: Domain> Deserialize<'de> for RcuCell<T, D>
where
    Box<T>: Deserialize<'de>,
{
    fn deserialize<I: Deserializer<'de>>(input: I) -> Result<Self, I::Error> {
        Box::<T>::deserialize(input).map(|value| Self::from_arc_in(value.into(), D::default()))
    }
}

/// Writes the current value as an `Option`, inside a read section.
///
/// # Examples
/// ```
/// let proxy: rcu_core::RcuPtr<u16> = serde_json::from_str("3128")?;
/// assert_eq!(proxy.take().as_deref(), Some(&3128));
/// assert_eq!(serde_json::to_string(&proxy)?, "null");
/// # Ok::<(), serde_json::Error>(())
/// ```
impl<T: Serialize + 'static, D: Domain> Serialize for RcuPtr<T, D> {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        self.dereference(&D::read_lock()).serialize(output)
    }
}

/// Reads an `Option` into a new pointer.
impl<'de, T, D: Domain> Deserialize<'de> for RcuPtr<T, D>
where
    T: Deserialize<'de> + Send + Sync + 'static,
{
    fn deserialize<I: Deserializer<'de>>(input: I) -> Result<Self, I::Error> {
        let value = Option::<Box<T>>::deserialize(input)?;
        Ok(value.map_or_else(Self::default, |value| Self::new_in(value, D::default())))
    }
}

/// Writes the current value as an `Option`. It holds no guard, so slow output delays nothing.
///
/// # Examples
/// ```
/// let proxy: rcu_core::RcuOption<str> = serde_json::from_str("\"cache\"")?;
/// assert_eq!(proxy.take().as_deref(), Some("cache"));
/// assert_eq!(serde_json::to_string(&proxy)?, "null");
/// # Ok::<(), serde_json::Error>(())
/// ```
impl<T: ?Sized + Serialize + 'static, D: Domain> Serialize for RcuOption<T, D> {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        self.load_full().as_deref().serialize(output)
    }
}

/// Reads an `Option` into a new cell. `T` may be `str` or a slice.
impl<'de, T: ?Sized + Send + Sync + 'static, D: Domain> Deserialize<'de> for RcuOption<T, D>
where
    Box<T>: Deserialize<'de>,
{
    fn deserialize<I: Deserializer<'de>>(input: I) -> Result<Self, I::Error> {
        let value = Option::<Box<T>>::deserialize(input)?;
        Ok(Self::new_in(value.map(Into::into), D::default()))
    }
}
