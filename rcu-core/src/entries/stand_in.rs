//! An array of addresses, held by one single hold for each.

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::Arc;

use rcu_tree::Hold;

use crate::Domain;
use crate::marker::Invariant;

pub(super) struct HoldArray(Vec<NonNull<()>>);

// SAFETY: it never follows its pointers.
unsafe impl Send for HoldArray {}
// SAFETY: as above.
unsafe impl Sync for HoldArray {}

impl HoldArray {
    pub(super) fn new(addresses: Vec<NonNull<()>>) -> Self {
        Self(addresses)
    }

    pub(super) fn addresses(&self) -> &[NonNull<()>] {
        &self.0
    }
}

#[derive(Clone)]
pub(super) struct Claim<'a, D: Domain> {
    holds: Vec<Hold>,
    _array: Arc<HoldArray>,
    container: PhantomData<(&'a (), Invariant<D>)>,
}

impl<D: Domain> Claim<'_, D> {
    /// # Safety
    /// As for `HeldArray::new`.
    pub(super) unsafe fn of_array(array: Arc<HoldArray>) -> Self {
        let hold = |entry: &NonNull<()>| D::__engine().hold(entry.addr());
        Self {
            holds: array.0.iter().map(hold).collect(),
            _array: array,
            container: PhantomData,
        }
    }
}

impl<D: Domain> Drop for Claim<'_, D> {
    fn drop(&mut self) {
        for hold in &self.holds {
            // SAFETY: the hold is this domain's, and every reference that borrowed it is gone.
            unsafe { D::__engine().release(hold) }
        }
    }
}
