//! A criterion suite for each timed workload: `cargo bench -p rcu-benches -- read/one-thread`.
//!
//! Memory and latency figures are not times of a repeated operation, so only the side-by-side
//! command reports them.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput};
use rcu_benches::workload::{Run, Scale};
use rcu_benches::workloads;

#[cfg(feature = "mimalloc")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    // Criterion only measures under `cargo bench` without `--test`. Otherwise it runs each once.
    let has = |flag: &str| std::env::args_os().any(|argument| argument == flag);
    let scale = if has("--bench") && !has("--test") {
        Scale::Full
    } else {
        Scale::Smoke
    };
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(1500))
        .configure_from_args();

    let mut workloads = workloads::all();
    // These share one process, and some peers stay slower for every thread that they have seen.
    workloads.sort_by_key(|workload| {
        ["crowd", "idle"]
            .iter()
            .position(|&it| it == workload.group())
    });
    for workload in &workloads {
        let mut suite = criterion.benchmark_group(workload.id);
        suite
            .sampling_mode(SamplingMode::Flat)
            .throughput(Throughput::Elements(workload.items));
        for contender in &workload.contenders {
            let Run::Timed(run) = &contender.run else {
                continue;
            };
            suite.bench_function(contender.label.name, |bencher| {
                run(scale, &mut |batch| {
                    bencher.iter_custom(|operations| {
                        // Each sample is set up anew, so each needs its own warm-up.
                        batch(operations.div_ceil(4));
                        batch(operations)
                    });
                });
            });
        }
        suite.finish();
    }
    criterion.final_summary();
}
