//! The combining tree, against flat sets of who is online and who owes a report.
//!
//! Every call that can report must answer [`Progress::Cleared`] exactly when it takes away the last
//! owed report. A scan holds no lock while it asks about a member, so the driver does other things
//! at those moments, as another thread might.

use std::collections::BTreeSet;

use rcu_segcblist::GpSeq;
use rcu_tree::tree::{Member, Progress, Tree, Verdict};

use crate::Reached;
use crate::input::Input;

/// Enough to overflow a leaf of 64 twice, and to make the narrowest tree eight levels deep.
const MAX_MEMBERS: usize = 140;

/// Runs the operations that `bytes` spell.
///
/// # Panics
/// Panics if the tree differs from its model.
pub fn run(bytes: &[u8]) -> Reached {
    let mut input = Input::new(bytes);
    let [leaf_fanout, inner_fanout] = [(); 2].map(|()| match input.byte() {
        choice @ ..192 => 2 + usize::from(choice % 3),
        choice => 64 - usize::from(choice - 192) % 63,
    });
    let tree = Tree::new(leaf_fanout, inner_fanout);
    let first_grace_period = input.below(320) as u64;
    let mut driver = Driver {
        tree: &tree,
        leaf_fanout,
        inner_fanout,
        capacity: leaf_fanout,
        members: Vec::new(),
        online: BTreeSet::new(),
        owing: BTreeSet::new(),
        grace_periods: first_grace_period,
        furthest_request: 0,
        furthest_at_root: 0,
        input,
        reached: Reached::new(),
    };
    driver.add();
    while !driver.input.is_empty() {
        driver.step();
    }
    // Whatever state the tree is in, a last grace period must wait for exactly those online.
    driver.finish_grace_period();
    driver.begin();
    driver.finish_grace_period();
    driver.reached
}

struct Driver<'a> {
    tree: &'a Tree<usize>,
    leaf_fanout: usize,
    inner_fanout: usize,
    /// How many members fit under the present root.
    capacity: usize,
    members: Vec<&'a Member<usize>>,
    online: BTreeSet<usize>,
    owing: BTreeSet<usize>,
    /// Grace periods begun since `GpSeq::INITIAL`. Requests are counted on this scale too.
    grace_periods: u64,
    /// The furthest request that a caller was told to see to.
    furthest_request: u64,
    /// The same, since the present root was made. A new root may let a covered request through.
    furthest_at_root: u64,
    input: Input<'a>,
    reached: Reached,
}

impl Driver<'_> {
    fn step(&mut self) {
        match self.input.below(16) {
            0..=2 if self.owing.is_empty() => self.begin(),
            0 | 1 => self.report_next(),
            2 | 3 => self.scan(),
            4 => self.scan_locked(),
            _ => self.member_step(),
        }
        assert_eq!(self.tree.online(), self.online.len(), "members online");
        let mut owing = Vec::new();
        let progress = self.tree.scan(|member| {
            owing.push(**member);
            false
        });
        assert_eq!(progress, Progress::Owed, "a scan that reports nothing");
        owing.sort_unstable();
        assert!(
            owing.iter().eq(&self.owing),
            "{owing:?} owe, expected {:?}",
            self.owing
        );
    }

    /// Something that any thread may do at any time.
    fn member_step(&mut self) {
        let index = self.input.below(self.members.len());
        match self.input.below(16) {
            0 | 1 => self.add(),
            2 => (0..self.input.below(2 * self.leaf_fanout)).for_each(|_| self.add()),
            3..=6 => self.join(index),
            7 | 8 => self.leave(index),
            // Empties whole subtrees, so that a grace period is armed from below the root.
            9 => (0..index).for_each(|index| self.leave(index)),
            10 | 11 => self.report(index),
            12 => self.report_next(),
            _ => self.request(index),
        }
    }

    fn add(&mut self) {
        let index = self.members.len();
        if index == MAX_MEMBERS {
            return;
        }
        if index == self.capacity {
            self.capacity *= self.inner_fanout;
            self.furthest_at_root = 0;
            if !self.owing.is_empty() {
                self.reached.insert("new root in a grace period");
            }
            if self.capacity >= self.leaf_fanout * self.inner_fanout.pow(3) {
                self.reached.insert("four levels");
            }
        }
        assert!(self.tree.member(index).is_none());
        let member = self.tree.add(index);
        assert_eq!((member.index(), **member), (index, index));
        self.members.push(member);
        for probe in [0, index / 2, index] {
            let found = self.tree.member(probe).expect("a member is missing");
            assert!(std::ptr::eq(found, self.members[probe]), "a member moved");
        }
    }

    fn join(&mut self, index: usize) {
        self.members[index].lock().join();
        if self.online.insert(index) && !self.owing.is_empty() {
            self.reached.insert("join in a grace period");
        }
    }

    fn leave(&mut self, index: usize) {
        self.online.remove(&index);
        let expected = self.credit([index]);
        assert_eq!(
            self.members[index].lock().leave(),
            expected,
            "leave of {index}"
        );
        if expected == Progress::Cleared {
            self.reached.insert("cleared by a leave");
        }
    }

    fn report(&mut self, index: usize) {
        let expected = self.credit([index]);
        assert_eq!(
            self.members[index].lock().report(),
            expected,
            "report of {index}"
        );
    }

    /// Reports for one of those that owe.
    fn report_next(&mut self) {
        let choice = self.input.below(self.owing.len().max(1));
        if let Some(&index) = self.owing.iter().nth(choice) {
            self.report(index);
        }
    }

    fn finish_grace_period(&mut self) {
        while !self.owing.is_empty() {
            self.report_next();
        }
    }

    fn begin(&mut self) {
        self.grace_periods += 1;
        self.owing.clone_from(&self.online);
        let cleared = self.tree.begin() == Progress::Cleared;
        assert_eq!(cleared, self.owing.is_empty(), "begin");
    }

    fn request(&mut self, index: usize) {
        // Sometimes from a snapshot that has grown stale.
        let wanted = (self.grace_periods + 2)
            .saturating_sub(self.input.below(4) as u64)
            .max(1);
        let target = GpSeq::from_raw(GpSeq::INITIAL.to_raw().wrapping_add(4 * wanted));
        if self.members[index].request(target) {
            assert!(
                wanted > self.furthest_at_root,
                "a covered request got through"
            );
            self.furthest_at_root = wanted;
            self.furthest_request = self.furthest_request.max(wanted);
        } else {
            assert!(wanted <= self.furthest_request, "a request was lost");
            self.reached.insert("covered request");
        }
        if target.to_raw() == 0 {
            self.reached.insert("wrap");
        }
    }

    fn scan(&mut self) {
        let mut unasked = self.owing.clone();
        // The tree reports for these when it has finished with their leaf.
        let mut passed = Vec::new();
        let mut current_leaf = None;
        let progress = self.tree.scan(|member| {
            assert!(
                unasked.remove(member),
                "asked about {} without cause",
                **member
            );
            let leaf = Some(**member / self.leaf_fanout);
            if leaf != std::mem::replace(&mut current_leaf, leaf) {
                assert_eq!(self.credit(passed.drain(..)), Progress::Owed);
            }
            let choice = self.input.below(8);
            if choice >= 6 {
                let was_running = !self.owing.is_empty();
                self.member_step();
                if was_running && self.owing.is_empty() {
                    self.reached.insert("cleared behind a scan's back");
                }
            }
            let has_passed = choice % 2 == 1;
            passed.extend(has_passed.then_some(**member));
            has_passed
        });
        assert!(
            unasked.is_disjoint(&self.owing),
            "the scan skipped {unasked:?}"
        );
        assert_eq!(progress, self.credit(passed), "scan");
    }

    fn scan_locked(&mut self) {
        let mut unasked = self.owing.clone();
        let mut passed = Vec::new();
        let progress = self.tree.scan_locked(|member| {
            assert!(
                unasked.remove(member),
                "asked about {} without cause",
                **member
            );
            let verdict = [Verdict::Owes, Verdict::Passed, Verdict::Leaves][self.input.below(3)];
            if verdict == Verdict::Leaves {
                self.online.remove(member);
            }
            passed.extend((verdict != Verdict::Owes).then_some(**member));
            verdict
        });
        assert!(unasked.is_empty(), "the scan skipped {unasked:?}");
        assert_eq!(progress, self.credit(passed), "locked scan");
    }

    /// Notes these members' reports, and returns what the tree should answer.
    fn credit(&mut self, reporters: impl IntoIterator<Item = usize>) -> Progress {
        let was_running = !self.owing.is_empty();
        for index in reporters {
            self.owing.remove(&index);
        }
        if was_running && self.owing.is_empty() {
            Progress::Cleared
        } else {
            Progress::Owed
        }
    }
}
