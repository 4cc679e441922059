//! The targets. Each bounds one of our figures, as a ratio to another figure or by itself.

use self::Bound::{AtMost, Below, NoLess, TimesAsFast};
use crate::label::*;

/// The ratio that still counts as "the same".
const SAME: Bound = AtMost(1.1);
const URCU: &[Label] = &[URCU_MEMB, URCU_QSBR];

#[derive(Clone, Copy, Debug)]
pub(super) enum Bound {
    AtMost(f64),
    Below(f64),
    NoLess,
    TimesAsFast(f64),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Against {
    /// The best of these, in the same workload.
    Best(&'static [Label]),
    /// This peer in the same workload, or this amount if that is more.
    PeerOrAmount(Label, f64),
    /// The best of every [`Side::Peer`] that ran the same workload.
    BestPeer,
    /// The same contender in this other workload.
    Itself(&'static str),
    /// This amount, in the figure's unit.
    Amount(f64),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Target {
    /// An id for the first figure, or `id#2` for the second.
    pub(super) workload: &'static str,
    pub(super) ours: Label,
    pub(super) bound: Bound,
    pub(super) against: Against,
}

pub(super) fn all() -> Vec<Target> {
    use Against::{Amount, Best, BestPeer, Itself, PeerOrAmount};

    let mut targets = Vec::new();
    let mut set = |workload, ours: &[Label], bound, against| {
        targets.extend(ours.iter().map(|&ours| Target {
            workload,
            ours,
            bound,
            against,
        }));
    };
    let (both, on_writer) = (&[CELL, PTR], &[CELL_ON_WRITER, PTR_ON_WRITER]);
    let (no_slower, better) = (AtMost(1.0), Below(1.0));

    set("read/one-thread", &[CELL], AtMost(0.8), Best(&[URCU_MEMB]));
    for peer in [&[EPOCH], &[SEIZE], &[ARC_SWAP]] {
        set("read/one-thread", &[CELL], TimesAsFast(2.5), Best(peer));
    }
    set("read/every-core", &[CELL], SAME, Itself("read/one-thread"));
    set("read/qsbr", &[CELL_QSBR], SAME, Best(&[BARE_LOAD]));

    let hold = &[CELL_HOLD];
    set("hold/every-core", hold, AtMost(0.6), Best(&[ARC_SWAP]));
    set("hold/every-core", hold, SAME, Itself("hold/one-thread"));
    set("hold/many", hold, AtMost(0.2), Best(&[ARC_SWAP]));
    set(
        "hold/owned",
        &[CELL_HOLD_OWNED],
        AtMost(0.7),
        Best(&[ARC_SWAP]),
    );
    let without = Best(&[NO_HOLDS]);
    set("hold/replace", &[LIVE_HOLDS], AtMost(1.5), without);
    set("hold/replace", &[PAST_HOLDS], AtMost(1.15), without);

    let (topics, vec) = (&[LIST, MAP], Best(&[ARC_SWAP_VEC]));
    set("broadcast/steady", topics, AtMost(2.0), vec);
    set("broadcast/churn", topics, AtMost(0.4), vec);
    set("broadcast/each", topics, AtMost(0.6), Best(&[DASHMAP]));

    // The lock has rows of its own, so that its figure does not hide those of the other peers.
    for workload in ["replace/plain", "replace/plain-busy"] {
        set(workload, both, no_slower, BestPeer);
        set(workload, both, no_slower, Best(&[RW_LOCK]));
    }
    set(
        "replace/destructor",
        on_writer,
        better,
        Best(&[EPOCH, SEIZE]),
    );
    set(
        "replace/destructor",
        on_writer,
        AtMost(1.25),
        Best(&[ARC_SWAP]),
    );
    set("replace/destructor", both, better, Best(URCU));
    set("call/closure", &[CALL], TimesAsFast(2.0), Best(URCU));

    set("wait/busy", &[WAIT], TimesAsFast(10.0), Best(&[URCU_MEMB]));
    set(
        "wait/busy",
        &[WAIT_QSBR],
        TimesAsFast(10.0),
        Best(&[URCU_QSBR]),
    );
    set("wait/busy", &[WAIT_EXPEDITED], no_slower, Best(&[WAIT]));

    set("idle/replace", both, AtMost(1.5), Itself("replace/plain"));
    set("idle/replace", both, TimesAsFast(4.0), BestPeer);
    set("idle/replace", both, TimesAsFast(4.0), Best(&[RW_LOCK]));
    set("idle/wait", &[WAIT], AtMost(1.5), Itself("wait/alone"));
    set("idle/wait-busy", &[WAIT], AtMost(1.5), Itself("wait/busy"));

    set("map/get-1k", &[MAP], TimesAsFast(3.0), Best(&[PAPAYA]));
    set("map/get-1m", &[MAP], TimesAsFast(1.5), Best(&[PAPAYA]));
    for workload in ["map/get-1k-two", "map/get-1m-two"] {
        set(workload, &[MAP], better, Best(&[DASHMAP]));
    }
    for workload in ["map/overwrite", "map/churn", "map/fill"] {
        set(workload, &[MAP], no_slower, Best(&[PAPAYA]));
    }
    set("map/fill-two", &[MAP], better, Best(&[PAPAYA]));
    for workload in ["map/pause", "map/pause-two"] {
        set(workload, &[MAP], AtMost(2.0), PeerOrAmount(SCC, 10e6));
    }
    set("map/batch-32", &[MAP_MANY], AtMost(0.6), Best(&[DASHMAP]));
    for (workload, limit) in [
        ("map/strings-2", 0.9),
        ("map/strings-2-large", 1.0),
        ("map/strings-10", 1.0),
        ("map/strings-50", 1.3),
    ] {
        set(workload, &[MAP], AtMost(limit), Best(&[PAPAYA, DASHMAP]));
    }

    for (workload, limit) in [
        ("lock-map/strings-0", 1.1),
        ("lock-map/strings-10", 1.0),
        ("lock-map/strings-50", 0.9),
        ("lock-map/strings-50-large", 1.0),
        ("lock-map/churn", 1.25),
    ] {
        set(workload, &[LOCK_MAP], AtMost(limit), Best(&[DASHMAP]));
    }

    for workload in ["latency/flood", "latency/flood-inside"] {
        set(workload, &[CELL], better, Best(&[EPOCH, SEIZE]));
    }

    // Twice the memory budget. Below the budget, a peak follows the longest delay in the run.
    for workload in ["memory/plain-20m", "memory/destructor-20m"] {
        set(workload, &[CELL], better, Amount(64.0));
    }
    for workload in ["memory/megabyte", "stall/flood"] {
        set(workload, &[CELL], better, Amount(256.0));
    }
    for workload in ["stall/million", "stall/own-guard"] {
        set(workload, &[CELL], better, Amount(10e9));
    }
    set(
        "quiet/destructor",
        &[CELL, CELL_ON_WRITER],
        better,
        Amount(100e6),
    );
    set("quiet/plain", &[CELL], better, Amount(100e6));

    let limit = if cfg!(feature = "mimalloc") { 1.5 } else { 2.0 };
    set(
        "replace/destructor",
        &[CELL],
        AtMost(limit),
        Best(&[ARC_SWAP]),
    );
    for workload in ["service/bystander", "service/bystander-drops"] {
        set(workload, &[CELL], NoLess, Amount(0.9));
    }
    set("service/modest#2", &[CELL], no_slower, Amount(0.0));
    set("service/large-writers", &[CELL], better, Amount(600.0));
    set("service/large-stalled", &[CELL], better, Amount(256.0));
    set(
        "service/small-and-large#1",
        &[CELL_WEIGHED],
        NoLess,
        Amount(0.9),
    );
    set(
        "service/small-and-large#2",
        &[CELL, CELL_WEIGHED],
        better,
        Amount(256.0),
    );
    for figure in ["service/busy-writers#1", "service/busy-writers#2"] {
        set(figure, &[CELL], better, Amount(50e6));
    }
    targets
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::split_reference;
    use crate::workloads;

    /// Otherwise a slip of the pen would read "not run" for ever.
    #[test]
    fn every_target_names_contenders_that_run() {
        let workloads = workloads::all();
        let check = |reference: &str, label: &Label| {
            let (id, place) = split_reference(reference);
            let workload = workloads
                .iter()
                .find(|workload| workload.id == id)
                .expect(id);
            assert!(place.unwrap_or(0) < workload.figures.len(), "{reference}");
            let entries = workload
                .contenders
                .iter()
                .filter(|it| it.label == *label)
                .count();
            let is_built = cfg!(feature = "liburcu") || !URCU.contains(label);
            assert_eq!(entries, usize::from(is_built), "{} in {id}", label.name);
        };
        for target in all() {
            check(target.workload, &target.ours);
            match target.against {
                Against::Best(labels) => labels.iter().for_each(|it| check(target.workload, it)),
                Against::PeerOrAmount(peer, _) => check(target.workload, &peer),
                Against::Itself(other) => check(other, &target.ours),
                Against::BestPeer | Against::Amount(_) => {}
            }
        }
    }
}
