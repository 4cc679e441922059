//! Bridges to other crates.
