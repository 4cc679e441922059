//! A system that offers no more than std: real fences, and no memory meter.

pub(crate) fn has_process_barrier() -> bool {
    false
}

pub(crate) fn process_barrier() -> bool {
    false
}

pub(crate) fn resident_bytes() -> Option<u64> {
    None
}

pub(crate) fn is_process_ending() -> bool {
    false
}
