//! The table behind a reader-writer lock, which is held for one lookup or one update at a time.

use std::sync::Arc;

use parking_lot::RwLock;

use super::census::Census;
use super::route::{Prefix, Route};
use super::trie::{Entry, Node, Path, Pointers, Step, Table};

struct Plain;

impl Pointers for Plain {
    type Pointer<T: Send + Sync + 'static> = Option<Box<T>>;
    type Guard = ();

    fn follow<'a, T: Send + Sync + 'static>(
        pointer: &'a Option<Box<T>>,
        _guard: &'a (),
    ) -> Option<&'a T> {
        pointer.as_deref()
    }
}

pub(crate) struct LockedTable {
    root: RwLock<Box<Node<Plain>>>,
    census: Arc<Census>,
}

impl LockedTable {
    fn insert(&self, node: &mut Node<Plain>, path: Path, entry: Box<Entry>) -> Option<Box<Entry>> {
        match path.step() {
            Step::Route(slot) => node.routes[slot].replace(entry),
            Step::Child(index, rest) => {
                let child = node.children[index].get_or_insert_with(|| Node::new(&self.census));
                self.insert(child, rest, entry)
            }
        }
    }

    fn remove(&self, node: &mut Node<Plain>, path: Path) -> Option<Box<Entry>> {
        match path.step() {
            Step::Route(slot) => node.routes[slot].take(),
            Step::Child(index, rest) => {
                let child = node.children[index].as_mut()?;
                let old = self.remove(child, rest);
                if child.is_empty(&()) {
                    self.retire(node.children[index].take());
                }
                old
            }
        }
    }

    /// The lock kept readers away from `old`, so it is freed at once.
    fn retire<T>(&self, old: Option<Box<T>>) {
        if old.is_some() {
            self.census.retire();
        }
    }
}

// Routes are allocated and freed outside the lock, to keep readers waiting as little as possible.
impl Table for LockedTable {
    const NAME: &str = "RwLock";

    fn new(census: Arc<Census>) -> Self {
        let root = RwLock::new(Node::new(&census));
        Self { root, census }
    }

    fn lookup(&self, address: u32) -> Option<Route> {
        self.root.read().lookup(address, &()).copied()
    }

    fn announce(&self, route: Route) {
        let entry = Entry::new(route, &self.census);
        let old = self.insert(&mut self.root.write(), Path::to(route.prefix), entry);
        self.retire(old);
    }

    fn withdraw(&self, prefix: Prefix) {
        let old = self.remove(&mut self.root.write(), Path::to(prefix));
        self.retire(old);
    }
}
