//! An [`RcuList`](crate::RcuList)'s second word.
//!
//! It points at the last node until the list's first broadcast. From then on it points at an
//! [`Extension`], which has room for that pointer and for a cache. The change is made under the
//! list's lock, so every later writer knows to discard the cache, and no earlier one need fence.
//! Model: `first_broadcast_meets_a_list_write`.

use super::head::Head;
use super::node::{BackLink, Node};
use crate::entries::ArrayCache;
use crate::sync::atomic::Ordering::{Acquire, Release};

/// Set in the word when it points at an extension. A node's address has it clear.
const EXTENDED: usize = 1;

/// A word that never changes again once it is extended.
pub(super) struct Tail<T>(BackLink<T>);

struct Extension<T> {
    last: BackLink<T>,
    cache: ArrayCache,
}

impl<T> Tail<T> {
    crate::sync::const_fn! {
        pub(super) const fn new() -> Self {
            Self(BackLink::new())
        }
    }

    /// The link to the last node, and the cache if there is one. They stay valid for as long as the
    /// caller holds the list's lock.
    #[inline]
    pub(super) fn parts(&self) -> (&BackLink<T>, Option<&ArrayCache>) {
        match self.extension() {
            Some(extension) => (&extension.last, Some(&extension.cache)),
            None => (&self.0, None),
        }
    }

    /// The list's cache. There is none if this is the first broadcast and `head` is locked, perhaps
    /// by the caller: a reader never waits.
    #[inline]
    pub(super) fn cache<D>(&self, head: &Head<T, D>) -> Option<&ArrayCache> {
        let extension = self.extension().or_else(|| self.extend(head))?;
        Some(&extension.cache)
    }

    #[cold]
    fn extend<D>(&self, head: &Head<T, D>) -> Option<&Extension<T>> {
        let _lock = head.try_lock()?;
        if self.extension().is_none() {
            let (last, cache) = (BackLink::new(), ArrayCache::new());
            last.set(self.0.get());
            let extension = Box::into_raw(Box::new(Extension { last, cache }));
            let word = extension.wrapping_byte_add(EXTENDED);
            // ORDERING: A pairs with B in `extension_pointer`. A publisher that takes no lock then
            // sees the cache, and each write that did not discard it.
            // Model: `cached_array_shows_whole_entries`.
            self.0.word().store(word.cast::<Node<T>>(), Release); // A
        }
        self.extension()
    }

    #[inline]
    fn extension(&self) -> Option<&Extension<T>> {
        // SAFETY: it came from a box, which only this word's drop frees.
        self.extension_pointer().map(|it| unsafe { &*it })
    }

    #[inline]
    fn extension_pointer(&self) -> Option<*mut Extension<T>> {
        // ORDERING: B pairs with A in `extend`. Model: `cached_array_shows_whole_entries`.
        let word = self.0.word().load(Acquire); // B
        (word.addr() & EXTENDED != 0).then(|| word.wrapping_byte_sub(EXTENDED).cast())
    }
}

impl<T> Drop for Tail<T> {
    fn drop(&mut self) {
        if let Some(extension) = self.extension_pointer() {
            // SAFETY: it came from `Box::into_raw`, and every reference to it borrowed `self`.
            drop(unsafe { Box::from_raw(extension) });
        }
    }
}
