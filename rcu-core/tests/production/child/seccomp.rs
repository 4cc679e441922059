//! System-call filters, for a test's own child process.

use libc::{
    BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, c_long, c_ulong, sock_filter,
};

#[derive(Clone, Copy)]
#[cfg_attr(
    rcu_portable,
    allow(dead_code, reason = "there is no `membarrier` to refuse")
)]
pub enum Scope {
    Process,
    /// And the threads that it starts.
    ThisThread,
}

/// The action that fails a call with `errno`.
pub const fn fail_with(errno: i32) -> u32 {
    libc::SECCOMP_RET_ERRNO | errno as u32
}

/// From now on, each of `calls` meets `action`.
pub fn filter(scope: Scope, calls: &[c_long], action: u32) {
    assert!(
        std::env::var_os(super::IS_CHILD).is_some(),
        "a filter cannot be removed"
    );
    let instruction = |code: u32, k, jf| sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    // The call's number is the first word of the filter's input.
    let mut program = vec![instruction(BPF_LD | BPF_W | BPF_ABS, 0, 0)];
    for &call in calls {
        program.push(instruction(BPF_JMP | BPF_JEQ | BPF_K, call as u32, 1));
        program.push(instruction(BPF_RET | BPF_K, action, 0));
    }
    program.push(instruction(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0));
    let program = libc::sock_fprog {
        len: program.len() as u16,
        filter: program.as_mut_ptr(),
    };

    let [unused, on]: [c_ulong; 2] = [0, 1];
    // SAFETY: the call takes only integers.
    let error = unsafe { libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, unused, unused, unused) };
    assert_eq!(error, 0);
    let flags = match scope {
        Scope::Process => libc::SECCOMP_FILTER_FLAG_TSYNC,
        Scope::ThisThread => 0,
    };
    let mode = c_ulong::from(libc::SECCOMP_SET_MODE_FILTER);
    // SAFETY: `program` and its instructions are readable, and the kernel copies them.
    let outcome = unsafe { libc::syscall(libc::SYS_seccomp, mode, flags, &raw const program) };
    assert_eq!(outcome, 0, "{}", std::io::Error::last_os_error());
}
