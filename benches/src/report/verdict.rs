//! Holding a target against what was measured.

use super::targets::{Against, Bound, Target};
use super::{Report, format};
use crate::label::{Label, Side};
use crate::schedule::{Measured, Series};

/// A target's row of the report, in words.
#[derive(Debug, PartialEq)]
pub(super) struct Verdict {
    pub(super) target: String,
    pub(super) measured: String,
    pub(super) outcome: Outcome,
    /// Whether quartiles in place of medians could turn the outcome.
    pub(super) is_close: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Met,
    Missed,
    NotRun,
}

impl Bound {
    /// The figure that the bound is stated in.
    fn ratio(self, ours: f64, theirs: f64) -> f64 {
        match self {
            Self::AtMost(_) | Self::Below(_) | Self::NoLess => ours / theirs,
            Self::TimesAsFast(_) => theirs / ours,
        }
    }

    fn holds(self, ours: f64, theirs: f64) -> bool {
        let ratio = self.ratio(ours, theirs);
        match self {
            Self::AtMost(limit) => ours <= limit * theirs,
            Self::Below(limit) => ratio < limit,
            Self::NoLess => ratio >= 1.0,
            Self::TimesAsFast(factor) => ratio >= factor,
        }
    }

    fn describe(self, other: &str) -> String {
        match self {
            Self::AtMost(1.0) => format!("no more than {other}"),
            Self::Below(1.0) => format!("less than {other}"),
            Self::AtMost(limit) => format!("at most {limit} of {other}"),
            Self::Below(limit) => format!("less than {limit} of {other}"),
            Self::NoLess => format!("at least {other}"),
            Self::TimesAsFast(factor) => format!("{factor} times as fast as {other}"),
        }
    }
}

impl Measured {
    /// The lowest median among the contenders that `is_chosen`.
    pub(super) fn best(&self, is_chosen: impl Fn(Label) -> bool) -> Option<&Series> {
        let chosen = self.series.iter().filter(|series| is_chosen(series.label));
        chosen.min_by(|a, b| a.median().total_cmp(&b.median()))
    }
}

/// `measured` is the figure that the target names.
pub(super) fn judge(target: Target, measured: &Measured, report: &Report) -> Verdict {
    let Target { bound, against, .. } = target;
    let amount = |value| format::amount(value, measured.figure.unit);
    let is_ours = |label| label == target.ours;
    let fixed;
    let (other, theirs) = match against {
        Against::Best(labels) => {
            let names: Vec<_> = labels.iter().map(|label| label.name).collect();
            (
                names.join(" and "),
                measured.best(|label| labels.contains(&label)),
            )
        }
        Against::PeerOrAmount(peer, least) => {
            let theirs = measured.best(|label| label == peer).map(|it| &it.samples);
            let raised = theirs.into_iter().flatten().map(|it| it.max(least));
            fixed = Series {
                label: peer,
                samples: raised.collect(),
            };
            let name = format!("{}, or of {} if that is more", peer.name, amount(least));
            (name, theirs.map(|_| &fixed))
        }
        Against::BestPeer => {
            let best = measured.best(|label| label.side == Side::Peer);
            let name = best.map_or("none", |series| series.label.name);
            (format!("the best reclaiming peer ({name})"), best)
        }
        Against::Itself(workload) => {
            let itself = report
                .first_figure(workload)
                .and_then(|other| other.best(is_ours));
            (format!("its own `{workload}`"), itself)
        }
        Against::Amount(value) => {
            fixed = Series {
                label: target.ours,
                samples: vec![value],
            };
            (amount(value), Some(&fixed))
        }
    };
    let mut verdict = Verdict {
        target: bound.describe(&other),
        measured: String::new(),
        outcome: Outcome::NotRun,
        is_close: false,
    };
    let ours = measured
        .best(is_ours)
        .filter(|ours| !ours.median().is_nan());
    if let (Some(ours), Some(theirs)) = (ours, theirs) {
        let holds_at = |share| bound.holds(ours.quantile(share), theirs.quantile(1.0 - share));
        let (ours, theirs) = (ours.median(), theirs.median());
        let ratio = format::number(bound.ratio(ours, theirs));
        verdict.measured = match against {
            Against::Amount(_) => amount(ours),
            _ => format!("{ratio} ({} against {})", amount(ours), amount(theirs)),
        };
        verdict.outcome = if holds_at(0.5) {
            Outcome::Met
        } else {
            Outcome::Missed
        };
        verdict.is_close = holds_at(0.25) != holds_at(0.75);
    }
    verdict
}

#[cfg(test)]
mod tests {
    use super::Outcome::{Met, Missed, NotRun};
    use super::*;
    use crate::label::{CELL, EPOCH, RW_LOCK, SEIZE, URCU_MEMB};
    use crate::workload::{Figure, Scale, Unit};

    fn verdict(ours: &[f64], bound: Bound, against: Against) -> Verdict {
        let samples = [
            (CELL, ours),
            (EPOCH, &[30.0]),
            (SEIZE, &[20.0]),
            (RW_LOCK, &[1.0]),
        ];
        let measured = Measured {
            workload: "a/b",
            figure: Figure {
                title: String::new(),
                unit: Unit::Nanoseconds,
            },
            series: samples
                .map(|(label, it)| Series {
                    label,
                    samples: it.to_vec(),
                })
                .into(),
        };
        let report = Report {
            scale: Scale::Full,
            figures: Vec::new(),
        };
        judge(
            Target {
                workload: "a/b",
                ours: CELL,
                bound,
                against,
            },
            &measured,
            &report,
        )
    }

    #[test]
    fn each_bound_can_be_met_and_missed() {
        for (ours, bound, against, outcome) in [
            (10.0, Bound::TimesAsFast(2.5), Against::Best(&[EPOCH]), Met),
            (
                10.0,
                Bound::TimesAsFast(2.5),
                Against::Best(&[EPOCH, SEIZE]),
                Missed,
            ),
            (20.0, Bound::AtMost(1.0), Against::BestPeer, Met),
            (21.0, Bound::AtMost(1.0), Against::BestPeer, Missed),
            (20.0, Bound::Below(1.0), Against::BestPeer, Missed),
            (
                60.0,
                Bound::AtMost(2.0),
                Against::PeerOrAmount(EPOCH, 25.0),
                Met,
            ),
            (
                50.0,
                Bound::AtMost(2.0),
                Against::PeerOrAmount(SEIZE, 25.0),
                Met,
            ),
            (
                51.0,
                Bound::AtMost(2.0),
                Against::PeerOrAmount(SEIZE, 25.0),
                Missed,
            ),
            (0.9, Bound::NoLess, Against::Amount(0.9), Met),
            (0.8, Bound::NoLess, Against::Amount(0.9), Missed),
            (0.0, Bound::AtMost(1.0), Against::Amount(0.0), Met),
            (63.0, Bound::Below(1.0), Against::Amount(64.0), Met),
            (
                f64::INFINITY,
                Bound::Below(1.0),
                Against::Amount(64.0),
                Missed,
            ),
            (f64::NAN, Bound::Below(1.0), Against::Amount(64.0), NotRun),
            (1.0, Bound::AtMost(0.8), Against::Best(&[URCU_MEMB]), NotRun),
            (1.0, Bound::AtMost(1.5), Against::Itself("a/other"), NotRun),
        ] {
            let found = verdict(&[ours], bound, against).outcome;
            assert_eq!(found, outcome, "{ours} {bound:?} {against:?}");
        }
    }

    #[test]
    fn the_median_decides_and_the_quartiles_say_how_surely() {
        let of = |samples| verdict(samples, Bound::AtMost(1.0), Against::BestPeer);
        let close = of(&[90.0, 19.0, 18.0, 25.0, 17.0]);
        assert_eq!((close.outcome, close.is_close), (Met, true));
        assert_eq!(close.measured, "0.950 (19.0 ns against 20.0 ns)");
        assert!(!of(&[90.0, 19.0, 18.0, 19.5, 17.0]).is_close);
    }
}
