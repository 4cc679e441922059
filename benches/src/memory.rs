//! This process's resident memory. Each figure is NaN where the system does not say.

/// The most that it has had.
pub(crate) fn peak_mebibytes() -> f64 {
    status_kibibytes("VmHWM:") / 1024.0
}

pub(crate) fn resident_bytes() -> f64 {
    status_kibibytes("VmRSS:") * 1024.0
}

fn status_kibibytes(field: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix(field));
    let kibibytes = line.and_then(|line| line.trim_end_matches("kB").trim().parse().ok());
    kibibytes.unwrap_or(f64::NAN)
}
