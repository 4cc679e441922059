//! What a hold must not delay.

use std::sync::LazyLock;
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, RcuCell, RcuList, domain};

use crate::support::{Drops, Tracked, within_timeout};

#[test]
fn kept_values_are_not_part_of_the_backlog() {
    domain!(Tested);
    within_timeout(|| {
        let list: RcuList<_, Tested> = (0..10_000).map(|_| [0_u8; 1024]).collect();
        let entries = list.hold_all();
        list.clear();
        Tested::barrier();
        let stats = Tested::stats();
        assert_eq!(stats.values_kept_back, entries.len() as u64);
        assert_eq!((stats.callbacks_pending, stats.backlog_bytes), (0, 0));

        drop(entries);
        Tested::barrier();
        let stats = Tested::stats();
        assert_eq!((stats.values_kept_back, stats.backlog_bytes), (0, 0));
    });
}

#[test]
fn a_kept_value_asks_for_no_grace_periods() {
    domain!(Tested);
    within_timeout(|| {
        let cell = RcuCell::new_in(1, Tested);
        let held = cell.hold();
        cell.store(2);
        Tested::barrier();
        // The one that makes its flag visible.
        Tested::synchronize();
        let before = Tested::stats().grace_periods;
        thread::sleep(Duration::from_millis(100));
        drop(held);
        Tested::barrier();
        let stats = Tested::stats();
        assert_eq!((stats.grace_periods, stats.values_kept_back), (before, 0));
    });
}

#[test]
fn tasks_keep_their_versions_across_awaits() {
    domain!(Tested);
    static DROPS: LazyLock<Drops> = LazyLock::new(Drops::new);
    static CELL: LazyLock<RcuCell<Tracked, Tested>> =
        LazyLock::new(|| RcuCell::new_in(DROPS.track(0), Tested));
    within_timeout(|| {
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        runtime.worker_threads(4).build().unwrap().block_on(async {
            let (go, waiting) = tokio::sync::watch::channel(());
            let tasks = Vec::from_iter((0..1_000).map(|version| {
                let (held, mut waiting) = (CELL.hold(), waiting.clone());
                CELL.store(DROPS.track(version + 1));
                tokio::spawn(async move {
                    waiting.changed().await.unwrap();
                    assert_eq!(held.value, version);
                })
            }));
            (0..1_000).for_each(|_| CELL.store(DROPS.track(0)));
            Tested::synchronize_async().await;
            Tested::barrier_async().await;
            assert_eq!(DROPS.live(), 1_001);

            go.send(()).unwrap();
            for task in tasks {
                task.await.unwrap();
            }
            Tested::barrier_async().await;
            assert_eq!(DROPS.live(), 1);
        });
    });
}
