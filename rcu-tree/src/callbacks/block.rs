//! Blocks: many closures behind one `RcuHead`, so that the usual retirement allocates nothing.

use std::collections::VecDeque;
use std::ptr::NonNull;

use rcu_segcblist::{Callback, Entry, RcuHead};

use super::Deferred;

/// The most closures in a block.
pub(super) const BLOCK_LEN: usize = 256;

#[derive(Debug)]
#[repr(C)]
pub(super) struct Block {
    /// First, so that a pointer to it is a pointer to the block.
    head: RcuHead,
    pub(super) calls: VecDeque<Deferred>,
    /// Whether it is a barrier's, and so left out of the counts.
    pub(super) is_marker: bool,
}

impl Block {
    pub(super) fn with_capacity(capacity: usize) -> Box<Self> {
        let calls = VecDeque::with_capacity(capacity);
        Box::new(Self {
            head: RcuHead::new(),
            calls,
            is_marker: false,
        })
    }

    pub(super) fn marker(arrive: Deferred) -> Box<Self> {
        Box::new(Self {
            head: RcuHead::new(),
            calls: [arrive].into(),
            is_marker: true,
        })
    }

    pub(super) fn into_item(self: Box<Self>, lazy: bool) -> Item {
        let head = NonNull::from(Box::leak(self)).cast();
        // SAFETY: the block stays where it is until `Item::open` boxes it again.
        let entry = unsafe { Entry::claim(head, None, lazy) };
        Item(entry.expect("a boxed block is on no list"))
    }
}

/// An entry on a lane's list. One without a callback is a [`Block`].
#[derive(Debug)]
pub(crate) struct Item(pub(super) Entry);

pub(super) enum Contents {
    Block(Box<Block>),
    Head(Deferred),
}

impl Item {
    /// `None` if the head is queued already.
    ///
    /// # Safety
    /// `head` stays valid until `callback` is called with it, once, on any thread.
    pub(crate) unsafe fn from_head(head: NonNull<RcuHead>, callback: Callback) -> Option<Self> {
        // SAFETY: the caller's contract.
        unsafe { Entry::claim(head, Some(callback), false) }.map(Self)
    }

    /// # Safety
    /// `entry` came from an `Item`, and its grace period has passed.
    pub(super) unsafe fn open(entry: Entry) -> Contents {
        struct Head(NonNull<RcuHead>, Callback);
        // SAFETY: by the contract of `from_head`, the callback may run on any thread.
        unsafe impl Send for Head {}

        impl Head {
            fn call(self) {
                // SAFETY: by the contract of `from_head`.
                unsafe { (self.1)(self.0) }
            }
        }

        match entry.release() {
            // SAFETY: only `Block::into_item` makes an item without a callback.
            (head, None) => Contents::Block(unsafe { Box::from_raw(head.cast().as_ptr()) }),
            (head, Some(callback)) => {
                let head = Head(head, callback);
                Contents::Head(Deferred::new(move || head.call()))
            }
        }
    }
}
