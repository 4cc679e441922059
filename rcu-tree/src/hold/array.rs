//! Many addresses under one record.

use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use super::Holds;
use super::index::Index;
use super::record::Record;
use crate::queue::Address;

/// The addresses for [`Handle::hold_array`](crate::Handle::hold_array). By itself it holds nothing.
#[doc(hidden)]
#[derive(Debug)]
pub struct HoldArray {
    addresses: Vec<NonNull<()>>,
    /// A box, or null until a scan needs it. Not a `OnceLock`, which a fork could catch half set.
    index: AtomicPtr<Index>,
    /// Lets the models see a use that races with the making of the array.
    #[cfg(rcu_loom)]
    contents: loom::cell::Cell<()>,
}

// SAFETY: it never follows the addresses, and the index is plain data.
unsafe impl Send for HoldArray {}
// SAFETY: as above.
unsafe impl Sync for HoldArray {}

impl HoldArray {
    /// Wraps `addresses`.
    pub fn new(addresses: Vec<NonNull<()>>) -> Self {
        Self {
            addresses,
            index: AtomicPtr::new(ptr::null_mut()),
            #[cfg(rcu_loom)]
            contents: loom::cell::Cell::new(()),
        }
    }

    /// What it was made with.
    #[inline]
    pub fn addresses(&self) -> &[NonNull<()>] {
        #[cfg(rcu_loom)]
        self.contents.get();
        &self.addresses
    }

    /// What a record shows for it.
    pub(super) fn address(self: &Arc<Self>) -> Address {
        NonNull::from(&**self).addr()
    }

    /// Gives this count to a record that is no hold's.
    #[inline]
    pub(crate) fn show_in(self: Arc<Self>, record: &Record) {
        let address = Arc::into_raw(self).expose_provenance();
        record.show(Address::new(address).expect("an `Arc` is not null"));
        record.mark_as_array();
    }

    /// Takes back the count that a record was given.
    ///
    /// # Safety
    /// The caller is the last owner of `record`, which is one of `holds` and shows an array.
    #[inline]
    pub(crate) unsafe fn take_from(record: &Record, holds: &Holds) -> Arc<Self> {
        if record.unmark_as_array() {
            drop(holds.copying.lock());
        }
        // SAFETY: `show_in` made the pointer, and no scan is using its count or will begin to.
        unsafe { Arc::from_raw(record.pointer()) }
    }

    /// For a scan: another count of the array that `record` shows, if it shows one.
    #[inline]
    pub(super) fn shown_in(record: &Record, holds: &Holds) -> Option<Arc<Self>> {
        let _copying = record.shows_array().then(|| holds.copying.lock())?;
        record.copy_array(|| {
            let array = NonNull::<Self>::new(record.pointer()).expect("it shows an array");
            // SAFETY: `show_in` made the pointer, and `take_from` waits for our lock.
            Arc::clone(&ManuallyDrop::new(unsafe { Arc::from_raw(array.as_ptr()) }))
        })
    }

    fn index(&self) -> Option<&Index> {
        // ORDERING: pairs with the exchange in `make_index`. No model: ThreadSanitizer checks it.
        // SAFETY: the box lives as long as the array.
        unsafe { self.index.load(Acquire).as_ref() }
    }

    pub(super) fn has_index(&self) -> bool {
        self.index().is_some()
    }

    /// Makes [`contains`](Self::contains) quick, for as long as the array lives.
    pub(super) fn make_index(&self) {
        if self.has_index() {
            return;
        }
        let index = Index::new(self.addresses().iter().map(|it| it.addr()));
        let (none, index) = (ptr::null_mut(), Box::into_raw(Box::new(index)));
        // ORDERING: pairs with the load in `index`.
        if self
            .index
            .compare_exchange(none, index, AcqRel, Acquire)
            .is_err()
        {
            // SAFETY: no other thread has seen it.
            drop(unsafe { Box::from_raw(index) });
        }
    }

    #[inline]
    pub(super) fn contains(&self, address: Address) -> bool {
        let is_at = |place: usize| self.addresses[place].addr() == address;
        match self.index() {
            Some(index) => index.candidates(address).any(is_at),
            None => (0..self.addresses.len()).any(is_at),
        }
    }
}

impl Drop for HoldArray {
    fn drop(&mut self) {
        if let Some(index) = NonNull::new(*self.index.get_mut()) {
            // SAFETY: `make_index` boxed it.
            drop(unsafe { Box::from_raw(index.as_ptr()) });
        }
    }
}
