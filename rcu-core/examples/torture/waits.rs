//! Every way to wait for a grace period, behind one call.

use std::pin::pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Wake, Waker};
use std::thread;
use std::time::Duration;

use rcu_core::{Domain, RcuPtr};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wait {
    Normal,
    Expedited,
    Conditional,
    Polled,
    Async,
    Callback,
    Destructor,
    Barrier,
    AsyncBarrier,
    /// Does not wait at all.
    Broken,
}

impl Wait {
    pub fn choices(is_broken: bool) -> &'static [Self] {
        use Wait::*;
        if is_broken {
            return &[Broken];
        }
        &[
            Normal,
            Expedited,
            Conditional,
            Polled,
            Async,
            Callback,
            Destructor,
            Barrier,
            AsyncBarrier,
        ]
    }

    /// Calls `next` after a grace period, either before returning or as a callback.
    pub fn then<D: Domain>(self, next: impl FnOnce() + Send + Sync + 'static) {
        match self {
            Self::Normal => D::synchronize(),
            Self::Expedited => D::synchronize_expedited(),
            Self::Conditional => {
                let state = D::get_state();
                if fastrand::bool() {
                    thread::yield_now();
                }
                D::cond_synchronize(state);
            }
            Self::Polled => {
                let state = D::start_poll();
                while !D::poll_state(state) {
                    thread::sleep(Duration::from_micros(50));
                }
            }
            Self::Async => block_on(D::synchronize_async()),
            Self::Callback => return D::call(next),
            Self::Destructor => {
                return drop(RcuPtr::new_in(Box::new(OnDrop(Some(next))), D::default()).take());
            }
            // A barrier waits for a grace period only if a callback does.
            Self::Barrier => {
                D::call(|| ());
                D::barrier();
            }
            Self::AsyncBarrier => {
                D::call(|| ());
                block_on(D::barrier_async());
            }
            Self::Broken => {}
        }
        next();
    }

    pub fn block<D: Domain>(self) {
        let (sender, receiver) = mpsc::channel();
        self.then::<D>(move || _ = sender.send(()));
        receiver
            .recv()
            .expect("a callback was dropped without running");
    }
}

struct OnDrop<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|work| work());
    }
}

/// Polls again only when woken, so that a lost wake-up shows as a hang.
fn block_on(future: impl Future<Output = ()>) {
    struct Bell(mpsc::Sender<()>);

    impl Wake for Bell {
        fn wake(self: Arc<Self>) {
            // The future may have been found ready already.
            let _ = self.0.send(());
        }
    }

    let (bell, rings) = mpsc::channel();
    let (waker, mut future) = (Waker::from(Arc::new(Bell(bell))), pin!(future));
    while future
        .as_mut()
        .poll(&mut Context::from_waker(&waker))
        .is_pending()
    {
        rings.recv().expect("the waker is alive");
    }
}
