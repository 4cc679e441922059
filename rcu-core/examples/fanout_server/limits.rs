//! The limits on each client, which `SET` changes while the server runs.

use std::fmt;

#[derive(Clone)]
pub struct Limits {
    /// The longest line, without its newline.
    pub line_bytes: usize,
    /// How much may wait in a client's outbox before it is disconnected.
    pub queue_bytes: usize,
    pub subscriptions: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            line_bytes: 4096,
            queue_bytes: 1 << 20,
            subscriptions: 64,
        }
    }
}

impl Limits {
    /// A copy with one limit changed.
    pub fn with(&self, name: &str, value: &str) -> Result<Self, String> {
        let mut copy = self.clone();
        let (limit, range) = match name {
            // The shortest still fits the `SET` that raises it.
            "line_bytes" => (&mut copy.line_bytes, 32..=1 << 20),
            "queue_bytes" => (&mut copy.queue_bytes, 1..=1 << 30),
            "subscriptions" => (&mut copy.subscriptions, 1..=1 << 16),
            _ => return Err("unknown limit; LIMITS lists them".to_owned()),
        };
        let value = value.parse().ok().filter(|value| range.contains(value));
        *limit =
            value.ok_or_else(|| format!("{name} takes {} to {}", range.start(), range.end()))?;
        Ok(copy)
    }
}

impl fmt::Display for Limits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            line_bytes,
            queue_bytes,
            subscriptions,
        } = self;
        write!(
            f,
            "line_bytes={line_bytes} queue_bytes={queue_bytes} subscriptions={subscriptions}"
        )
    }
}
