use rcu_segcblist::GpSeq;

use super::*;

fn grown(leaf: usize, inner: usize, members: usize) -> Tree<()> {
    let tree = Tree::new(leaf, inner);
    for _ in 0..members {
        tree.add(());
    }
    tree
}

/// The tree's shape, in the words of `geometry.table`.
fn describe(tree: &Tree<()>) -> String {
    let (mut nodes, mut spreads) = (Vec::new(), Vec::new());
    let mut level = vec![tree.root()];
    let last_leaf: Vec<usize> = loop {
        nodes.push(level.len().to_string());
        match &level[level.len() - 1].children {
            Children::Members(links) => {
                spreads.push(links.len().to_string());
                break links
                    .iter()
                    .filter_map(Link::get)
                    .map(Member::index)
                    .collect();
            }
            Children::Nodes(links) => spreads.push(links.len().to_string()),
        }
        let children = level.iter().flat_map(|node| match &node.children {
            Children::Nodes(links) => links.iter().filter_map(Link::get),
            Children::Members(_) => panic!("leaves lie on different levels"),
        });
        level = children.collect();
    };
    let (first, last) = (last_leaf[0], last_leaf[last_leaf.len() - 1]);
    let (levels, nodes, spreads) = (nodes.len(), nodes.join(","), spreads.join(","));
    format!("levels={levels} nodes={nodes} spread={spreads} last_leaf={first}-{last}")
}

#[test]
fn geometry_matches_the_kernel() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/geometry.table");
    let table = std::fs::read_to_string(path).expect(path);
    assert_eq!(table.lines().count(), 326);
    for line in table.lines() {
        let (inputs, expected) = line.split_once(" => ").expect(line);
        let numbers: Vec<usize> = inputs
            .split([' ', '='])
            .filter_map(|word| word.parse().ok())
            .collect();
        let [cpus, leaf, fanout] = numbers[..] else {
            panic!("malformed: {line}")
        };
        assert_eq!(describe(&grown(leaf, fanout, cpus)), expected, "{inputs}");
    }
}

#[test]
fn only_the_last_report_clears_a_deep_tree() {
    let tree = grown(2, 2, 32);
    tree.members().for_each(|member| member.lock().join());
    for last in 0..32 {
        assert_eq!(tree.begin(), Progress::Owed);
        for member in tree.members().filter(|member| member.index() != last) {
            assert_eq!(member.lock().report(), Progress::Owed);
            assert_eq!(
                member.lock().report(),
                Progress::Owed,
                "a repeat counts for nothing"
            );
        }
        let last = tree.member(last).unwrap();
        assert_eq!(last.lock().report(), Progress::Cleared);
        assert_eq!(last.lock().report(), Progress::Owed);
    }
}

#[test]
fn growth_leaves_the_running_grace_period_alone() {
    let tree = Tree::new(2, 2);
    let early = tree.add(());
    early.lock().join();
    assert_eq!(tree.begin(), Progress::Owed);
    for _ in 0..20 {
        tree.add(()).lock().join();
    }
    assert_eq!(early.lock().leave(), Progress::Cleared);

    assert_eq!(tree.begin(), Progress::Owed);
    let mut asked = 0;
    let progress = tree.scan(|_| {
        asked += 1;
        true
    });
    assert_eq!((progress, asked), (Progress::Cleared, 20));
}

#[test]
fn a_lone_member_locks_only_its_leaf() {
    let tree = grown(2, 2, 64);
    tree.member(37).unwrap().lock().join();
    tree.take_lock_counts();
    assert_eq!(tree.begin(), Progress::Owed);
    assert_eq!(tree.scan(|_| true), Progress::Cleared);
    assert_eq!(
        tree.take_lock_counts()
            .into_iter()
            .filter(|&count| count > 0)
            .count(),
        1
    );
}

#[test]
fn the_funnel_lets_one_request_through_for_each_grace_period() {
    let tree = grown(2, 2, 16);
    let mut target = GpSeq::INITIAL;
    for _ in 0..400 {
        target = target.snap();
        assert_eq!(
            tree.members()
                .filter(|member| member.request(target))
                .count(),
            1
        );
    }
}
