//! Every workload, each defined once.

mod broadcasts;
mod costs;
mod fanout;
mod floods;
mod holds;
mod latency;
mod lists;
mod maps;
mod reads;
mod scaling;
mod services;
mod updates;

use crate::workload::Workload;

/// The whole comparison, in the order of the report.
pub fn all() -> Vec<Workload> {
    let groups = [
        reads::workloads(),
        holds::workloads(),
        broadcasts::workloads(),
        fanout::workloads(),
        updates::workloads(),
        maps::workloads(),
        lists::workloads(),
        latency::workloads(),
        floods::workloads(),
        services::workloads(),
        scaling::workloads(),
        costs::workloads(),
    ];
    groups.into_iter().flatten().collect()
}
