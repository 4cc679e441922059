//! The trie that both tables use, and its lookup. They differ only in the kind of pointer.
//!
//! A node consumes four bits of the address. It has a child for each value of those bits, and a
//! route slot for each prefix that ends within them: 2 + 4 + 8 + 16 slots. So each route has one
//! slot of its own, and an update touches nothing else but the nodes that it adds or empties.

use std::array;
use std::sync::Arc;

use super::census::{Census, Ticket};
use super::route::{Prefix, Route};

const STRIDE: u32 = 4;
const CHILDREN: usize = 1 << STRIDE;
const ROUTE_SLOTS: usize = 2 * CHILDREN - 2;

/// A routing table for any number of readers and one writer.
pub(crate) trait Table: Sync {
    const NAME: &str;

    fn new(census: Arc<Census>) -> Self;

    /// Returns the route with the longest prefix that covers `address`.
    fn lookup(&self, address: u32) -> Option<Route>;

    /// Adds a route, or changes the one with the same prefix.
    fn announce(&self, route: Route);

    fn withdraw(&self, prefix: Prefix);

    /// Waits until all that has left the table is freed.
    fn reclaim(&self) {}

    /// A running count, if the table has grace periods.
    fn grace_periods(&self) -> Option<u64> {
        None
    }
}

/// A kind of owning, nullable pointer.
pub(crate) trait Pointers: 'static {
    type Pointer<T: Send + Sync + 'static>: Default + Send + Sync;
    /// What a reader must hold to follow one.
    type Guard;

    fn follow<'a, T: Send + Sync>(
        pointer: &'a Self::Pointer<T>,
        guard: &'a Self::Guard,
    ) -> Option<&'a T>;
}

pub(crate) struct Entry {
    route: Route,
    _ticket: Ticket,
}

impl Entry {
    pub(crate) fn new(route: Route, census: &Arc<Census>) -> Box<Self> {
        let _ticket = census.enrol();
        Box::new(Self { route, _ticket })
    }
}

pub(crate) struct Node<P: Pointers> {
    pub(crate) children: [P::Pointer<Node<P>>; CHILDREN],
    pub(crate) routes: [P::Pointer<Entry>; ROUTE_SLOTS],
    _ticket: Ticket,
}

impl<P: Pointers> Node<P> {
    pub(crate) fn new(census: &Arc<Census>) -> Box<Self> {
        Box::new(Self {
            children: array::from_fn(|_| Default::default()),
            routes: array::from_fn(|_| Default::default()),
            _ticket: census.enrol(),
        })
    }

    /// `bits` holds, at its top, the part of the address that the nodes above did not consume.
    pub(crate) fn lookup<'a>(&'a self, bits: u32, guard: &'a P::Guard) -> Option<&'a Route> {
        let below = P::follow(&self.children[child_index(bits)], guard)
            .and_then(|child| child.lookup(bits << STRIDE, guard));
        below.or_else(|| {
            (1..=STRIDE)
                .rev()
                .find_map(|len| P::follow(&self.routes[route_index(bits, len)], guard))
                .map(|entry| &entry.route)
        })
    }

    pub(crate) fn is_empty(&self, guard: &P::Guard) -> bool {
        let mut children = self.children.iter();
        let mut routes = self.routes.iter();
        children.all(|child| P::follow(child, guard).is_none())
            && routes.all(|route| P::follow(route, guard).is_none())
    }
}

fn child_index(bits: u32) -> usize {
    (bits >> (32 - STRIDE)) as usize
}

/// Slots are in order of length, and then of value.
fn route_index(bits: u32, len: u32) -> usize {
    ((1 << len) - 2 + (bits >> (32 - len))) as usize
}

/// What remains of the way from a node to a prefix's slot.
#[derive(Clone, Copy)]
pub(crate) struct Path {
    bits: u32,
    len: u32,
}

pub(crate) enum Step {
    Child(usize, Path),
    Route(usize),
}

impl Path {
    pub(crate) fn to(prefix: Prefix) -> Self {
        Self {
            bits: prefix.network(),
            len: prefix.len(),
        }
    }

    pub(crate) fn step(self) -> Step {
        if self.len <= STRIDE {
            return Step::Route(route_index(self.bits, self.len));
        }
        let rest = Self {
            bits: self.bits << STRIDE,
            len: self.len - STRIDE,
        };
        Step::Child(child_index(self.bits), rest)
    }
}
