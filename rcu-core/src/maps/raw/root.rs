//! The part of a map that is on the heap: the pointer to its table, the resize lock and the
//! latest broadcast's array.
//!
//! A callback finishes a resize that the writers have left. The map may be moved or dropped
//! before that runs, so the two share the root.
//!
//! ORDERING: `reserved` is `Relaxed`. The resize lock orders it, and a load outside that lock is
//! checked again inside.

use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use super::size::Size;
use super::table::{Room, Table};
use crate::entries::LazyArrayCache;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicPtr, AtomicUsize};
use crate::sync::{Mutex, MutexGuard, const_fn};

// Aligned so that what every reader loads shares no line with what writers store, but in a resize.
#[repr(align(64))]
pub(super) struct Root<K, V> {
    /// Null while there is no table. An `AtomicPtr` is invariant in `K` and `V`.
    table: AtomicPtr<Table<K, V>>,
    /// The [`Size`] below which the table does not shrink.
    reserved: AtomicUsize,
    resizing: Mutex<()>,
    /// Makes calls of `reserve` and `shrink_to_fit` take turns, so that they neither undo each
    /// other's work nor each fill a large table. It is taken before the resize lock.
    pub(super) changing_capacity: Mutex<()>,
    /// The entries that the last broadcast saw, unless they have changed (M8).
    pub(super) cache: LazyArrayCache,
}

impl<K, V> Root<K, V> {
    /// # Safety
    /// The result is used only within one read section of the map's domain, or under the resize
    /// lock.
    #[inline]
    pub(super) unsafe fn table(&self) -> Option<&Table<K, V>> {
        // ORDERING: pairs with the swap in `ResizeLock::publish`, which publishes the table's
        // contents. Model: `reader_keeps_its_key_through_a_resize`.
        let table = self.table.load(Acquire);
        // SAFETY: a table is replaced under the resize lock. It is freed a grace period later, or
        // under `&mut` to the map.
        unsafe { table.as_ref() }
    }

    /// Once it has had one, false means that there is nothing left to resize.
    pub(super) fn has_table(&self) -> bool {
        // ORDERING: none, as the table is not read, and the next one's writers see to its size.
        !self.table.load(Relaxed).is_null()
    }

    pub(super) fn reserved(&self) -> Size {
        Size(self.reserved.load(Relaxed))
    }

    pub(super) fn lock(&self) -> ResizeLock<'_, K, V> {
        ResizeLock {
            root: self,
            _guard: self.resizing.lock(),
        }
    }

    pub(super) fn try_lock(&self) -> Option<ResizeLock<'_, K, V>> {
        #[cfg(not(rcu_loom))]
        let _guard = self.resizing.try_lock()?;
        // A caller that fails does nothing, so the models need only the schedules that succeed.
        #[cfg(rcu_loom)]
        let _guard = self.resizing.lock();
        Some(ResizeLock { root: self, _guard })
    }
}

/// The right to move chains and to replace the table (M5).
pub(super) struct ResizeLock<'a, K, V> {
    root: &'a Root<K, V>,
    _guard: MutexGuard<'a, ()>,
}

impl<K, V> ResizeLock<'_, K, V> {
    pub(super) fn table(&self) -> Option<&Table<K, V>> {
        // SAFETY: the result borrows the lock.
        unsafe { self.root.table() }
    }

    pub(super) fn reserved(&self) -> Size {
        self.root.reserved()
    }

    pub(super) fn set_reserved(&self, size: Size) {
        self.root.reserved.store(size.0, Relaxed);
    }

    /// Installs a table, or none. Returns the old one.
    pub(super) fn replace(&self, table: Option<Box<Table<K, V>>>) -> Option<NonNull<Table<K, V>>> {
        self.publish(table.map_or(ptr::null_mut(), Box::into_raw))
    }

    /// Begins to move to a table in `room`. There must be a table, and no resize.
    pub(super) fn begin_resize(&self, room: Room<K, V>) {
        let table = self.table().filter(|table| !table.is_resizing());
        let table = table.expect("one resize runs at a time");
        // SAFETY: we hold the lock, and the table has no successor.
        unsafe { table.begin_resize(room) };
    }

    /// Moves a few chains, if a resize is running. If that ends it, returns the old table.
    #[must_use]
    pub(super) fn move_chains(&self) -> Option<NonNull<Table<K, V>>> {
        // SAFETY: we hold the lock, and the table is the root's.
        let successor = unsafe { self.table()?.move_chains() }?;
        self.publish(successor.as_ptr())
    }

    fn publish(&self, table: *mut Table<K, V>) -> Option<NonNull<Table<K, V>>> {
        // ORDERING: pairs with the load in `Root::table`.
        // Model: `reader_keeps_its_key_through_a_resize`.
        NonNull::new(self.root.table.swap(table, Release))
    }
}

/// An `Arc<Root>` that is made at its first use.
pub(super) struct LazyRoot<K, V>(AtomicPtr<Root<K, V>>);

impl<K, V> LazyRoot<K, V> {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self(AtomicPtr::new(ptr::null_mut()))
        }
    }

    #[inline]
    pub(super) fn get(&self) -> Option<&Root<K, V>> {
        // SAFETY: the pointer is null, or holds a count until `self` is dropped.
        unsafe { self.pointer().as_ref() }
    }

    pub(super) fn get_or_init(&self) -> &Root<K, V> {
        if let Some(root) = self.get() {
            return root;
        }
        let new = Arc::into_raw(Arc::new(Root {
            table: AtomicPtr::new(ptr::null_mut()),
            reserved: AtomicUsize::new(Size::NONE.0),
            resizing: Mutex::new(()),
            changing_capacity: Mutex::new(()),
            cache: LazyArrayCache::new(),
        }));
        // ORDERING: pairs with `pointer`, through which a loser reads the winner's root too.
        // Model: `reader_meets_the_first_table`.
        let exchange = self
            .0
            .compare_exchange(ptr::null_mut(), new.cast_mut(), Release, Relaxed);
        if exchange.is_err() {
            // SAFETY: it came from `into_raw`, and was never shared.
            drop(unsafe { Arc::from_raw(new) });
        }
        self.get().expect("a root is never taken back")
    }

    /// Another owner of the root, if there is one.
    pub(super) fn share(&self) -> Option<Arc<Root<K, V>>> {
        let pointer = NonNull::new(self.pointer())?;
        // SAFETY: it came from `into_raw`, and its count stays with `self`.
        let ours = ManuallyDrop::new(unsafe { Arc::from_raw(pointer.as_ptr()) });
        Some(Arc::clone(&ours))
    }

    #[inline]
    fn pointer(&self) -> *mut Root<K, V> {
        // ORDERING: pairs with the exchange in `get_or_init`. Model: `reader_meets_the_first_table`.
        self.0.load(Acquire)
    }
}

impl<K, V> Drop for LazyRoot<K, V> {
    fn drop(&mut self) {
        if let Some(pointer) = NonNull::new(self.pointer()) {
            // SAFETY: it came from `into_raw`, and this is its count.
            drop(unsafe { Arc::from_raw(pointer.as_ptr()) });
        }
    }
}
