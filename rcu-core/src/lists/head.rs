//! The word from which a list hangs, and the ownership of the nodes behind it.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::NonNull;
use std::sync::{Mutex, PoisonError};
use std::thread;

use super::lock_word::{LockWord, Locked};
use super::node::Link;
use crate::marker::Invariant;

/// Owns the linked nodes, and shares them with readers.
pub(super) struct Head<T, D> {
    word: LockWord,
    /// Invariant, and neither `Send` nor `Sync` except as below.
    values: PhantomData<*mut T>,
    domain: Invariant<D>,
}

// SAFETY: moving a list moves its values. `Sync` is asked of them as in every container.
unsafe impl<T: Send + Sync, D> Send for Head<T, D> {}
// SAFETY: through a shared list, threads read the same values and drop each other's.
unsafe impl<T: Send + Sync, D> Sync for Head<T, D> {}

impl<T, D> Head<T, D> {
    crate::sync::const_fn! {
        pub(super) const fn new() -> Self {
            Self { word: LockWord::null(), values: PhantomData, domain: PhantomData }
        }
    }

    #[inline]
    pub(super) fn first(&self) -> Link<T> {
        NonNull::new(self.word.pointer().cast())
    }

    #[inline]
    #[track_caller]
    pub(super) fn lock(&self) -> Locked<'_> {
        self.word.lock()
    }

    pub(super) fn try_lock(&self) -> Option<Locked<'_>> {
        self.word.try_lock()
    }

    pub(super) fn into_chain(self) -> Chain<T> {
        // SAFETY: the head is never dropped.
        unsafe { ManuallyDrop::new(self).take_chain() }
    }

    /// # Safety
    /// The head is not used again.
    unsafe fn take_chain(&mut self) -> Chain<T> {
        let first = self.first();
        if self.word.forget_owner() {
            Chain(first)
        } else {
            // SAFETY: the head owned the node, and a chain follows only forward links.
            Chain(first.map(|node| unsafe { relocate(node) }))
        }
    }
}

/// Moves a node to a new box, and keeps its address from being used again. A thread that leaked a
/// cursor knows the list by that address.
///
/// # Safety
/// The caller owns `node`, and does not use it again.
#[cold]
unsafe fn relocate<N>(node: NonNull<N>) -> NonNull<N> {
    /// So that a leak checker can reach them.
    static KEPT: Mutex<Vec<usize>> = Mutex::new(Vec::new());

    let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
    kept.push(node.addr().get());
    // SAFETY: the caller's contract.
    NonNull::from(Box::leak(Box::new(unsafe { node.read() })))
}

impl<T, D> Drop for Head<T, D> {
    fn drop(&mut self) {
        // SAFETY: this is its last use.
        drop(unsafe { self.take_chain() });
    }
}

/// Owns nodes that no reader can reach any more (L5).
pub(super) struct Chain<T>(Link<T>);

// SAFETY: a chain is the only way to its values, like a `Vec<T>`.
unsafe impl<T: Send> Send for Chain<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Chain<T> {}

impl<T> Chain<T> {
    pub(super) fn pop(&mut self) -> Option<T> {
        // SAFETY: every node came from a `Box`, and the chain now moves past this one.
        let node = unsafe { Box::from_raw(self.0?.as_ptr()) };
        self.0 = node.next();
        Some(node.value)
    }
}

impl<T> Drop for Chain<T> {
    /// Loops, so that the stack does not grow with the list. If destructors panic, the rest still
    /// run, and then the first panic continues.
    fn drop(&mut self) {
        let mut first_panic = None;
        while let Err(payload) =
            panic::catch_unwind(AssertUnwindSafe(|| while self.pop().is_some() {}))
        {
            first_panic.get_or_insert(payload);
        }
        // A second panic during unwinding would abort. The hook has already reported this one.
        if let Some(payload) = first_panic.filter(|_| !thread::panicking()) {
            panic::resume_unwind(payload);
        }
    }
}
