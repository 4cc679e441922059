//! What the back ends ask of std's threads.

use std::cell::Cell;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread::{self, JoinHandle, Thread};

/// What a main thread usually has, so that a value which it can drop overflows no callback thread.
const DEFAULT_STACK_SIZE: usize = 8 << 20;

pub(crate) type Body = Box<dyn FnOnce() + Send>;

#[derive(Debug)]
pub(crate) struct ThreadOptions {
    pub(crate) name: String,
    /// `None` for the default.
    pub(crate) stack_size: Option<usize>,
    /// Whether it takes the main thread's CPUs and scheduling, rather than its starter's.
    #[allow(dead_code, reason = "only Linux can tell")]
    pub(crate) follows_main_thread: bool,
}

impl ThreadOptions {
    /// `min_stack` reads `RUST_MIN_STACK`.
    pub(super) fn stack_size(&self, min_stack: fn() -> Option<String>) -> usize {
        let size = self.stack_size.unwrap_or_else(|| {
            let least = min_stack().and_then(|text| text.parse().ok());
            DEFAULT_STACK_SIZE.max(least.unwrap_or(0))
        });
        // The system refuses that much too, whereas more could overflow as it is rounded up.
        size.min(isize::MAX.unsigned_abs())
    }
}

pub(super) fn min_stack() -> Option<String> {
    std::env::var("RUST_MIN_STACK").ok()
}

pub(super) fn spawn(options: ThreadOptions, body: Body) -> io::Result<JoinHandle<()>> {
    let stack_size = options.stack_size(min_stack);
    let builder = thread::Builder::new().name(options.name);
    // Rust 1.85 panics here late in a thread's exit, where unwinding on would abort.
    let spawn = AssertUnwindSafe(|| builder.stack_size(stack_size).spawn(body));
    catch_unwind(spawn).unwrap_or_else(|_| Err(io::Error::other("this thread is exiting")))
}

/// `None` once std has dropped the handle, which is after the destructors of all Rust's
/// thread-locals. Only a panic tells, so std is not asked again.
pub(super) fn current() -> Option<Thread> {
    __lasting_local!(
        static IS_GONE: Cell<bool> = Cell::new(false);
    );
    IS_GONE.with(|is_gone| {
        let this_thread = (!is_gone.get()).then(|| catch_unwind(thread::current).ok())?;
        is_gone.set(this_thread.is_none());
        this_thread
    })
}

/// The name that std has for this thread.
pub(super) fn name() -> Option<String> {
    current()?.name().map(str::to_owned)
}

/// glibc takes the loader's lock to register a thread-local's destructor, as any callback may.
/// Windows holds a thread back before it runs at all.
pub(crate) fn await_loader() {
    std::thread_local!(static HAS_A_DESTRUCTOR: Vec<u8> = const { Vec::new() });
    HAS_A_DESTRUCTOR.with(|it| _ = std::hint::black_box(it));
}
