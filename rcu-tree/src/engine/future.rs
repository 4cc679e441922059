//! Awaiting a grace period. It goes through no callback list, so no callback can hold it up.

use std::pin::Pin;
use std::task::{Context, Poll};

use rcu_segcblist::GpSeq;

use super::Handle;
use crate::grace::WakerKey;

/// Ready once every section that began before it was made has ended.
#[derive(Debug)]
#[must_use = "the grace period has been requested, but only awaiting this waits for it"]
pub struct GraceFuture {
    handle: Handle,
    target: GpSeq,
    /// Set once a waker has been registered.
    key: Option<WakerKey>,
}

impl Handle {
    /// Requests a grace period now, and returns the future of its end.
    pub fn synchronize_async(self) -> GraceFuture {
        let target = self.get_state();
        self.engine.requests.hurry(target);
        GraceFuture {
            handle: self,
            target,
            key: None,
        }
    }
}

impl Future for GraceFuture {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let (handle, target) = (self.handle, self.target);
        let grace = &handle.engine.grace;
        if grace.is_done(target) {
            return Poll::Ready(());
        }
        let key = *self.key.get_or_insert_with(|| grace.wakers.new_key(target));
        drop(grace.wakers.insert(key, context.waker().clone()));
        // Needless unless this is a forked child, which has forgotten the request.
        handle.engine.requests.hurry(target);
        // Either the grace-period thread finds the waker, or the wakers' lock lets us see the end
        // that it saw. Model: `async_waiter_is_woken`.
        if handle.poll_state(target) {
            return Poll::Ready(());
        }
        // A thread that never begins would never wake the task.
        if handle.engine.requests.lacks_thread() || !handle.engine.spawner.await_new_threads() {
            context.waker().wake_by_ref();
        }
        Poll::Pending
    }
}

impl Drop for GraceFuture {
    fn drop(&mut self) {
        if let Some(key) = self.key {
            drop(self.handle.engine.grace.wakers.remove(key));
        }
    }
}
