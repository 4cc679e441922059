//! The Linux back end.

use std::ffi::{CString, c_int, c_ulong, c_void};
use std::fs::File;
use std::io::Read;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::{io, ptr};

// Commands of membarrier(2).
const QUERY: c_int = 0;
const PRIVATE_EXPEDITED: c_int = 1 << 3;
const REGISTER_PRIVATE_EXPEDITED: c_int = 1 << 4;

fn membarrier(command: c_int) -> libc::c_long {
    // SAFETY: the call takes only integers.
    unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) }
}

pub(crate) fn has_process_barrier() -> bool {
    let commands = membarrier(QUERY);
    commands > 0 && commands & libc::c_long::from(PRIVATE_EXPEDITED) != 0
}

/// Registers on first need: that takes tens of milliseconds once a process has threads, which no
/// reader should pay.
pub(crate) fn process_barrier() -> bool {
    membarrier(PRIVATE_EXPEDITED) == 0
        || (membarrier(REGISTER_PRIVATE_EXPEDITED) == 0 && membarrier(PRIVATE_EXPEDITED) == 0)
}

/// An affinity mask wide enough for the largest kernel configuration, 8,192 CPUs.
struct CpuSet([c_ulong; Self::CPUS / Self::WORD]);

impl CpuSet {
    const CPUS: usize = 8192;
    const WORD: usize = c_ulong::BITS as usize;

    fn filled(word: c_ulong) -> Self {
        Self([word; Self::CPUS / Self::WORD])
    }

    fn only(cpu: usize) -> Self {
        let mut set = Self::filled(0);
        set.0[cpu / Self::WORD] = 1 << (cpu % Self::WORD);
        set
    }

    fn contains(&self, cpu: usize) -> bool {
        self.0[cpu / Self::WORD] >> (cpu % Self::WORD) & 1 == 1
    }

    fn of_this_thread() -> Option<Self> {
        let mut set = Self::filled(0);
        // SAFETY: the buffer is writable for the size given.
        let failed =
            unsafe { libc::sched_getaffinity(0, size_of::<Self>(), set.0.as_mut_ptr().cast()) };
        (failed == 0).then_some(set)
    }

    fn confine_this_thread(&self) -> bool {
        // SAFETY: the buffer is readable for the size given.
        unsafe { libc::sched_setaffinity(0, size_of::<Self>(), self.0.as_ptr().cast()) == 0 }
    }
}

/// Runs this thread on each CPU in turn, which switches out whatever ran there.
///
/// This assumes that a context switch is a full fence, as `membarrier` itself does, and that all
/// threads of the process share one cpuset.
pub(crate) fn visit_every_cpu() -> bool {
    let Some(original) = CpuSet::of_this_thread() else {
        return false;
    };
    // Other threads may run where this one does not, so ask for everything and see what is given.
    let visited = CpuSet::filled(!0).confine_this_thread()
        && CpuSet::of_this_thread().is_some_and(|allowed| {
            let mut cpus = (0..CpuSet::CPUS).filter(|&cpu| allowed.contains(cpu));
            allowed.0.iter().any(|&word| word != 0)
                && cpus.all(|cpu| CpuSet::only(cpu).confine_this_thread())
        });
    original.confine_this_thread();
    visited
}

#[derive(Debug)]
pub(crate) enum Thread {
    Std(JoinHandle<()>),
    Bare(BareThread),
}

impl Thread {
    pub(crate) fn join(self) {
        match self {
            Self::Std(thread) => thread.join().expect("an engine thread panicked"),
            Self::Bare(thread) => thread.join(),
        }
    }
}

static FORKED: AtomicBool = AtomicBool::new(false);

extern "C" fn note_fork() {
    FORKED.store(true, Relaxed);
}

/// Runs as the program loads, since a fork may come before the library's first use.
#[used]
// SAFETY: the section holds pointers to C functions, and this one needs nothing of Rust's runtime.
#[unsafe(link_section = ".init_array")]
static WATCH_FOR_FORKS: extern "C" fn() = {
    extern "C" fn watch() {
        register_fork_handler(note_fork);
    }
    watch
};

pub(crate) fn spawn(name: String, body: Box<dyn FnOnce() + Send>) -> io::Result<Thread> {
    // A thread inherits its mask, so no signal can slip in before it could block them itself.
    let _blocked = BlockedSignals::new();
    if FORKED.load(Relaxed) {
        BareThread::spawn(name, body).map(Thread::Bare)
    } else {
        super::spawn_with_std(name, body).map(Thread::Std)
    }
}

/// A thread started without std, which takes process-wide locks to start one. In a forked child
/// they may be held by a thread that no longer exists.
#[derive(Debug)]
pub(crate) struct BareThread(libc::pthread_t);

// SAFETY: any thread may join or detach a `pthread_t`, which is a pointer in some C libraries.
unsafe impl Send for BareThread {}

impl BareThread {
    fn spawn(name: String, body: Box<dyn FnOnce() + Send>) -> io::Result<Self> {
        type Start = (CString, Box<dyn FnOnce() + Send>);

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
            libc::pthread_attr_setstacksize(attributes.as_mut_ptr(), super::STACK_SIZE);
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

/// Blocks asynchronous signals on this thread until dropped. Holds the mask to restore.
struct BlockedSignals(Option<libc::sigset_t>);

impl BlockedSignals {
    /// Faults go to the thread that caused them; blocking one would bypass its handler.
    const FAULTS: [c_int; 6] = [
        libc::SIGSEGV,
        libc::SIGBUS,
        libc::SIGFPE,
        libc::SIGILL,
        libc::SIGTRAP,
        libc::SIGSYS,
    ];

    fn new() -> Self {
        let mut blocked = MaybeUninit::zeroed();
        let mut previous = MaybeUninit::zeroed();
        // SAFETY: both sets are writable, and all-zero bytes are a valid set.
        unsafe {
            libc::sigfillset(blocked.as_mut_ptr());
            for fault in Self::FAULTS {
                libc::sigdelset(blocked.as_mut_ptr(), fault);
            }
            let error =
                libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), previous.as_mut_ptr());
            Self((error == 0).then(|| previous.assume_init()))
        }
    }
}

impl Drop for BlockedSignals {
    fn drop(&mut self) {
        if let Some(previous) = &self.0 {
            // SAFETY: the set is initialised, and the old mask is not asked for.
            unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, previous, ptr::null_mut()) };
        }
    }
}

pub(crate) fn thread_id() -> Option<u64> {
    // SAFETY: the call takes no arguments.
    u64::try_from(unsafe { libc::syscall(libc::SYS_gettid) }).ok()
}

/// The file is opened each time: a descriptor that was kept could be closed by the program, or
/// describe the parent in a forked child.
pub(crate) fn resident_bytes() -> Option<u64> {
    let mut line = [0; 128];
    let length = File::open("/proc/self/statm").ok()?.read(&mut line).ok()?;
    let mut fields = std::str::from_utf8(&line[..length]).ok()?.split(' ');
    // Resident pages, less those that files and shared memory account for.
    let resident: u64 = fields.nth(1)?.parse().ok()?;
    let shared: u64 = fields.next()?.parse().ok()?;
    // SAFETY: the call takes only an integer.
    let page_size = u64::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).ok()?;
    Some(resident.saturating_sub(shared) * page_size)
}

pub(crate) fn on_fork(in_child: unsafe extern "C" fn()) {
    // Another constructor may use the library, and fork, before `WATCH_FOR_FORKS` has run.
    register_fork_handler(note_fork);
    register_fork_handler(in_child);
}

fn register_fork_handler(in_child: unsafe extern "C" fn()) {
    // SAFETY: the handler is a function of this library, and glibc forgets it on unload.
    let error = unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
    assert_eq!(error, 0, "out of memory while registering a fork handler");
}

/// Bypasses std's lock on stderr, which the stalled thread, or one lost in a fork, may hold.
pub(crate) fn write_stderr(message: &str) {
    let mut rest = message.as_bytes();
    while !rest.is_empty() {
        // SAFETY: the buffer is readable for the length given.
        let written = unsafe { libc::write(libc::STDERR_FILENO, rest.as_ptr().cast(), rest.len()) };
        match usize::try_from(written) {
            Ok(written @ 1..) => rest = &rest[written..],
            Err(_) if io::Error::last_os_error().kind() == io::ErrorKind::Interrupted => {}
            _ => return,
        }
    }
}
