//! The age pipeline.
//!
//! The published element has age 0, and gets age 1 when it is replaced. Each grace period after
//! that adds one, and at [`FREE`] it may be published again. A reader that found an element can so
//! only see age 0 or 1: age 2 means that a grace period ended during its section.
//!
//! The ages are `Relaxed`, so that all of the ordering has to come from RCU. A broken wait harms
//! only them: the cell's own memory is still freed by the real engine.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};

use rcu_core::{Domain, RcuCell};

use super::run::Clock;
use super::waits::Wait;

/// The age of an element that is out of use.
pub const FREE: usize = 10;
pub const OLDEST_LEGAL_AGE: usize = 1;
const ELEMENTS: usize = 100;

pub struct Element {
    age: AtomicUsize,
}

impl Element {
    fn of_age(age: usize) -> Arc<Self> {
        Arc::new(Self {
            age: AtomicUsize::new(age),
        })
    }

    pub fn age(&self) -> usize {
        self.age.load(Relaxed)
    }

    fn set_age(&self, age: usize) {
        self.age.store(age, Relaxed);
    }
}

pub fn new_cell<D: Domain>() -> RcuCell<Element, D> {
    RcuCell::from_arc_in(Element::of_age(0), D::default())
}

/// Replaces elements until time is up and each wait has had a turn, and then sees them all through
/// the pipeline. Returns how often each wait was used.
pub fn write<D: Domain>(
    cell: &RcuCell<Element, D>,
    waits: &[Wait],
    clock: &Clock,
) -> BTreeMap<Wait, u64> {
    let mut free: Vec<_> = (1..ELEMENTS).map(|_| Element::of_age(FREE)).collect();
    let (send_aged, aged) = mpsc::channel::<Vec<Arc<Element>>>();
    let mut uses = BTreeMap::new();
    loop {
        let unused_wait = waits.iter().find(|wait| !uses.contains_key(*wait));
        let mut batch = Vec::new();
        if unused_wait.is_some() || clock.is_running() {
            if let Some(new) = free.pop() {
                new.set_age(0);
                let old = cell.swap(new);
                old.set_age(1);
                batch.push(old);
            }
        } else if free.len() == ELEMENTS - 1 {
            return uses;
        }

        let awaited = batch
            .is_empty()
            .then(|| aged.recv().expect("we hold a sender"));
        for element in awaited.into_iter().chain(aged.try_iter()).flatten() {
            if element.age() == FREE {
                free.insert(0, element);
            } else {
                batch.push(element);
            }
        }
        if batch.is_empty() {
            continue;
        }

        let wait = *unused_wait.unwrap_or(&waits[fastrand::usize(..waits.len())]);
        *uses.entry(wait).or_default() += 1;
        let send_aged = send_aged.clone();
        wait.then::<D>(move || {
            batch
                .iter()
                .for_each(|element| element.set_age(element.age() + 1));
            send_aged
                .send(batch)
                .expect("the writer waits for every element");
        });
    }
}
