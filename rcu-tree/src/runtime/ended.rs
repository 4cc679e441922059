//! Letting go of runtimes that have shut down. A handle keeps its runtime's files open.
//!
//! Tokio does not say when a runtime ends, but one that has ended cancels a new task at once. So
//! when callbacks are waiting for many runtimes that their writers have left, each is given a task.
//! One runtime, made and shut down here, stands in for all that have ended.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::{future, mem, process};

use tokio::runtime::{Builder, Handle, Id};

use super::tokio::{SharedHandle, ignore_panic};

/// How many runtimes may gather from one look at them to the next.
const MOST_UNCHECKED: usize = 32;

struct Watched {
    runtimes: Vec<(Id, Vec<Weak<SharedHandle>>)>,
    /// How many of them, at most, have come since the last look.
    unchecked: usize,
    /// The handle that was replaced last. While it is in use, no other stand-in is made.
    replaced: Weak<SharedHandle>,
    /// A forked child must not touch its parent's runtimes, whose locks may be held.
    process: u32,
}

/// For the whole process, as the limit on files is. It is only tried, since a fork may leave it
/// locked.
static WATCHED: Mutex<Watched> = Mutex::new(Watched {
    runtimes: Vec::new(),
    unchecked: 0,
    replaced: Weak::new(),
    process: 0,
});
/// A hint that orders nothing.
static IS_DUE: AtomicBool = AtomicBool::new(false);

fn is_in_use(handle: &Weak<SharedHandle>) -> bool {
    handle.strong_count() > 0
}

/// Takes the handles in `left`, unless another thread is in the way. It runs no user code.
pub(super) fn watch(left: &mut Vec<(Id, Weak<SharedHandle>)>) {
    left.retain(|(_, handle)| is_in_use(handle));
    let Some(mut watched) = WATCHED.try_lock().ok().filter(|_| !left.is_empty()) else {
        return;
    };
    watched.forget_parents();
    left.drain(..).for_each(|(id, it)| watched.add(id, it));
    if watched.unchecked >= MOST_UNCHECKED {
        let runtimes = &mut watched.runtimes;
        runtimes.retain(|(_, handles)| handles.iter().any(is_in_use));
        watched.unchecked = watched.runtimes.len().min(watched.unchecked);
        IS_DUE.store(watched.unchecked >= MOST_UNCHECKED, Relaxed);
    }
}

impl Watched {
    fn forget_parents(&mut self) {
        // Where there are no processes, std has no number for this one.
        let process = if cfg!(unix) { process::id() } else { 0 };
        if mem::replace(&mut self.process, process) != process {
            (self.runtimes, self.unchecked, self.replaced) = (Vec::new(), 0, Weak::new());
        }
    }

    fn add(&mut self, id: Id, handle: Weak<SharedHandle>) {
        let Some((_, handles)) = self.runtimes.iter_mut().find(|it| it.0 == id) else {
            self.unchecked += 1;
            return self.runtimes.push((id, vec![handle]));
        };
        if handles.len() == handles.capacity() {
            handles.retain(is_in_use);
            handles.reserve(handles.len());
        }
        handles.push(handle);
    }
}

fn has_ended(runtime: &Handle) -> bool {
    let task = runtime.spawn(future::pending::<()>());
    let is_cancelled = task.is_finished();
    task.abort();
    is_cancelled
}

/// Looks at the runtimes, if many have gathered. That may run their hooks, and drop them.
#[inline]
pub(crate) fn release_ended() {
    if IS_DUE.load(Relaxed) {
        release_now();
    }
}

#[cold]
fn release_now() {
    let Ok(mut watched) = WATCHED.try_lock() else {
        return;
    };
    IS_DUE.store(false, Relaxed);
    watched.forget_parents();
    watched.unchecked = 0;
    let mut runtimes = mem::take(&mut watched.runtimes);
    let mut replaced = watched.replaced.upgrade();
    drop(watched);

    runtimes.retain(|(_, handles)| {
        let mut is_kept = false;
        ignore_panic(|| is_kept = !release(handles, &mut replaced));
        is_kept
    });
    let last_replaced = replaced.as_ref().map_or_else(Weak::new, Arc::downgrade);
    ignore_panic(|| drop(replaced));

    let mut watched = WATCHED.lock().unwrap_or_else(PoisonError::into_inner);
    watched.runtimes.append(&mut runtimes);
    watched.replaced = last_replaced;
}

/// Replaces one runtime's `handles`, if it has ended. Returns whether none of them keeps it now.
fn release(handles: &[Weak<SharedHandle>], replaced: &mut Option<Arc<SharedHandle>>) -> bool {
    let handles = Vec::from_iter(handles.iter().filter_map(Weak::upgrade));
    let Some(runtime) = handles.first().map(|it| it.lock().clone()) else {
        return true;
    };
    if !has_ended(&runtime) {
        return false;
    }
    let last = replaced.as_ref().map(|it| it.lock().clone());
    // With no files left for a new one, this one must do.
    let stand_in = last
        .or_else(new_stand_in)
        .unwrap_or_else(|| runtime.clone());
    // `runtime` outlives this, so no user code runs under a lock.
    handles.iter().for_each(|it| *it.lock() = stand_in.clone());
    *replaced = handles.last().cloned();
    true
}

/// It has every driver, since a destructor that makes a timer panics in a runtime without them.
fn new_stand_in() -> Option<Handle> {
    let runtime = Builder::new_current_thread().enable_all().build().ok()?;
    let handle = runtime.handle().clone();
    // A plain drop panics inside a task.
    runtime.shutdown_background();
    Some(handle)
}
