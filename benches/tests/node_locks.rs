//! The worst case for a node's lock and masks, at sizes that no running program here can reach.
//!
//! One thread drives the tree through a grace period in which every active slot reports for itself.

use rcu_tree::__private::{Event, tally};
use rcu_tree::tree::{Progress, Tree};

const LEAF_FANOUT: usize = 16;
const INNER_FANOUT: usize = 64;

/// The fanouts, parents first, of a subtree that has room for `span` slots and holds `slots`.
fn fanouts(span: usize, slots: usize) -> Vec<usize> {
    if span == LEAF_FANOUT {
        return vec![LEAF_FANOUT];
    }
    let child = span / INNER_FANOUT;
    let below =
        (0..slots.div_ceil(child)).flat_map(|n| fanouts(child, child.min(slots - n * child)));
    std::iter::once(INNER_FANOUT).chain(below).collect()
}

/// How often each node is locked, parents first.
fn lock_counts(slots: usize, one_in: usize) -> Vec<u64> {
    let tree = Tree::new(LEAF_FANOUT, INNER_FANOUT);
    let members = (0..slots).map(|slot| tree.add(slot % one_in == 0));
    let active: Vec<_> = members.filter(|&member| **member).collect();
    active.iter().for_each(|member| member.lock().join());
    tree.take_lock_counts();

    assert_eq!(tree.begin(), Progress::Owed);
    let mut visits = 0;
    let mut progress = tree.scan(|_| {
        visits += 1;
        false
    });
    assert_eq!(visits, active.len(), "a scan visits just the active slots");
    for member in active {
        assert_eq!(progress, Progress::Owed, "the grace period ended early");
        progress = member.lock().report();
    }
    assert_eq!(progress, Progress::Cleared, "the grace period did not end");
    tree.take_lock_counts()
}

#[test]
fn a_node_is_locked_once_to_arm_it_and_once_for_each_child() {
    for slots in [64, 4096, 262_144] {
        let mut span = LEAF_FANOUT;
        while span < slots {
            span *= INNER_FANOUT;
        }
        for one_in in [1, 100] {
            let (locks, fanouts) = (lock_counts(slots, one_in), fanouts(span, slots));
            assert_eq!(locks.len(), fanouts.len(), "the shape is unexpected");
            assert!(locks.iter().sum::<u64>() > slots.div_ceil(one_in) as u64);
            for (locks, fanout) in locks.into_iter().zip(fanouts) {
                assert!(locks <= fanout as u64 + 1, "1 in {one_in} of {slots} slots");
            }
        }
    }
}

#[test]
fn only_one_report_from_each_node_goes_on() {
    for (slots, nodes_below_the_root) in [
        (16, 0),
        (64, 4),
        (4096, 256 + 4),
        (262_144, 16_384 + 256 + 4),
    ] {
        let tree = Tree::new(LEAF_FANOUT, INNER_FANOUT);
        let members = Vec::from_iter((0..slots).map(|_| tree.add(())));
        members.iter().for_each(|member| member.lock().join());
        assert_eq!(tree.begin(), Progress::Owed);
        let before = tally(Event::SharedWrite);
        let last = members
            .iter()
            .fold(Progress::Owed, |_, it| it.lock().report());
        assert_eq!(last, Progress::Cleared);
        assert_eq!(
            tally(Event::SharedWrite) - before,
            slots + nodes_below_the_root
        );
    }
}
