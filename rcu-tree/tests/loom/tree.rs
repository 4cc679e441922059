//! Readers that join, leave and report while a grace period walks the tree.

use rcu_tree::model::{self, Model, exit_thread};
use rcu_tree::tree::{Progress, Tree};

use crate::stage::*;

/// Slots 0 and 1 share a leaf, and slot 2 needs a second leaf and a root above both.
fn use_smallest_fanout() {
    let changed = engine().configure(|config| (config.leaf_fanout, config.inner_fanout) = (2, 2));
    changed.unwrap();
}

/// Takes `count` slots and leaves them idle, the last one online.
fn lease_idle_slots(count: usize) {
    let sections: Vec<_> = (1..count).map(|_| engine().enter_owned()).collect();
    drop(Guard::new());
    for section in &sections {
        // SAFETY: the section is the engine's, and this is its last use.
        unsafe { engine().exit_owned(section) };
    }
}

/// The tree is empty, or has an idle reader in it, when the newcomer arrives.
#[test]
fn reader_joins_during_grace_period() {
    for has_company in [false, true] {
        check(Model::new(), &["in time", "too late"], move || {
            let object = Object::new();
            engine().get_state();
            if has_company {
                lease_idle_slots(1);
            }
            let reader = Actor::new(|| {
                let is_linked = object.read_in_section();
                reach("in time", is_linked);
                reach("too late", !is_linked);
            });
            race([reader, Actor::updater(object)]);
        });
    }

    // This driver took its snapshot long ago, so only the start's own fence orders it.
    check(
        Model::new(),
        &["before the start", "after the start"],
        || {
            let first_end = engine().get_state();
            let reader = Actor::new(move || {
                let _guard = Guard::new();
                let state = engine().get_state();
                reach("before the start", state == first_end);
                reach("after the start", state != first_end);
                assert!(!engine().poll_state(state), "a section was not waited for");
            });
            let driver = Actor::new(move || engine().cond_synchronize(first_end));
            race([reader, driver]);
        },
    );
}

/// A grace period that finds the reader gone takes the watch path with nobody to watch.
#[test]
fn reader_exits_during_grace_period() {
    check(
        Model::new().preemptions(3),
        &["watch", "force", "sleep"],
        || {
            let object = Object::new();
            let reader = Actor::reading(|guard| {
                object.touch();
                drop(guard);
                exit_thread();
            });
            race([reader, Actor::updater(object)]);
            reach_grace_period_path();
            assert_eq!(engine().stats().readers_online, 0);
        },
    );
}

/// The guard is in a thread-local that is dropped after the engine's exit hook has run.
#[test]
fn section_outlives_exit_hook() {
    check(Model::new(), &["sleep"], || {
        let object = Object::new();
        let reader = Actor::reading(|_guard| {
            exit_thread();
            object.touch();
        });
        race([reader, Actor::updater(object)]);
        reach_grace_period_path();
        let stats = engine().stats();
        assert_eq!((stats.readers_online, stats.readers_dormant), (0, 0));
    });
}

/// The newcomer puts a new root above a full leaf, in which a reader is using the object.
#[test]
fn tree_grows_during_grace_period() {
    check(Model::new(), &["in time", "too late"], || {
        use_smallest_fanout();
        let object = Object::new();
        lease_idle_slots(1);
        let held = engine().enter_owned();
        let reader = Actor::new(move || {
            let is_linked = object.read_in_section();
            reach("in time", is_linked);
            reach("too late", !is_linked);
            object.touch();
            // SAFETY: the section is the engine's, and this is its last use.
            unsafe { engine().exit_owned(&held) };
        });
        race([reader, Actor::updater(object)]);
    });
}

/// Either leaf may be the last to report, before or after the driver has gone to sleep.
#[test]
fn two_leaves_report_to_root() {
    check(Model::new(), &["force", "sleep"], || {
        use_smallest_fanout();
        let object = Object::new();
        let left = Actor::reading(|_guard| object.touch());
        lease_idle_slots(1);
        let right = Actor::reading(|_guard| object.touch());
        race([left, right, Actor::updater(object)]);
        reach_grace_period_path();
    });
}

/// The newcomer may take the slot that is being given back, or find its return half made.
#[test]
fn slot_is_returned_as_another_is_leased() {
    check(Model::new(), &[], || {
        let newcomer = Actor::new(|| {
            let _guard = Guard::new();
            // A stale word or flag would have let it skip the join, or undone it.
            assert!(engine().stats().readers_online >= 1, "it is not online");
        });
        race([Actor::online(exit_thread), newcomer]);
        let stats = engine().stats();
        assert_eq!((stats.readers_online, stats.readers_dormant), (1, 0));
    });
}

/// Ends any grace period, and returns the members that the next one waits for.
fn next_holdouts(tree: &Tree<()>) -> Vec<usize> {
    let _ended = tree.scan(|_| true);
    assert_eq!(tree.begin(), Progress::Owed);
    let mut holdouts = Vec::new();
    let _none_passed = tree.scan(|member| {
        holdouts.push(member.index());
        false
    });
    holdouts
}

/// A subtree has been emptied, and the driver clears its bits on two levels just as a member returns.
#[test]
fn join_races_with_pruning() {
    check(Model::new(), &[], || {
        let tree = model::leak(Tree::new(2, 2));
        let members = [(); 5].map(|()| tree.add(()));
        members[0].lock().join();
        members[4].lock().join();
        assert_eq!(members[4].lock().leave(), Progress::Owed);
        let joiner = Actor::new(move || members[4].lock().join());
        race([joiner, Actor::new(|| _ = tree.begin())]);
        assert_eq!(next_holdouts(tree), [0, 4]);
    });
}

/// The join may end at the old root, or go on to the new one.
#[test]
fn join_races_with_growth() {
    check(Model::new(), &[], || {
        let tree = model::leak(Tree::new(2, 2));
        let [first, _] = [(); 2].map(|()| tree.add(()));
        let joiner = Actor::new(|| first.lock().join());
        race([joiner, Actor::new(|| tree.add(()).lock().join())]);
        assert_eq!(next_holdouts(tree), [0, 2]);
    });
}

/// The new root may find the old one empty, while the driver has cleared a bit that it must restore.
#[test]
fn pruning_races_with_growth() {
    check(Model::new().preemptions(3), &[], || {
        let tree = model::leak(Tree::new(2, 2));
        let members = [(); 4].map(|()| tree.add(()));
        for member in [members[0], members[2]] {
            member.lock().join();
            assert_eq!(member.lock().leave(), Progress::Owed);
        }
        let joiner = Actor::new(move || members[2].lock().join());
        let grower = Actor::new(|| _ = tree.add(()));
        race([joiner, grower, Actor::new(|| _ = tree.begin())]);
        assert_eq!(next_holdouts(tree), [2]);
    });
}

/// One join may find a node's bit set by another, which has not reached the root yet.
#[test]
fn join_overtakes_another() {
    check(Model::new(), &[], || {
        let tree = model::leak(Tree::new(2, 2));
        let members = [(); 11].map(|()| tree.add(()));
        let slow = Actor::new(move || members[8].lock().join());
        let fast = Actor::new(move || {
            members[10].lock().join();
            assert!(next_holdouts(tree).contains(&10), "a join was missed");
        });
        race([slow, fast]);
    });
}

/// The reader sees `REPORT`, but the driver passes it first and starts another grace period. The
/// late report may count for that one, but must not cover the reader's next section.
#[test]
fn late_report_covers_no_later_section() {
    check(Model::new(), &["slept", "never slept"], || {
        use_smallest_fanout();
        let object = Object::new();
        lease_idle_slots(2);
        let reader = Actor::reading(|guard| {
            drop(guard);
            object.read_in_section();
        });
        let updater = Actor::new(|| {
            synchronize();
            object.retire();
        });
        race([reader, updater]);
        reach("slept", model::sleeps() > 0);
        reach("never slept", model::sleeps() == 0);
    });
}
