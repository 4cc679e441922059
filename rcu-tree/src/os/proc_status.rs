//! The default memory meter where there is Linux's `/proc`.

use std::fs::File;
use std::io::Read;

/// Resident memory, private or shared, but for that of files, which the kernel can take back.
///
/// The file is opened each time: a descriptor that was kept could be closed by the program, or
/// describe the parent in a forked child. It is this thread's, since the process's shows no memory
/// once the main thread has exited. Linux before 3.17 has only that one.
pub(crate) fn resident_bytes() -> Option<u64> {
    let status =
        File::open("/proc/thread-self/status").or_else(|_| File::open("/proc/self/status"));
    Some(resident_kib(status.ok()?)? * 1024)
}

fn resident_kib(mut status: impl Read) -> Option<u64> {
    let (mut total, mut private) = (None, None);
    // The list of groups comes first, and can be of any length.
    let mut buffer = [0; 2048];
    let (mut line, mut length) = ([0; 48], 0);
    loop {
        let filled = status.read(&mut buffer).ok()?;
        if filled == 0 {
            // Linux before 4.5, and some sandboxes, give only this.
            return total;
        }
        for &byte in &buffer[..filled] {
            if byte != b'\n' {
                line[length] = byte;
                length = (length + 1).min(line.len() - 1);
                continue;
            }
            let line = &line[..std::mem::take(&mut length)];
            total = total.or_else(|| field(line, b"VmRSS:"));
            private = private.or_else(|| field(line, b"RssAnon:"));
            if let Some(shared) = field(line, b"RssShmem:") {
                return Some(private? + shared);
            }
        }
    }
}

fn field(line: &[u8], name: &[u8]) -> Option<u64> {
    let number = line.strip_prefix(name)?.strip_suffix(b"kB")?.trim_ascii();
    std::str::from_utf8(number).ok()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::resident_kib;

    const TOTAL: &str = "VmRSS:\t    7000 kB\n";
    const PARTS: &str = "RssAnon:\t    1000 kB\nRssFile:\t    2000 kB\nRssShmem:\t    4000 kB\n";

    #[test]
    fn it_adds_private_and_shared_memory_wherever_a_read_ends() {
        for groups in (0..3).chain(960..1030) {
            let status = format!("Groups:\t{}\n{TOTAL}{PARTS}", "7 ".repeat(groups));
            assert_eq!(resident_kib(status.as_bytes()), Some(5000));
        }
    }

    #[test]
    fn it_makes_do_with_the_total_and_no_less() {
        assert_eq!(resident_kib(TOTAL.as_bytes()), Some(7000));
        assert_eq!(resident_kib(&b"State:\tZ (zombie)\n"[..]), None);
    }
}
