//! Starting and joining the library's threads.

use std::ffi::{CStr, CString, c_void};
use std::mem::MaybeUninit;
use std::os::unix::thread::JoinHandleExt;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::{io, ptr};

use super::fork::has_forked;
use super::placement::Placement;
use super::shared_library::is_in_shared_library;
use super::signals::BlockedSignals;
use crate::os::std_thread::{self, Body, ThreadOptions};

#[derive(Debug)]
pub(crate) enum Thread {
    Std(JoinHandle<()>),
    Bare(BareThread),
}

impl Thread {
    fn id(&self) -> libc::pthread_t {
        match self {
            // std gives an integer even where the C library has a pointer.
            Self::Std(thread) => thread.as_pthread_t() as libc::pthread_t,
            Self::Bare(thread) => thread.0,
        }
    }

    pub(crate) fn join(self) {
        match self {
            Self::Std(thread) => thread.join().expect("an engine thread panicked"),
            Self::Bare(thread) => thread.join(),
        }
    }
}

pub(crate) fn spawn(options: ThreadOptions, body: Body) -> io::Result<Thread> {
    let placement = options
        .follows_main_thread
        .then(Placement::like_main_thread);
    let Some(placement) = placement.flatten() else {
        return spawn_here(options, body);
    };
    // The thread waits until it has been moved, so that whatever it then sets is not overwritten.
    let moving = Arc::new(Mutex::new(()));
    let _moving = moving.lock();
    let (moved, nice) = (Arc::clone(&moving), placement.nice);
    let body = move || {
        drop(moved.lock());
        drop(moved);
        if let Some(nice) = nice {
            nice.apply_to_this_thread();
        }
        body();
    };
    let thread = spawn_here(options, Box::new(body))?;
    // SAFETY: the thread cannot get past the lock.
    unsafe { placement.apply_to(thread.id()) };
    Ok(thread)
}

fn spawn_here(options: ThreadOptions, body: Body) -> io::Result<Thread> {
    // A thread inherits its mask, so no signal can slip in before it could block them itself.
    let _blocked = BlockedSignals::new();
    let stack_size = if has_forked() {
        options.stack_size(min_stack_without_std)
    } else if is_in_shared_library() {
        options.stack_size(std_thread::min_stack)
    } else {
        return std_thread::spawn(options, body).map(Thread::Std);
    };
    BareThread::spawn(options.name, stack_size, body).map(Thread::Bare)
}

/// `RUST_MIN_STACK`, for a forked child, where a lost thread may hold std's lock on the environment.
fn min_stack_without_std() -> Option<String> {
    // SAFETY: the name is a C string, and so is a value that is found. Nobody may change the
    // environment while another thread reads it.
    unsafe {
        let value = libc::getenv(c"RUST_MIN_STACK".as_ptr());
        (!value.is_null()).then(|| CStr::from_ptr(value).to_string_lossy().into_owned())
    }
}

/// A thread started without std. That takes process-wide locks, which in a forked child a lost thread
/// may hold. It also makes a pthread key, which a shared library would leak at each unload.
#[derive(Debug)]
pub(crate) struct BareThread(libc::pthread_t);

// SAFETY: any thread may join or detach a `pthread_t`, which is a pointer in some C libraries.
unsafe impl Send for BareThread {}

impl BareThread {
    fn spawn(name: String, stack_size: usize, body: Body) -> io::Result<Self> {
        type Start = (CString, Body);

        extern "C" fn run(start: *mut c_void) -> *mut c_void {
            // SAFETY: `spawn` gave this box up to the new thread.
            let (name, body) = *unsafe { Box::from_raw(start.cast::<Start>()) };
            // SAFETY: the name is a C string.
            unsafe { libc::pthread_setname_np(libc::pthread_self(), name.as_ptr()) };
            body();
            ptr::null_mut()
        }

        let start = Box::into_raw(Box::<Start>::new((CString::new(name)?, body)));
        let mut attributes = MaybeUninit::uninit();
        let mut thread = MaybeUninit::uninit();
        // SAFETY: the attributes are initialised before use and destroyed after it.
        let error = unsafe {
            libc::pthread_attr_init(attributes.as_mut_ptr());
            libc::pthread_attr_setstacksize(attributes.as_mut_ptr(), stack_size);
            let error =
                libc::pthread_create(thread.as_mut_ptr(), attributes.as_ptr(), run, start.cast());
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
            error
        };
        if error != 0 {
            // SAFETY: no thread took the box.
            drop(unsafe { Box::from_raw(start) });
            return Err(io::Error::from_raw_os_error(error));
        }
        // SAFETY: a successful `pthread_create` wrote the id.
        Ok(Self(unsafe { thread.assume_init() }))
    }

    fn join(self) {
        let thread = std::mem::ManuallyDrop::new(self);
        // SAFETY: the thread has been neither joined nor detached.
        unsafe { libc::pthread_join(thread.0, ptr::null_mut()) };
    }
}

impl Drop for BareThread {
    fn drop(&mut self) {
        // SAFETY: the thread has been neither joined nor detached.
        unsafe { libc::pthread_detach(self.0) };
    }
}
