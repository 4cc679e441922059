//! The table under RCU. Readers take no lock, and the writer publishes one pointer at a time.

use std::sync::Arc;

use parking_lot::Mutex;
use rcu_core::{RcuPtr, ReadGuard, Retired, kfree_rcu, rcu_barrier, rcu_read_lock};

use super::census::Census;
use super::route::{Prefix, Route};
use super::trie::{Entry, Node, Path, Pointers, Step, Table};

struct Rcu;

impl Pointers for Rcu {
    type Pointer<T: Send + Sync + 'static> = RcuPtr<T>;
    type Guard = ReadGuard;

    fn follow<'a, T: Send + Sync + 'static>(
        pointer: &'a RcuPtr<T>,
        guard: &'a ReadGuard,
    ) -> Option<&'a T> {
        pointer.dereference(guard)
    }
}

pub(crate) struct RcuTable {
    root: Box<Node<Rcu>>,
    census: Arc<Census>,
    /// RCU does not order writers: without this, one could prune a node that another is filling.
    /// It is boxed to keep it off the cache line of `root`, which every lookup reads.
    writer: Box<Mutex<()>>,
}

impl RcuTable {
    fn insert(&self, node: &Node<Rcu>, path: Path, route: Route, guard: &ReadGuard) {
        match path.step() {
            Step::Route(slot) => {
                self.retire(node.routes[slot].assign(Entry::new(route, &self.census)));
            }
            Step::Child(index, rest) => match node.children[index].dereference(guard) {
                Some(child) => self.insert(child, rest, route, guard),
                None => {
                    let child = Node::new(&self.census);
                    self.insert(&child, rest, route, guard);
                    node.children[index].assign(child);
                }
            },
        }
    }

    fn remove(&self, node: &Node<Rcu>, path: Path, guard: &ReadGuard) {
        match path.step() {
            Step::Route(slot) => self.retire(node.routes[slot].take()),
            Step::Child(index, rest) => {
                let Some(child) = node.children[index].dereference(guard) else {
                    return;
                };
                self.remove(child, rest, guard);
                if child.is_empty(guard) {
                    self.retire(node.children[index].take());
                }
            }
        }
    }

    /// Readers may still be using `old`, so it is freed after a grace period.
    fn retire<T: Send + Sync + 'static>(&self, old: Option<Retired<T>>) {
        if let Some(old) = old {
            self.census.retire();
            kfree_rcu(old);
        }
    }
}

impl Table for RcuTable {
    const NAME: &str = "RCU";

    fn new(census: Arc<Census>) -> Self {
        Self {
            root: Node::new(&census),
            census,
            writer: Box::default(),
        }
    }

    fn lookup(&self, address: u32) -> Option<Route> {
        self.root.lookup(address, &rcu_read_lock()).copied()
    }

    fn announce(&self, route: Route) {
        let _writer = self.writer.lock();
        self.insert(&self.root, Path::to(route.prefix), route, &rcu_read_lock());
    }

    fn withdraw(&self, prefix: Prefix) {
        let _writer = self.writer.lock();
        self.remove(&self.root, Path::to(prefix), &rcu_read_lock());
    }

    fn reclaim(&self) {
        rcu_barrier();
    }

    fn grace_periods(&self) -> Option<u64> {
        Some(rcu_core::stats().grace_periods)
    }
}
