//! One key, locked whether it is present or not.

use std::convert::Infallible;
use std::{fmt, mem};

use super::RefMut;
use super::raw::{Claim, Counted, Exclusive, Locked, RawLockMap, Vacancy};
use crate::{Domain, Global};

/// A locked key, from [`RcuLockMap::entry`](crate::RcuLockMap::entry). Until it is dropped, all
/// other users of that key wait.
#[derive(Debug)]
pub enum Entry<'a, K, V, D: Domain = Global> {
    /// The key is present.
    Occupied(OccupiedEntry<'a, K, V, D>),
    /// The key is absent.
    Vacant(VacantEntry<'a, K, V, D>),
}

/// A locked key that has a value.
#[clippy::has_significant_drop]
pub struct OccupiedEntry<'a, K, V, D: Domain = Global> {
    locked: Locked<'a, K, V, Exclusive, D>,
    map: &'a RawLockMap<K, V, D>,
    /// The caller's key, which equals the stored one.
    key: K,
}

/// A locked key that has no value. If it is dropped, the key stays absent.
#[clippy::has_significant_drop]
pub struct VacantEntry<'a, K, V, D: Domain = Global> {
    /// First, so that it is dropped before the vacancy.
    counted: Counted<'a>,
    vacancy: Vacancy<'a, K, V, D>,
}

impl<'a, K, V, D: Domain> Entry<'a, K, V, D> {
    #[inline]
    pub(super) fn new(map: &'a RawLockMap<K, V, D>, claim: Claim<'a, K, V, D>) -> Self {
        match claim {
            Claim::Occupied(locked, key) => Self::Occupied(OccupiedEntry { locked, map, key }),
            Claim::Vacant(vacancy) => Self::Vacant(VacantEntry {
                counted: map.count_vacancy(),
                vacancy,
            }),
        }
    }

    /// Returns the key.
    pub fn key(&self) -> &K {
        match self {
            Self::Occupied(entry) => entry.key(),
            Self::Vacant(entry) => entry.key(),
        }
    }

    /// Unlocks the key, and returns it.
    pub fn into_key(self) -> K
    where
        K: Clone,
    {
        match self {
            Self::Occupied(entry) => entry.into_key(),
            Self::Vacant(entry) => entry.into_key(),
        }
    }

    /// Changes the value, if there is one.
    #[inline]
    pub fn and_modify(mut self, change: impl FnOnce(&mut V)) -> Self {
        if let Self::Occupied(entry) = &mut self {
            change(entry.get_mut());
        }
        self
    }

    /// Returns the value, inserting `value` first if there is none.
    #[inline]
    pub fn or_insert(self, value: V) -> RefMut<'a, K, V, D> {
        self.or_insert_with(|| value)
    }

    /// Returns the value, inserting the default first if there is none.
    #[inline]
    pub fn or_default(self) -> RefMut<'a, K, V, D>
    where
        V: Default,
    {
        self.or_insert_with(V::default)
    }

    /// Returns the value, inserting the result of `load` first if there is none.
    ///
    /// Of the threads that race for a key, one runs `load` and the rest wait for its value. Other
    /// keys are not held up. If `load` panics, the key stays absent and the next thread has its turn.
    #[inline]
    pub fn or_insert_with(self, load: impl FnOnce() -> V) -> RefMut<'a, K, V, D> {
        let Ok(value) = self.or_try_insert_with(|| Ok::<_, Infallible>(load()));
        value
    }

    /// Like [`or_insert_with`](Self::or_insert_with), for a `load` that may fail.
    ///
    /// # Errors
    /// Returns the error of `load`. The key stays absent.
    ///
    /// # Examples
    /// ```
    /// let ports = rcu_core::RcuLockMap::<&str, u16>::new();
    /// assert!(ports.entry("http").or_try_insert_with(|| "eighty".parse()).is_err());
    /// assert!(ports.is_empty());
    /// assert_eq!(*ports.entry("http").or_try_insert_with(|| "80".parse())?, 80);
    /// # Ok::<(), std::num::ParseIntError>(())
    /// ```
    #[inline]
    pub fn or_try_insert_with<E>(
        self,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<RefMut<'a, K, V, D>, E> {
        match self {
            Self::Occupied(entry) => Ok(entry.into_ref()),
            Self::Vacant(entry) => load().map(|value| entry.insert(value)),
        }
    }

    /// Sets the value, and drops any that was there.
    pub fn insert(self, value: V) -> RefMut<'a, K, V, D> {
        match self {
            Self::Occupied(mut entry) => {
                entry.insert(value);
                entry.into_ref()
            }
            Self::Vacant(entry) => entry.insert(value),
        }
    }

    /// Like [`insert`](Self::insert), but returns the entry.
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V, D>
    where
        K: Clone,
    {
        match self {
            Self::Occupied(mut entry) => {
                entry.insert(value);
                entry
            }
            Self::Vacant(entry) => entry.insert_entry(value),
        }
    }
}

impl<'a, K, V, D: Domain> OccupiedEntry<'a, K, V, D> {
    /// Returns the key that the map stores.
    pub fn key(&self) -> &K {
        self.locked.key()
    }

    /// Unlocks the key, and returns the one that was given to `entry`.
    pub fn into_key(self) -> K {
        self.key
    }

    /// Returns the value.
    #[inline]
    pub fn get(&self) -> &V {
        self.locked.value()
    }

    /// Returns the value, to change in place.
    #[inline]
    pub fn get_mut(&mut self) -> &mut V {
        self.locked.pair_mut().1
    }

    /// Replaces the value, and returns the old one.
    #[inline]
    pub fn insert(&mut self, value: V) -> V {
        mem::replace(self.get_mut(), value)
    }

    /// Keeps the key locked, as a reference to its value.
    #[inline]
    pub fn into_ref(self) -> RefMut<'a, K, V, D> {
        // First, since a result is leaked if a destructor panics on the way out.
        drop(self.key);
        RefMut(self.locked)
    }
}

impl<K, V, D> OccupiedEntry<'_, K, V, D>
where
    K: Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    D: Domain,
{
    /// Removes the key, and returns its value.
    pub fn remove(self) -> V {
        self.map.remove(self.locked)
    }

    /// Removes the key, and returns a clone of it with its value.
    pub fn remove_entry(self) -> (K, V)
    where
        K: Clone,
    {
        (self.key().clone(), self.remove())
    }
}

impl<'a, K, V, D: Domain> VacantEntry<'a, K, V, D> {
    /// Returns the key.
    pub fn key(&self) -> &K {
        self.vacancy.key()
    }

    /// Unlocks the key, and returns a clone of it. Other threads may be comparing the original.
    pub fn into_key(self) -> K
    where
        K: Clone,
    {
        self.key().clone()
    }

    /// Inserts the value.
    #[inline]
    pub fn insert(self, value: V) -> RefMut<'a, K, V, D> {
        drop(self.counted);
        RefMut(self.vacancy.fill(value))
    }

    /// Like [`insert`](Self::insert), but returns the entry.
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V, D>
    where
        K: Clone,
    {
        OccupiedEntry {
            key: self.key().clone(),
            map: self.vacancy.map(),
            locked: self.insert(value).0,
        }
    }
}

impl<K: fmt::Debug, V: fmt::Debug, D: Domain> fmt::Debug for OccupiedEntry<'_, K, V, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OccupiedEntry")
            .field("key", self.key())
            .field("value", self.get())
            .finish()
    }
}

impl<K: fmt::Debug, V, D: Domain> fmt::Debug for VacantEntry<'_, K, V, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("VacantEntry").field(self.key()).finish()
    }
}
