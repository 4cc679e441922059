//! The manual's recipe for values that hold something scarce.

use std::fs::File;

use rcu_core::{Domain, RcuCell, domain};

use super::{in_child, set_limit};

#[test]
fn a_domain_with_low_marks_stays_under_a_low_limit() {
    domain!(Files);
    in_child(|| {
        set_limit(libc::RLIMIT_NOFILE as _, 512);
        Files::configure(|config| {
            config.low_mark = 4;
            config.high_mark = 16;
            config.throttle_mark = 32;
        })
        .unwrap();
        let open = || File::open("/dev/null").unwrap();
        let cells = [(); 16].map(|()| RcuCell::new_in(open(), Files));
        for cell in cells.iter().cycle().take(5_000) {
            cell.store(open());
        }
        Files::barrier();
        assert_eq!(Files::stats().callbacks_invoked, 5_000);
    });
}
