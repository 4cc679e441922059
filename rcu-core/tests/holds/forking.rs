//! Holds in the child of a fork.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rcu_core::{Domain, RcuCell, domain};

use crate::support::{Drops, is_under_thread_sanitizer, within_timeout};

#[test]
fn holds_still_protect_and_kept_values_stay_the_parents() {
    domain!(Tested);
    if is_under_thread_sanitizer() {
        // Its own locks do not survive a fork beside the other tests' threads.
        return;
    }
    within_timeout(|| {
        let (old, current) = (Drops::new(), Drops::new());
        let cell = RcuCell::new_in(old.track(1), Tested);
        let kept_back = cell.hold();
        cell.store(current.track(2));
        let held = cell.hold();
        Tested::barrier();

        // SAFETY: the child uses only this domain and the allocator, and leaves by `_exit`.
        let child = unsafe { libc::fork() };
        if child == 0 {
            // SAFETY: it has no preconditions.
            unsafe { libc::alarm(30) };
            let checks = catch_unwind(AssertUnwindSafe(|| {
                assert_eq!((kept_back.value, Tested::stats().values_kept_back), (1, 0));
                drop(kept_back);
                cell.store(Drops::new().track(3));
                drop(Vec::from_iter((0..200).map(|_| cell.hold())));
                Tested::barrier();
                assert_eq!((held.value, current.live()), (2, 1));
                drop(held);
                Tested::barrier();
                assert_eq!((old.live(), current.live()), (1, 0));
            }));
            // SAFETY: it has no preconditions.
            unsafe { libc::_exit(checks.is_err().into()) };
        }
        let mut status = -1;
        // SAFETY: the pointer is to a local.
        assert_eq!(unsafe { libc::waitpid(child, &mut status, 0) }, child);
        assert_eq!(status, 0, "the child's checks failed");
        drop(kept_back);
        Tested::barrier();
        assert_eq!(old.live(), 0);
    });
}
