//! Blocks: many closures behind one `RcuHead`, so that the usual retirement allocates nothing.

use std::ptr::NonNull;

use rcu_segcblist::{Callback, Entry, RcuHead};

use super::{Address, Amount, Deferred};
use crate::runtime::Runtime;

#[derive(Debug)]
#[repr(C)]
pub(crate) struct Block {
    /// First, so that a pointer to it is a pointer to the block.
    head: RcuHead,
    calls: Vec<Deferred>,
    /// How many of them have been moved out.
    taken: usize,
    /// What it counts for in the backlog, once it is sealed. A barrier's marker counts for nothing.
    pub(crate) amount: Amount,
    /// The one that its calls were queued in, until they have all run.
    pub(crate) runtime: Runtime,
}

impl Block {
    /// The most closures in a block.
    pub(crate) const LEN: usize = 256;
    const PREFETCH_DISTANCE: usize = 6;

    pub(crate) fn new(calls: Vec<Deferred>) -> Box<Self> {
        Box::new(Self {
            head: RcuHead::new(),
            calls,
            taken: 0,
            amount: Amount::default(),
            runtime: Runtime::NONE,
        })
    }

    /// How many calls are left.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.calls.len() - self.taken
    }

    #[inline]
    pub(crate) fn push(&mut self, call: Deferred) {
        self.calls.push(call);
    }

    /// Those of the values that it has yet to free, which may be held.
    pub(crate) fn addresses(&self) -> impl Iterator<Item = Address> {
        self.calls[self.taken..]
            .iter()
            .filter_map(Deferred::address)
    }

    /// Whether none of its calls has been run.
    #[inline]
    pub(crate) fn is_fresh(&self) -> bool {
        self.taken == 0
    }

    /// Offers `take` the frees of the values that `seem_held`. The rest, and those that it gives
    /// back, keep their order.
    pub(crate) fn filter_values(
        &mut self,
        seems_held: impl Fn(Address) -> bool,
        mut take: impl FnMut(Address, Deferred) -> Option<Deferred>,
    ) {
        for call in self.calls.split_off(self.taken) {
            self.calls
                .extend(match call.address().filter(|&it| seems_held(it)) {
                    Some(address) => take(address, call.inside(self.runtime.clone())),
                    None => Some(call),
                });
        }
    }

    /// Takes the oldest call.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Deferred> {
        if let Some(later) = self.calls.get(self.taken + Self::PREFETCH_DISTANCE) {
            later.prefetch();
        }
        let call = self.calls.get(self.taken)?;
        self.taken += 1;
        // SAFETY: `taken` has passed this call, so it is not read again, and it has no destructor.
        Some(unsafe { std::ptr::read(call) })
    }

    /// Makes a block that has been run ready to be filled again.
    pub(super) fn reuse(mut self: Box<Self>) -> Box<Self> {
        self.calls.clear();
        self.taken = 0;
        self
    }

    pub(super) fn into_item(self: Box<Self>, lazy: bool) -> Item {
        let head = NonNull::from(Box::leak(self)).cast();
        // SAFETY: the block stays where it is until `Item::open` boxes it again.
        let entry = unsafe { Entry::claim(head, None, lazy) };
        Item(entry.expect("a boxed block is on no list"))
    }
}

/// An entry on a [`CbList`](super::CbList). One without a callback is a [`Block`].
#[derive(Debug)]
pub(crate) struct Item(pub(super) Entry);

/// An item whose grace period has passed.
pub(crate) enum Work {
    Block(Box<Block>),
    Head(Deferred),
}

impl Item {
    /// What a user's own head counts for in the backlog.
    pub(crate) const HEAD: Amount = Amount {
        len: 1,
        bytes: size_of::<RcuHead>() as u64,
        unweighed: 1,
    };

    /// `None` if the head is queued already.
    ///
    /// # Safety
    /// `head` stays valid until `callback` is called with it, once, on any thread.
    pub(crate) unsafe fn from_head(head: NonNull<RcuHead>, callback: Callback) -> Option<Self> {
        // SAFETY: the caller's contract.
        unsafe { Entry::claim(head, Some(callback), false) }.map(Self)
    }

    /// Makes a user's head a call for a block, since only a block has room for a runtime.
    ///
    /// # Safety
    /// It is called only after a grace period.
    pub(crate) unsafe fn into_call(self) -> Deferred {
        let Self(entry) = self;
        Deferred::bare(move || {
            // SAFETY: the caller's contract.
            if let Work::Head(call) = unsafe { Self::open(entry) } {
                call.call();
            }
        })
    }

    /// # Safety
    /// `entry` came from an `Item`, and its grace period has passed.
    pub(crate) unsafe fn open(entry: Entry) -> Work {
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
            (head, None) => Work::Block(unsafe { Box::from_raw(head.cast().as_ptr()) }),
            (head, Some(callback)) => {
                let head = Head(head, callback);
                Work::Head(Deferred::bare(move || head.call()))
            }
        }
    }
}
