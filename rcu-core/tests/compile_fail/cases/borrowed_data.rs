//! A callback or a value may be used long after its writer has returned, so it can borrow nothing.

use rcu_core::*;

macro_rules! refuses {
    (|$borrowed:ident| $use:expr) => {
        const _: fn() = || {
            let local = 0_u8;
            let $borrowed = &local; //~ E0597 `local`
            $use;
        };
    };
}

refuses!(|borrowed| call_rcu(move || assert_eq!(*borrowed, 0)));
refuses!(|borrowed| call_rcu_bh(move || assert_eq!(*borrowed, 0)));
refuses!(|borrowed| Global::call(move || assert_eq!(*borrowed, 0)));
refuses!(|borrowed| RcuPtr::new(Box::new(0)).take().unwrap().call_rcu(move |_| assert_eq!(*borrowed, 0)));
refuses!(|borrowed| StallHandler::new(move |_| assert_eq!(*borrowed, 0)));
refuses!(|borrowed| RcuPtr::new(Box::new(borrowed)));
refuses!(|borrowed| RcuPtr::null().assign(Box::new(borrowed)));
refuses!(|borrowed| RcuCell::new(borrowed));
refuses!(|borrowed| RcuCell::new(&0).store(borrowed));
refuses!(|borrowed| RcuList::new().push_front(borrowed));
refuses!(|borrowed| RcuList::new().push_back(borrowed));
refuses!(|borrowed| RcuList::new().lock().insert_before(borrowed));
refuses!(|borrowed| RcuList::from([borrowed]));
refuses!(|borrowed| RcuHList::new().push_front(borrowed));
refuses!(|borrowed| RcuHList::new().lock().replace_current(borrowed));
refuses!(|borrowed| RcuHList::<_>::from_iter([borrowed]));
refuses!(|borrowed| RcuHashMap::new().insert(borrowed, 0, &rcu_read_lock()));
refuses!(|borrowed| RcuHashMap::new().insert(0, borrowed, &rcu_read_lock()));
refuses!(|borrowed| RcuHashMap::new().pin().get_or_insert(0, borrowed));
refuses!(|borrowed| RcuHashMap::new().pin().update_or_insert(0, |old| *old, borrowed));
refuses!(|borrowed| RcuHashMap::from([(0, borrowed)]));
refuses!(|borrowed| RcuHashSet::new().insert(borrowed, &rcu_read_lock()));
refuses!(|borrowed| RcuHashSet::new().pin().insert(borrowed));
refuses!(|borrowed| RcuHashSet::from([borrowed]));

fn a_closure_that_borrows() {
    let local = 0;
    call_rcu(|| assert_eq!(local, 0)); //~ E0373 `local`
}
