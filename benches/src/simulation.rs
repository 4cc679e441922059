//! The real tree code with more slots than this machine has cores, driven from one thread.
//!
//! It counts one grace period in which every active slot is inside a section when it is scanned,
//! and so has to report for itself. That is the most locking that a grace period's reports cause.

use std::sync::Mutex;

use rcu_tree::tree::{Progress, Tree};

/// Its name as a filter, and its chart's.
pub const GROUP: &str = "tree";
/// What it is.
pub const TITLE: &str = "Simulation: one grace period, in the tree and in one flat node";
/// A node is locked once to arm it, and once for each child's report.
pub const LOCKS_OVER_FANOUT: u64 = 1;

const LEAF_FANOUT: u64 = 16;
const INNER_FANOUT: u64 = 64;
const SLOTS: [u64; 5] = [64, 512, 4096, 32_768, 262_144];

/// What one grace period cost.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Counts {
    /// How often each node was locked, parents first.
    pub locks: Vec<u64>,
    /// Slots that the scan looked at.
    pub visits: u64,
}

impl Counts {
    /// How often the most contended lock was taken.
    pub fn busiest(&self) -> u64 {
        self.locks.iter().copied().max().unwrap_or(0)
    }
}

/// One size, both ways.
#[derive(Clone, Debug)]
pub struct Simulation {
    /// Slots, active or dormant.
    pub slots: u64,
    /// Those that are active. They are spread evenly, so that they share as few leaves as can be.
    pub active: u64,
    /// With the default fanouts.
    pub tree: Counts,
    /// With one lock over one list of every slot.
    pub flat: Counts,
}

impl Simulation {
    /// The most by which a tree node's lock count exceeds that node's own fanout.
    pub fn locks_over_fanout(&self) -> u64 {
        let mut span = LEAF_FANOUT;
        while span < self.slots {
            span *= INNER_FANOUT;
        }
        let fanouts = fanouts(span, self.slots);
        assert_eq!(
            fanouts.len(),
            self.tree.locks.len(),
            "the tree has an unexpected shape"
        );
        let nodes = self.tree.locks.iter().zip(fanouts);
        nodes
            .map(|(locks, fanout)| locks.saturating_sub(fanout))
            .max()
            .unwrap_or(0)
    }
}

/// The fanouts, parents first, of a subtree that has room for `span` slots and holds `slots`.
fn fanouts(span: u64, slots: u64) -> Vec<u64> {
    if span == LEAF_FANOUT {
        return vec![LEAF_FANOUT];
    }
    let child = span / INNER_FANOUT;
    let below =
        (0..slots.div_ceil(child)).flat_map(|n| fanouts(child, child.min(slots - n * child)));
    std::iter::once(INNER_FANOUT).chain(below).collect()
}

/// Every size with all slots active, then every size with 1% active.
pub fn run_all() -> Vec<Simulation> {
    let simulate = |slots: u64, one_in: u64| {
        let is_active: Vec<bool> = (0..slots).map(|slot| slot % one_in == 0).collect();
        let active = slots.div_ceil(one_in);
        Simulation {
            slots,
            active,
            tree: in_tree(&is_active),
            flat: in_flat_node(&is_active),
        }
    };
    [1, 100]
        .into_iter()
        .flat_map(|one_in| SLOTS.map(|slots| simulate(slots, one_in)))
        .collect()
}

fn in_tree(is_active: &[bool]) -> Counts {
    let tree = Tree::new(LEAF_FANOUT as usize, INNER_FANOUT as usize);
    let members = is_active.iter().map(|&is_active| tree.add(is_active));
    let active: Vec<_> = members.filter(|&member| **member).collect();
    active.iter().for_each(|member| member.lock().join());
    tree.take_lock_counts();

    assert_eq!(tree.begin(), Progress::Owed);
    let mut visits = 0;
    let mut progress = tree.scan(|_| {
        visits += 1;
        false
    });
    for member in active {
        assert_eq!(progress, Progress::Owed, "the grace period ended early");
        progress = member.lock().report();
    }
    assert_eq!(progress, Progress::Cleared, "the grace period did not end");
    Counts {
        locks: tree.take_lock_counts(),
        visits,
    }
}

/// The same protocol on one node. The tree cannot stand in: a node has 64 children at most.
fn in_flat_node(is_active: &[bool]) -> Counts {
    let node = Mutex::new(vec![false; is_active.len()]);
    let (mut locks, mut visits) = (0, 0);
    let mut lock = || {
        locks += 1;
        node.lock().expect("nothing panics under this lock")
    };
    for (owes, &is_active) in lock().iter_mut().zip(is_active) {
        visits += 1;
        *owes = is_active;
    }
    for slot in (0..is_active.len()).filter(|&slot| is_active[slot]) {
        lock()[slot] = false;
    }
    Counts {
        locks: vec![locks],
        visits,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_node_is_locked_much_more_often_than_its_fanout() {
        let simulations = run_all();
        assert_eq!(simulations.len(), 2 * SLOTS.len());
        for it in simulations {
            let case = format!("{} of {} slots", it.active, it.slots);
            assert!(it.locks_over_fanout() <= LOCKS_OVER_FANOUT, "{case}");
            assert!(
                it.tree.locks.iter().sum::<u64>() > it.active,
                "{case}: every report locks"
            );
            assert_eq!(it.tree.visits, it.active, "{case}");
            assert_eq!(
                (it.flat.busiest(), it.flat.visits),
                (it.active + 1, it.slots),
                "{case}"
            );
        }
    }
}
