//! What a map retires in one piece counts toward the memory budget at its real size.

use rcu_core::{Domain, RcuHashMap, domain};

use crate::support::{wait_until, within_timeout};

#[test]
fn a_cleared_map_and_an_old_table_count_their_bytes() {
    domain!(Private);
    const LEN: u64 = 6_000;
    let counts_at_least = |bytes| {
        wait_until("it is counted", || Private::stats().backlog_bytes >= bytes);
    };
    within_timeout(move || {
        let map = RcuHashMap::with_capacity_in(LEN as usize, Private);
        (0..LEN).for_each(|key| _ = map.pin().insert(key, [0_u8; 500]));
        let view = map.pin();
        view.reserve(10 * LEN as usize);
        counts_at_least(LEN * 8);
        view.clear();
        counts_at_least(LEN * 500);
        drop(view);
        wait_until("it is freed", || Private::stats().backlog_bytes == 0);
    });
}
