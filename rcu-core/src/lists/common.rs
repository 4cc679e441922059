//! The methods and traits that both lists have.

/// `$List<T, D>` must have a field `head`, and the methods `new_in` and `tail`.
macro_rules! impl_list {
    ($List:ident, add = $add:literal, for_each = $for_each:literal) => {
        // The block keeps these imports out of the caller's module.
        const _: () = {
            use std::fmt;

            use $crate::entries::HeldArray;
            use $crate::lists::list::{Cursor, IntoIter, Iter, ListRef};
            use $crate::lists::node::Node;
            use $crate::{Domain, Guard, HeldEntries, HeldIter};

            impl<T, D: Domain> $List<T, D> {
                /// Enters a read section, and returns a view that needs no guard argument.
                #[inline]
                #[track_caller]
                pub fn pin(&self) -> ListRef<'_, T, D> {
                    ListRef::new(&self.head)
                }

                /// Walks the list from the front, without locking or writing anything. [`Iter`]
                /// says what the walk sees of concurrent changes.
                #[doc(alias = $for_each)]
                #[inline]
                pub fn iter<'a>(&'a self, guard: &'a impl Guard<D>) -> Iter<'a, T, D> {
                    Iter::new(&self.head, guard)
                }

                /// Returns the first entry, if there is one.
                #[doc(alias = "list_first_or_null_rcu")]
                #[inline]
                pub fn front<'a>(&'a self, guard: &'a impl Guard<D>) -> Option<&'a T> {
                    self.iter(guard).next()
                }

                /// Holds each entry that one walk sees, to keep across an `.await` or for as long
                /// as needed. An entry is let go as soon as its own [`Held`](crate::Held) is dropped.
                ///
                /// # Examples
                /// ```
                #[doc = concat!("let list = rcu_core::", stringify!($List), "::from([1, 2]);")]
                /// let entries = list.hold_all();
                /// list.clear();
                /// assert!(entries.map(|entry| *entry).eq([1, 2]));
                /// ```
                #[track_caller]
                pub fn hold_all(&self) -> HeldIter<'_, T, D> {
                    let guard = D::read_lock();
                    let (nodes, offset) = (self.iter(&guard).nodes(), std::mem::offset_of!(Node<T>, value));
                    // SAFETY: each node was found under the guard, and is retired as an entry.
                    unsafe { HeldIter::new(nodes, offset, &guard) }
                }

                /// Holds every entry under one hold, for a broadcast. The result shows each write
                /// that finished before the call; [`Iter`] says what it shows of concurrent ones.
                ///
                /// An [`RcuList`](crate::RcuList) remembers the walk, in one pointer for each entry,
                /// so further calls are O(1) until the list changes. An
                /// [`RcuHList`](crate::RcuHList) has no room for that, and walks each time.
                ///
                /// # Examples
                /// ```
                #[doc = concat!("let list = rcu_core::", stringify!($List), "::from([1, 2]);")]
                /// let entries = list.hold_entries();
                /// list.push_front(0);
                /// assert!(entries.iter().eq(&[1, 2]));
                /// assert!(list.hold_entries().iter().eq(&[0, 1, 2]));
                /// ```
                #[inline]
                #[track_caller]
                pub fn hold_entries(&self) -> HeldEntries<'_, T, D> {
                    let cache = self.tail().and_then(|tail| tail.cache(&self.head));
                    let guard = D::read_lock();
                    let walk = || self.iter(&guard).nodes();
                    let array = match cache {
                        // SAFETY: each node is found under the guard, and retired as an entry. Each
                        // change came before the cache was made, or discards it (L7).
                        Some(cache) => unsafe { cache.hold(walk, &guard) },
                        // SAFETY: each node is found under the guard, and retired as an entry.
                        None => unsafe { HeldArray::of_walk(walk(), &guard) },
                    };
                    // SAFETY: the entries are nodes, whose values never change (L2).
                    unsafe { HeldEntries::new(array, std::mem::offset_of!(Node<T>, value)) }
                }

                /// Returns whether the list has no entries at this instant.
                #[inline]
                pub fn is_empty(&self) -> bool {
                    self.head.first().is_none()
                }
            }

            impl<T: Send + Sync + 'static, D: Domain> $List<T, D> {
                /// Waits for other writers, and returns a [`Cursor`] on the first entry.
                ///
                /// # Panics
                /// Panics if this thread has locked the list already.
                #[doc(alias = "cursor_front_mut")]
                #[track_caller]
                pub fn lock(&self) -> Cursor<'_, T, D> {
                    Cursor::new(&self.head, self.tail())
                }

                /// Adds an entry at the front.
                ///
                /// # Panics
                /// Panics if this thread has [locked](Self::lock) the list already.
                #[doc(alias = $add)]
                #[track_caller]
                pub fn push_front(&self, value: T) {
                    let node = Node::new(value);
                    self.lock().insert_node(node);
                }

                /// Removes the entries that `keep` rejects, and drops them after a grace period.
                ///
                /// `keep` sees each entry once, in order, under the list's lock. If it panics, the
                /// entries that it has not rejected stay.
                ///
                /// # Panics
                /// Panics if this thread has [locked](Self::lock) the list already, or if `keep`
                /// writes to the list. `keep` may read it.
                ///
                /// # Examples
                /// ```
                #[doc = concat!("let list = rcu_core::", stringify!($List), "::from([1, 2, 3, 4]);")]
                /// list.retain(|n| n % 2 == 0);
                /// assert!(list.into_iter().eq([2, 4]));
                /// ```
                #[track_caller]
                pub fn retain(&self, mut keep: impl FnMut(&T) -> bool) {
                    let mut cursor = self.lock();
                    while cursor.find(|value| !keep(value)).is_some() {
                        cursor.remove_current();
                    }
                }

                /// Removes all entries in one step, and drops them after a grace period.
                ///
                /// # Panics
                /// Panics if this thread has [locked](Self::lock) the list already.
                #[track_caller]
                pub fn clear(&self) {
                    self.lock().clear();
                }
            }

            impl<T, D: Domain> Default for $List<T, D> {
                fn default() -> Self {
                    Self::new_in(D::default())
                }
            }

            impl<T: fmt::Debug, D: Domain> fmt::Debug for $List<T, D> {
                fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                    self.iter(&D::read_lock()).fmt(f)
                }
            }

            /// Copies the entries that one walk sees.
            impl<T: Clone + Send + Sync + 'static, D: Domain> Clone for $List<T, D> {
                fn clone(&self) -> Self {
                    self.iter(&D::read_lock()).cloned().collect()
                }
            }

            /// Compares the entries that one walk of each list sees.
            impl<T: PartialEq, D: Domain> PartialEq for $List<T, D> {
                fn eq(&self, other: &Self) -> bool {
                    let guard = D::read_lock();
                    self.iter(&guard).eq(other.iter(&guard))
                }
            }

            impl<T: Eq, D: Domain> Eq for $List<T, D> {}

            impl<T: Send + Sync + 'static, const N: usize> From<[T; N]> for $List<T> {
                fn from(values: [T; N]) -> Self {
                    Self::from_iter(values)
                }
            }

            impl<T: Send + Sync + 'static> From<Vec<T>> for $List<T> {
                fn from(values: Vec<T>) -> Self {
                    Self::from_iter(values)
                }
            }

            impl<T: Send + Sync + 'static, D: Domain> FromIterator<T> for $List<T, D> {
                fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
                    let mut list = Self::default();
                    list.extend(values);
                    list
                }
            }

            /// Adds the values at the back, in order.
            impl<T: Send + Sync + 'static, D: Domain> Extend<T> for $List<T, D> {
                fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
                    self.lock().append(values);
                }
            }

            /// Adds the values at the back, in order and next to each other. They are gathered
            /// before the list is locked, so the iterator may use the list.
            impl<T: Send + Sync + 'static, D: Domain> Extend<T> for &$List<T, D> {
                #[track_caller]
                fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
                    let values = Vec::from_iter(values);
                    self.lock().append(values);
                }
            }

            impl<T, D: Domain> IntoIterator for $List<T, D> {
                type Item = T;
                type IntoIter = IntoIter<T>;

                fn into_iter(self) -> IntoIter<T> {
                    IntoIter(self.head.into_chain())
                }
            }

            /// Writes the entries that one walk sees, as a sequence.
            #[cfg(feature = "serde")]
            impl<T: serde::Serialize, D: Domain> serde::Serialize for $List<T, D> {
                fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
                    // Some formats need the length first, and a second walk could disagree.
                    Vec::from_iter(self.iter(&D::read_lock())).serialize(output)
                }
            }

            #[cfg(feature = "serde")]
            impl<'de, T, D: Domain> serde::Deserialize<'de> for $List<T, D>
            where
                T: serde::Deserialize<'de> + Send + Sync + 'static,
            {
                fn deserialize<I: serde::Deserializer<'de>>(input: I) -> Result<Self, I::Error> {
                    Vec::<T>::deserialize(input).map(Self::from_iter)
                }
            }
        };
    };
}

pub(super) use impl_list;
