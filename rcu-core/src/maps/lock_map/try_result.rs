//! The result of a lookup that does not wait.

/// What [`try_get`](crate::RcuLockMap::try_get) or
/// [`try_get_mut`](crate::RcuLockMap::try_get_mut) found.
#[derive(Debug)]
pub enum TryResult<R> {
    /// The key is present, and this refers to it.
    Present(R),
    /// The key is absent.
    Absent,
    /// Another reference to the key is in the way.
    Locked,
}

impl<R> TryResult<R> {
    /// Returns whether it is [`Present`](Self::Present).
    pub fn is_present(&self) -> bool {
        matches!(self, Self::Present(_))
    }

    /// Returns whether it is [`Absent`](Self::Absent).
    pub fn is_absent(&self) -> bool {
        matches!(self, Self::Absent)
    }

    /// Returns whether it is [`Locked`](Self::Locked).
    pub fn is_locked(&self) -> bool {
        matches!(self, Self::Locked)
    }

    /// Returns the reference.
    ///
    /// # Panics
    /// Panics if the key was absent or locked.
    #[track_caller]
    pub fn unwrap(self) -> R {
        let cause = if self.is_locked() { "locked" } else { "absent" };
        match self.try_unwrap() {
            Some(reference) => reference,
            None => panic!("`TryResult::unwrap` has no reference to give: the key was {cause}"),
        }
    }

    /// Returns the reference, unless the key was absent or locked.
    pub fn try_unwrap(self) -> Option<R> {
        match self {
            Self::Present(reference) => Some(reference),
            Self::Absent | Self::Locked => None,
        }
    }

    pub(super) fn map<T>(self, wrap: impl FnOnce(R) -> T) -> TryResult<T> {
        match self {
            Self::Present(reference) => TryResult::Present(wrap(reference)),
            Self::Absent => TryResult::Absent,
            Self::Locked => TryResult::Locked,
        }
    }
}
